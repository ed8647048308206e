"""Five families of large test problems: obstacles on grids, and markets on a grid of towns."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy.sparse as sp

from sparse_kipm.inputs.arrays import Matrix, as_vector
from sparse_kipm.inputs.scalars import as_whole
from sparse_kipm.problem import Problem


def obstacle_2d(k: int = 300, *, waves: Sequence[float] = (3.2, 3.3)) -> Problem:
    """A membrane over an obstacle, on a square grid.

    Parameters
    ----------
    k : int, optional
        The points along each side of the grid.
    waves : two floats, optional
        The obstacle is the product of ``sin(wave * coordinate)`` over the axes.

    Returns
    -------
    Problem
        With k^2 variables, the gaps to the obstacle. M is the five-point Laplacian.

    Raises
    ------
    InputError
        If k is not a positive whole number, or a sequence has the wrong length.

    Examples
    --------
    >>> obstacle_2d(10)
    Problem(n=100, nonzeros=460)
    """
    return _obstacle(k, 2, waves, (0.0, 0.0))


def obstacle_3d(k: int = 40, *, waves: Sequence[float] = (3.2, 3.3, 3.3)) -> Problem:
    """The obstacle problem on a grid in three dimensions.

    Parameters
    ----------
    k : int, optional
        The points along each side of the grid.
    waves : three floats, optional
        The obstacle is the product of ``sin(wave * coordinate)`` over the axes.

    Returns
    -------
    Problem
        With k^3 variables, the gaps to the obstacle. M is the seven-point Laplacian.

    Raises
    ------
    InputError
        If k is not a positive whole number, or a sequence has the wrong length.

    Examples
    --------
    >>> obstacle_3d(10)
    Problem(n=1000, nonzeros=6400)
    """
    return _obstacle(k, 3, waves, (0.0, 0.0, 0.0))


def drift_2d(
    k: int = 300, *, waves: Sequence[float] = (9.2, 9.3), drift: Sequence[float] = (20.0, 10.0)
) -> Problem:
    """Optimal stopping of a diffusion with a drift, by upwind differences.

    Parameters
    ----------
    k : int, optional
        The points along each side of the grid.
    waves : two floats, optional
        The obstacle is the product of ``sin(wave * coordinate)`` over the axes.
    drift : two floats, optional
        The speed along each axis.

    Returns
    -------
    Problem
        With k^2 variables. M is an M-matrix, and not symmetric.

    Raises
    ------
    InputError
        If k is not a positive whole number, or a sequence has the wrong length.

    Examples
    --------
    >>> drift_2d(10)
    Problem(n=100, nonzeros=460)
    """
    return _obstacle(k, 2, waves, drift)


def spatial_price(k: int = 140, *, seed: int = 0) -> Problem:
    """Trade between towns on a grid.

    Parameters
    ----------
    k : int, optional
        The towns stand on a k x k grid, with an arc each way between neighbours.
    seed : int, optional
        For the random coefficients.

    Returns
    -------
    Problem
        x holds the 4k(k - 1) flows and then the k^2 prices. It is the optimality system of a QP.

    Raises
    ------
    InputError
        If k is not a positive whole number, or the seed is negative.

    Examples
    --------
    >>> spatial_price(10)
    Problem(n=460, nonzeros=1900)
    """
    return _market(k, seed, cross=0.0)


def cross_price(k: int = 140, *, seed: int = 0) -> Problem:
    """Trade between towns that also react to their neighbours' prices.

    Parameters
    ----------
    k : int, optional
        The towns stand on a k x k grid, with an arc each way between neighbours.
    seed : int, optional
        For the random coefficients.

    Returns
    -------
    Problem
        With the variables of `spatial_price`. It is not the optimality system of any QP.

    Raises
    ------
    InputError
        If k is not a positive whole number, or the seed is negative.

    Examples
    --------
    >>> cross_price(10)
    Problem(n=460, nonzeros=2260)
    """
    return _market(k, seed, cross=0.1)


def _obstacle(k: int, dimensions: int, waves: Sequence[float], drift: Sequence[float]) -> Problem:
    k = as_whole("k", k, least=1)
    h = 1 / (k + 1)

    def line(speed: float) -> Matrix:
        back, ahead = 1 + h * max(speed, 0), 1 + h * max(-speed, 0)
        return sp.diags_array([-back, back + ahead, -ahead], offsets=[-1, 0, 1], shape=(k, k), format="csr")

    # The first axis varies slowest, in the matrix and in the obstacle alike.
    lines = map(line, as_vector("drift", drift, dimensions))
    M = reduce(lambda slow, fast: sp.kronsum(fast, slow, format="csr"), lines)
    M.eliminate_zeros()
    points = h * np.arange(1, k + 1)
    obstacle = reduce(np.kron, [np.sin(wave * points) for wave in as_vector("waves", waves, dimensions)])
    return Problem(M, M @ obstacle - h**2)


def _market(k: int, seed: int, cross: float) -> Problem:
    k = as_whole("k", k, least=1)
    rng = np.random.default_rng(as_whole("seed", seed, least=0))
    towns = np.arange(k * k).reshape(k, k)
    near = np.concatenate([towns[:, :-1].ravel(), towns[:-1].ravel()])
    far = np.concatenate([towns[:, 1:].ravel(), towns[1:].ravel()])
    tail, head = np.concatenate([near, far]), np.concatenate([far, near])
    arcs = np.arange(len(tail))
    A = sp.csr_array(
        (np.repeat([1.0, -1.0], len(arcs)), (np.concatenate([head, tail]), np.tile(arcs, 2))),
        shape=(k * k, len(arcs)),
    )
    C = sp.csr_array((rng.uniform(0, 0.05, len(arcs)), (arcs, arcs)), shape=(len(arcs), len(arcs)))
    B = sp.diags_array(rng.uniform(0.5, 2, k * k), format="csr")
    q = np.concatenate([rng.uniform(1, 5, len(arcs)), -rng.uniform(10, 100, k * k)])
    if cross:
        B = B + sp.csr_array((rng.uniform(-cross, cross, len(arcs)), (tail, head)), shape=B.shape)
    return Problem(sp.block_array([[C, -A.T], [A, B]], format="csr"), q)
