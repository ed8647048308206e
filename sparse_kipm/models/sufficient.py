"""Random P*(kappa) problems that are not monotone. Each has a solution.

The class is that of the sufficient matrices. It holds all P-matrices and all monotone ones, and is closed
under positive factors for rows and columns and under principal pivots.
"""

import numpy as np
import scipy.sparse as sp

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Matrix
from sparse_kipm.inputs.scalars import as_number, as_whole
from sparse_kipm.problem import Problem

#: In the sparse families a variable is linked only to those within this many places, which bounds the fill.
_REACH = 30


def rescaled_monotone(n: int = 2000, *, spread: float = 1e4, seed: int = 0) -> Problem:
    """R A C for a sparse, singular, monotone A, with diagonal R and C that each range over `spread`.

    Parameters
    ----------
    n : int, optional
        The number of variables.
    spread : float, optional
        The ratio of the largest possible entry of R, or of C, to the smallest.
    seed : int, optional
        For the random coefficients.

    Returns
    -------
    Problem
        With a solution in which about half of x is positive.

    Raises
    ------
    InputError
        If n is below 2, `spread` is below 1, or the seed is negative.

    Examples
    --------
    >>> from sparse_kipm import solve
    >>> solve(rescaled_monotone(20, spread=100)).success
    True
    """
    n, rng = as_whole("n", n, least=2), _generator(seed)
    roots, skew = _links(n, 2 * n, rng)[:, ::2], _links(n, 2 * n, rng)
    rows, columns = _units(n, spread, rng)
    return _planted(sp.diags_array(rows) @ (roots @ roots.T + skew - skew.T) @ sp.diags_array(columns), rng)


def pivoted_monotone(n: int = 200, *, spread: float = 1e3, seed: int = 0) -> Problem:
    """The principal pivot of R A C on a random half of its variables, for a dense definite A.

    R and C are diagonal, and each range over `spread`.

    Parameters
    ----------
    n : int, optional
        The number of variables.
    spread : float, optional
        The ratio of the largest possible entry of R, or of C, to the smallest.
    seed : int, optional
        For the random coefficients.

    Returns
    -------
    Problem
        With a solution in which about half of x is positive.

    Raises
    ------
    InputError
        If n is below 2, `spread` is below 1, or the seed is negative.

    Examples
    --------
    >>> from sparse_kipm import solve
    >>> solve(pivoted_monotone(20, spread=100)).success
    True
    """
    n, rng = as_whole("n", n, least=2), _generator(seed)
    root, skew = rng.normal(size=(2, n, n)) / np.sqrt(n)
    rows, columns = _units(n, spread, rng)
    M = rows[:, None] * (root @ root.T + skew - skew.T + 0.1 * np.eye(n)) * columns
    # The pivot exchanges x_i and s_i in the equations s - Mx = q, for each chosen i.
    chosen, identity = rng.random(n) < 0.5, np.eye(n)
    return _planted(np.linalg.solve(np.where(chosen, -M, identity), np.where(chosen, -identity, M)), rng)


def discounted_game(n: int = 300, *, discount: float = 0.9999, seed: int = 0) -> Problem:
    """A turn-based game of two players with n states, in each of which its owner has two moves.

    M is the P-matrix ``S (I - discount P) (I - discount Q)^-1 S``, where P and Q hold the moves and the signs
    S the owners. Its handicap grows like ``n / (1 - discount)^2``. It keeps the inverse's rounding noise.

    Parameters
    ----------
    n : int, optional
        The number of states, and of variables.
    discount : float, optional
        The weight of the next period.
    seed : int, optional
        For the random coefficients.

    Returns
    -------
    Problem
        With exactly one solution.

    Raises
    ------
    InputError
        If n is not positive, `discount` is not in [0, 1), or the seed is negative.

    Examples
    --------
    >>> from sparse_kipm import solve
    >>> solve(discounted_game(20, discount=0.9)).success
    True
    """
    n, rng = as_whole("n", n, least=1), _generator(seed)
    if not as_number("discount", discount, least=0) < 1:
        raise InputError(f"discount must be below 1, not {discount!r}")
    identity = np.eye(n)
    first, second = (identity - discount * identity[moves] for moves in rng.integers(n, size=(2, n)))
    owners = rng.choice([-1.0, 1.0], n)
    return Problem(owners[:, None] * (first @ np.linalg.inv(second)) * owners, rng.normal(size=n))


def odd_cycle(n: int = 1001, *, seed: int = 0) -> Problem:
    """``s_i = x_i + 2 x_(i-1) + q_i`` round a cycle of odd length: a P-matrix of exponential handicap.

    Parameters
    ----------
    n : int, optional
        The number of variables.
    seed : int, optional
        For the random coefficients.

    Returns
    -------
    Problem
        With a solution in which about half of x is positive.

    Raises
    ------
    InputError
        If n is even or below 3, or the seed is negative.

    Examples
    --------
    >>> from sparse_kipm import solve
    >>> solve(odd_cycle(21)).success
    True
    """
    n = as_whole("n", n, least=3)
    if n % 2 == 0:
        raise InputError(f"n must be odd, not {n}")
    M = sp.diags_array([2.0, 1.0, 2.0], offsets=[-1, 0, n - 1], shape=(n, n))
    return _planted(M, _generator(seed))


def block_triangular(n: int = 200, *, seed: int = 0) -> Problem:
    """A shuffled P-matrix whose definite blocks of order 2 each depend strongly on a few earlier ones.

    Parameters
    ----------
    n : int, optional
        The number of variables.
    seed : int, optional
        For the random coefficients.

    Returns
    -------
    Problem
        With a solution in which about half of x is positive.

    Raises
    ------
    InputError
        If n is below 2, or the seed is negative.

    Examples
    --------
    >>> from sparse_kipm import solve
    >>> solve(block_triangular(20)).success
    True
    """
    n, rng = as_whole("n", n, least=2), _generator(seed)
    skew = rng.uniform(-3, 3, n - 1) * (np.arange(n - 1) % 2 == 0)
    blocks = sp.diags_array([-skew, rng.uniform(1, 3, n), skew], offsets=[-1, 0, 1])
    later = np.repeat(np.arange(2, n), 3)
    earlier = rng.integers(later - later % 2)
    M = sp.csr_array(blocks + sp.csr_array((rng.uniform(-5, 5, len(later)), (later, earlier)), (n, n)))
    order = rng.permutation(n)
    return _planted(M[order][:, order], rng)


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(as_whole("seed", seed, least=0))


def _units(n: int, spread: float, rng: np.random.Generator) -> np.ndarray:
    """Factors for the rows and for the columns."""
    return as_number("spread", spread, least=1) ** rng.uniform(-0.5, 0.5, (2, n))


def _links(n: int, count: int, rng: np.random.Generator) -> Matrix:
    rows = rng.integers(n, size=count)
    columns = (rows + rng.integers(1, _REACH, count)) % n
    return sp.csr_array((rng.normal(size=count), (rows, columns)), (n, n))


def _planted(M: Matrix, rng: np.random.Generator) -> Problem:
    """A problem with a solution in which about half of x is positive, and s is positive in the rest."""
    n = M.shape[0]
    sizes, positive = rng.uniform(1, 10, n), rng.random(n) < 0.5
    return Problem(M, sizes * ~positive - M @ (sizes * positive))
