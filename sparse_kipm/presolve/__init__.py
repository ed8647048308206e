"""Presolve and scaling: the steps from the user's problem to the methods', each with its postsolve."""
