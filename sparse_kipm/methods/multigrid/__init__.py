"""Multigrid for the complementarity problem itself, which needs no ordering and no factorization."""
