"""A preconditioner from the strongest entries of a matrix that form no cycle, so that it has no fill.

Late in an interior-point solve of a network problem, the flows that matter form a spanning forest, and the
weights of all others tend to zero. The diagonal is then a poor preconditioner, and the forest an almost
exact one (Resende and Veiga, 1993).
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import LinearOperator, splu


def forest_preconditioner(A: sp.csr_array) -> LinearOperator | None:
    """Invert the diagonal and a maximum spanning forest of a symmetric A; None if that is not definite."""
    upper = _narrow(sp.triu(A, 1, format="csr"))
    kept = upper.multiply(minimum_spanning_tree(-abs(upper)) != 0)
    forest = _narrow(sp.csr_array(kept + kept.T + sp.diags_array(A.diagonal())))
    try:
        # Minimum degree takes the leaves first, and COLAMD's form of it is not slowed by a hub.
        factors = splu(forest.tocsc(), "COLAMD", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    definite = (factors.U.diagonal() > 0).all() and np.array_equal(factors.perm_r, factors.perm_c)
    return LinearOperator(A.shape, factors.solve, dtype=np.float64) if definite else None


def _narrow(A: sp.csr_array) -> sp.csr_array:
    """Older versions of SciPy take only 32-bit indices here."""
    return sp.csr_array((A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32)), A.shape)
