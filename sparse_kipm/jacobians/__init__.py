"""Jacobians of a function that comes without one: by differences, by secant updates, or from JAX."""
