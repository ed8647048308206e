"""Nonlinear models with named blocks and parameters: stating them, solving them again, and derivatives."""
