"""Block-triangular matrices, whose problems are solved block by block."""
