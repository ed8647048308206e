"""Numerical tests of a kernel's properties, on a grid of t."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from sparse_kipm.inputs.arrays import Mask, Vector
from sparse_kipm.kernels.base import Kernel

_NAMES = ("psi", "dpsi", "d2psi", "d3psi")
_GRID = np.geomspace(1e-3, 1e3, 240)
#: The relative step of the central differences, and the error that they are allowed.
_STEP, _SLACK = 1e-6, 1e-3


def check(kernel: Kernel) -> list[str]:
    """The properties that `kernel` lacks, a sentence for each; empty if it has them all.

    A solve refuses a kernel unless its four methods map arrays to arrays, each is the derivative of
    the one before, psi(1) = psi'(1) = 0 and psi'' > 0. The analysis of the theoretical step also needs
    psi to be infinite at 0 and at infinity, psi''' < 0 (Lemma 3.1) and exponential convexity
    (Lemma 3.2). The tests sample t, so they can disprove a property but not prove it.

    Parameters
    ----------
    kernel : Kernel
        The object to test. Its faults are reported, and not raised.

    Returns
    -------
    list of str
        A sentence for each property that it lacks, with a value of t at which it fails.

    Raises
    ------
    Exception
        What a method of the kernel raises, unless that is a TypeError, a ValueError or an ArithmeticError.

    Examples
    --------
    >>> from sparse_kipm.kernels import Exponential, SelfRegular
    >>> check(Exponential(p=3))
    []
    >>> check(SelfRegular(growth=2))
    ['d2psi must decrease (Lemma 3.1), but d3psi is positive at t = 1.37']
    """
    with np.errstate(all="ignore"):
        return list(_interface(kernel)) or [*_definition(kernel), *_analysis(kernel)]


def defects(kernel: Kernel) -> list[str]:
    """The findings of `check` that no method can work with."""
    with np.errstate(all="ignore"):
        return list(_interface(kernel)) or list(_definition(kernel))


def _interface(kernel: Kernel) -> Iterator[str]:
    if isinstance(kernel, type):
        yield f"it is a class; pass an instance, {kernel.__name__}()"
        return
    for name in _NAMES:
        if not callable(getattr(kernel, name, None)):
            yield f"the method {name}(t) is missing"
            continue
        t = _GRID.copy()
        try:
            values = getattr(kernel, name)(t)
        except (TypeError, ValueError, ArithmeticError) as error:
            yield f"{name} must take an array of t, but raised {error!r}"
            continue
        if not (isinstance(values, np.ndarray) and values.shape == t.shape and values.dtype.kind == "f"):
            yield f"{name} must return an array of floats with the shape of t"
        elif not np.array_equal(t, _GRID):
            yield f"{name} must not change t"
        else:
            yield from _where(np.isnan(values), f"{name} must be defined for all t > 0, but is NaN")


def _definition(kernel: Kernel) -> Iterator[str]:
    for name in _NAMES[:2]:
        at_one = getattr(kernel, name)(np.ones(1))[0]
        if not abs(at_one) <= 1e-10:
            yield f"{name}(1) must be 0, but is {at_one:.3g}"
    for name, next_name in pairwise(_NAMES):
        function, derivative = getattr(kernel, name), getattr(kernel, next_name)
        below, above = _GRID * (1 - _STEP), _GRID * (1 + _STEP)
        rise = function(above) - function(below)
        # By the mean value theorem the slope lies between the derivatives at the ends, however steep.
        ends = np.array([derivative(below), derivative(above)]) * (above - below)
        allowed = _SLACK * np.abs(rise) + 1e-13 * (1 + np.abs(function(_GRID)))
        wrong = (rise < ends.min(axis=0) - allowed) | (rise > ends.max(axis=0) + allowed)
        wrong &= np.abs(function(_GRID)) < 1e200  # Beyond, the derivative may rightly overflow.
        yield from _where(wrong, f"{next_name} must be the derivative of {name}, but differs from it")
    yield from _where(kernel.d2psi(_GRID) <= 0, "psi must be strictly convex, but d2psi is not positive")


def _analysis(kernel: Kernel) -> Iterator[str]:
    for far, limit in ((1e-50, "0 (the barrier)"), (1e50, "infinity")):
        farther, nearer = kernel.psi(np.array([far * far, far]))
        if not (farther == np.inf or farther > 1.01 * nearer > 0):
            yield f"psi must tend to infinity as t tends to {limit}"
    yield from _where(kernel.d3psi(_GRID) > 0, "d2psi must decrease (Lemma 3.1), but d3psi is positive")
    # psi(exp(z)) is convex exactly where t psi'' + psi' >= 0.
    curvature: Vector = _GRID * kernel.d2psi(_GRID)
    yield from _where(
        curvature * (1 + 1e-9) < -kernel.dpsi(_GRID),
        "psi must be exponentially convex (Lemma 3.2), but t d2psi + dpsi is negative",
    )


def _where(wrong: Mask, finding: str) -> Iterator[str]:
    """The finding, with the offending t that is nearest to 1."""
    if wrong.any():
        yield f"{finding} at t = {min(_GRID[wrong], key=lambda t: abs(np.log(t))):.3g}"
