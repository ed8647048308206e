"""The plans of a nonlinear solve, and the way from a start to its result."""
