"""The paper's theory in numbers: its iteration bound, and what a vector proves about a handicap."""

import math
import sys

import numpy as np
from numpy.typing import ArrayLike

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Matrix, MatrixLike, Vector, as_matrix, as_vector, largest, with_values
from sparse_kipm.inputs.scalars import as_number, as_whole
from sparse_kipm.options import Options

__all__ = ["handicap_lower_bound", "iteration_bound"]

#: A smaller handicap may come from the rounding of a monotone matrix's entries.
_CLEAR_HANDICAP = 1e-3


def iteration_bound(
    n: int, *, theta: float, tau: float, eps: float, kappa: float = 0.0, p: float = 1.0, mu0: float = 1.0
) -> float:
    """The most inner iterations that Algorithm 1 can take with the kernel ``Exponential(p)``.

    It holds in exact arithmetic, for both step rules, if M is P*(kappa) and the start has
    ``Psi(v) <= tau`` at `mu0`. The constants are those of Section 5, with the factor 1 + 2 kappa kept;
    the manual's page on the paper's method derives them.

    Parameters
    ----------
    n : int
        The number of variables.
    theta : float
        The share by which mu falls in each outer iteration.
    tau : float
        The threshold on Psi that ends the inner iterations.
    eps : float
        The method ends at ``n mu < eps``.
    kappa : float, optional
        The handicap of M, or a bound on it.
    p : float, optional
        The parameter of the kernel, at least 1.
    mu0 : float, optional
        The first value of mu.

    Returns
    -------
    float
        A whole number, or infinity if it overflows.

    Raises
    ------
    InputError
        If an argument is out of its range.

    Examples
    --------
    >>> iteration_bound(10, theta=0.5, tau=10, eps=1e-8)
    204036.0
    """
    n, p = as_whole("n", n, least=1), as_number("p", p, least=1)
    mu0 = as_number("mu0", mu0, least=sys.float_info.min)
    if theta is None or tau is None or eps is None:
        raise InputError("the bound needs numbers for theta, tau and eps, not None")
    Options(theta=theta, tau=tau, eps=eps, kappa=kappa)

    outer = most_updates(n, mu0, theta, eps)
    psi0 = tau + theta / (2 * (1 - theta)) * (2 * tau + 2 * math.sqrt(2 * n * tau) + n)  # (5.6)
    logarithm = (1 + math.log1p(math.sqrt(8 * psi0))) ** (1 + 1 / p)
    # Each inner iteration lowers Psi by at least sqrt(Psi) / slowness, as in (5.7).
    slowness = 4 * (1 + 2 * kappa) * (p + 1) * (math.sqrt(8) + 1 / math.sqrt(tau)) * logarithm
    return outer and outer * float(np.ceil(2 * slowness * math.sqrt(psi0)))  # Lemma 5.5


def most_updates(n: int, mu0: float, theta: float, eps: float) -> float:
    """The most updates of mu before n mu < eps."""
    return max(0.0, float(np.floor((math.log(n) + math.log(mu0) - math.log(eps)) / theta)) + 1)


def handicap_lower_bound(M: MatrixLike, x: ArrayLike) -> float:
    """The least kappa for which x meets the inequality of Definition 2.1.

    Rounding is counted in favour of M, so a monotone matrix always gives 0.

    Parameters
    ----------
    M : sparse matrix or array_like, n x n
        The matrix.
    x : array_like of length n
        Any vector. One with ``x'Mx < 0`` gives a positive bound.

    Returns
    -------
    float
        M can be P*(kappa) only for kappa of at least this value, and for no kappa if it is infinite.

    Raises
    ------
    InputError
        If M is not square, x has another length, or an entry is not finite.

    Examples
    --------
    >>> round(handicap_lower_bound([[0, 9], [-1, 0]], [1, -1]), 12)
    2.0
    >>> handicap_lower_bound([[-1]], [1])
    inf
    """
    matrix = as_matrix("M", M)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"M must be square, but has shape {matrix.shape}")
    return proven_handicap(with_values(matrix, _normalized(matrix.data)), as_vector("x", x, matrix.shape[0]))


def proven_handicap(M: Matrix, x: Vector) -> float:
    """`handicap_lower_bound` for a checked M whose entries are about 1 at most."""
    x = _normalized(x)
    products = x * (M @ x)
    if not products.sum() < 0:
        return 0.0
    rounding = (np.diff(M.indptr) + 2) * np.finfo(float).eps
    products += rounding * np.abs(x) * (with_values(M, np.abs(M.data)) @ np.abs(x))
    gain, loss = float(products[products > 0].sum()), -float(products[products < 0].sum())
    return 0.0 if loss <= gain else (loss / gain - 1) / 4 if gain else math.inf


def shows_not_monotone(M: Matrix, dx: Vector) -> bool:
    """Whether a direction proves a handicap that the rounding of a monotone matrix cannot explain.

    In a large problem the few negative products ``dx_i (M dx)_i`` that block a step are lost in the sum
    over all, so the direction is also tried with only those entries.
    """
    blocking = np.where(dx * (M @ dx) < 0, dx, 0.0)
    return any(proven_handicap(M, x) > _CLEAR_HANDICAP for x in (dx, blocking))


def _normalized(values: Vector) -> Vector:
    """Scaled by a power of two, which rounds nothing, so that products cannot overflow."""
    return np.ldexp(values, -math.frexp(largest(values))[1])
