"""What the built-in kernels share: quiet overflow, and full relative accuracy near t = 1."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.inputs.scalars import as_number

# The Gauss-Legendre rule with four points, moved to [0, 1].
_NODES, _WEIGHTS = (np.array(np.polynomial.legendre.leggauss(4)) + np.array([[1.0], [0.0]])) / 2
#: Within this distance of 1, over the kernel's degree, the rule errs less than the formulas cancel.
_NEAR = 0.02
#: Temporaries of this many entries stay in the cache, and malloc reuses them without page faults.
_BLOCK = 16_000


@dataclass(frozen=True)
class ClosedForm(ABC):
    """A kernel given by formulas. Its fields are its degrees, each at least 1."""

    def __post_init__(self) -> None:
        for field in fields(self):
            name = f"{field.name} of the kernel {type(self).__name__}"
            object.__setattr__(self, field.name, as_number(name, getattr(self, field.name), least=1))

    def psi(self, t: ArrayLike) -> Vector:
        """The kernel function, entry by entry.

        Parameters
        ----------
        t : array_like
            Positive numbers.

        Returns
        -------
        ndarray
            ``psi(t)``, with the shape of t. It is infinite where it overflows.
        """
        return self._evaluate(self._psi, t, integrations=2)

    def dpsi(self, t: ArrayLike) -> Vector:
        """Its first derivative.

        Parameters
        ----------
        t : array_like
            Positive numbers.

        Returns
        -------
        ndarray
            ``psi'(t)``, with the shape of t. It is infinite where it overflows.
        """
        return self._evaluate(self._dpsi, t, integrations=1)

    def d2psi(self, t: ArrayLike) -> Vector:
        """Its second derivative.

        Parameters
        ----------
        t : array_like
            Positive numbers.

        Returns
        -------
        ndarray
            ``psi''(t)``, with the shape of t. It is infinite where it overflows.
        """
        return self._evaluate(self._d2psi, t)

    def d3psi(self, t: ArrayLike) -> Vector:
        """Its third derivative.

        Parameters
        ----------
        t : array_like
            Positive numbers.

        Returns
        -------
        ndarray
            ``psi'''(t)``, with the shape of t. It is infinite where it overflows.
        """
        return self._evaluate(self._d3psi, t)

    @abstractmethod
    def _psi(self, t: Vector) -> Vector: ...
    @abstractmethod
    def _dpsi(self, t: Vector) -> Vector: ...
    @abstractmethod
    def _d2psi(self, t: Vector) -> Vector: ...
    @abstractmethod
    def _d3psi(self, t: Vector) -> Vector: ...

    def _evaluate(self, formula: Callable[[Vector], Vector], t: ArrayLike, integrations: int = 0) -> Vector:
        array = np.asarray(t, dtype=np.float64)
        flat, values = array.reshape(-1), np.empty(array.size)
        with np.errstate(over="ignore", under="ignore", divide="ignore"):
            for start in range(0, len(flat), _BLOCK):
                values[start : start + _BLOCK] = formula(flat[start : start + _BLOCK])
        if integrations:
            # Growth and barrier terms cancel at 1, so there psi and psi' are integrals of psi'', as in (3.7).
            radius = _NEAR / max(vars(self).values(), default=1.0)
            (near,) = ((flat > 1 - radius) & (flat < 1 + radius)).nonzero()
            if len(near):
                h = flat[near] - 1
                weights = _WEIGHTS * (1 - _NODES) ** (integrations - 1)
                values[near] = h**integrations * (weights @ self._d2psi(1 + np.outer(_NODES, h)))
        return values.reshape(array.shape)[()]
