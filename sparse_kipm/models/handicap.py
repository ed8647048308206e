"""P*(kappa) problems with known properties. The first three have dense matrices."""

import numpy as np
import scipy.sparse as sp

from sparse_kipm.inputs.arrays import Matrix
from sparse_kipm.inputs.scalars import as_number, as_whole
from sparse_kipm.problem import Problem


def csizmadia(n: int = 100) -> Problem:
    """Csizmadia's matrix, whose handicap is at least ``2^(2n-8) - 1/4``.

    Parameters
    ----------
    n : int, optional
        The number of variables.

    Returns
    -------
    Problem
        M has 1 on the diagonal and -1 below it. x = e is on the central path, and the solution is 0.

    Raises
    ------
    InputError
        If n is not a positive whole number.

    Examples
    --------
    >>> csizmadia(3).M.toarray().tolist()
    [[1.0, 0.0, 0.0], [-1.0, 1.0, 0.0], [-1.0, -1.0, 1.0]]
    """
    return _centred_at_ones(_triangle(n, -1.0))


def murty(n: int = 100) -> Problem:
    """Murty's triangular problem, which is monotone.

    Parameters
    ----------
    n : int, optional
        The number of variables.

    Returns
    -------
    Problem
        M has 1 on the diagonal and 2 below it, and q = -e. The solution is e_1.

    Raises
    ------
    InputError
        If n is not a positive whole number.

    Examples
    --------
    >>> murty(3).M.toarray().tolist()
    [[1.0, 0.0, 0.0], [2.0, 1.0, 0.0], [2.0, 2.0, 1.0]]
    """
    return Problem(_triangle(n, 2.0), -np.ones(n))


def fathi(n: int = 100) -> Problem:
    """Fathi's problem, which is symmetric and positive definite.

    Parameters
    ----------
    n : int, optional
        The number of variables.

    Returns
    -------
    Problem
        M is L L' with the matrix L of `murty`, and q = -e. The solution is e_1.

    Raises
    ------
    InputError
        If n is not a positive whole number.

    Examples
    --------
    >>> fathi(3).M.toarray().tolist()
    [[1.0, 2.0, 2.0], [2.0, 5.0, 6.0], [2.0, 6.0, 9.0]]
    """
    L = _triangle(n, 2.0)
    return Problem(L @ L.T, -np.ones(n))


def scaled_monotone(n: int = 1000, *, kappa: float = 1.0, seed: int = 0) -> Problem:
    """A tridiagonal P*(kappa) matrix D A.

    A is tridiag(-1, 2, -1) plus a random skew matrix, and D is a random diagonal between 1 and 1 + 4 kappa.

    Parameters
    ----------
    n : int, optional
        The number of variables.
    kappa : float, optional
        Bounds the handicap from above. Where it is 1 or more, M is far from monotone.
    seed : int, optional
        For the random coefficients.

    Returns
    -------
    Problem
        With x = e on the central path.

    Raises
    ------
    InputError
        If n is not a positive whole number, or kappa or the seed is negative.

    Examples
    --------
    >>> scaled_monotone(10, kappa=5)
    Problem(n=10, nonzeros=28)
    """
    n, kappa = as_whole("n", n, least=1), as_number("kappa", kappa, least=0)
    rng = np.random.default_rng(as_whole("seed", seed, least=0))
    skew, D = rng.uniform(-8, 8, n - 1), (1 + 4 * kappa) ** rng.random(n)
    A = sp.diags_array([-1 - skew, np.full(n, 2.0), -1 + skew], offsets=[-1, 0, 1], shape=(n, n))
    return _centred_at_ones(sp.diags_array(D) @ A)


def skew_pair(kappa: float = 1.0) -> Problem:
    """A problem of two variables whose handicap is exactly kappa.

    Parameters
    ----------
    kappa : float, optional
        The handicap.

    Returns
    -------
    Problem
        ``M = [[0, 1 + 4 kappa], [-1, 0]]``, with x = e on the central path.

    Raises
    ------
    InputError
        If kappa is negative.

    Examples
    --------
    >>> skew_pair(2).M.toarray().tolist()
    [[0.0, 9.0], [-1.0, 0.0]]
    """
    return _centred_at_ones(sp.csr_array([[0.0, 1 + 4 * as_number("kappa", kappa, least=0)], [-1.0, 0.0]]))


def _triangle(n: int, below: float) -> Matrix:
    n = as_whole("n", n, least=1)
    rows, columns = np.tril_indices(n)
    return sp.csr_array((np.where(rows == columns, 1.0, below), (rows, columns)), shape=(n, n))


def _centred_at_ones(M: Matrix) -> Problem:
    return Problem(M, 1 - M @ np.ones(M.shape[0]))
