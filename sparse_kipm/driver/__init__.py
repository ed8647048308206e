"""What runs when: the plans, the loop over jobs, and the monitor, record and limits that methods share."""
