"""Comparative statics: how a solution moves with the data while its active set stands."""
