"""Other forms of a model, on which any nonlinear method can run."""
