"""Convex quadratic and linear programs, solved through their optimality conditions."""
