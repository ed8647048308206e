"""The user's function and its Jacobian: checked, counted, and without the fixed variables."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from kipm_backends.switches import Switch
from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Matrix, Vector, as_matrix, as_vector, largest
from sparse_kipm.inputs.labels import Axis
from sparse_kipm.jacobians import secant
from sparse_kipm.jacobians.differences import DOUBLE, SINGLE, Differences
from sparse_kipm.newton.ledger import Ledger
from sparse_kipm.problem import Problem

_SECANT = Switch("secant-updates", "Update a Jacobian from the last step, where differences take many calls.")

#: An update slows convergence, and an iteration is worth about this many calls. So a Jacobian is followed by
#: at most as many updates as it would pay for.
_CALLS_PER_UPDATE = 8
#: Stands for NaN and infinity in a Jacobian while it is checked as a matrix.
_UNDEFINED = 1e300
#: A slope that is infinite on a bound, as that of a root, is taken this share of x's size inside.
_INSIDE = 1e-8


class Model(ABC):
    """What a method solves: the user's function, or another form of it."""

    lb: Vector
    ub: Vector

    @abstractmethod
    def value(self, x: Vector) -> Vector:
        """s at a point of the box. It may hold NaN and infinity."""

    @abstractmethod
    def jacobian(self, x: Vector) -> Matrix | None:
        """A fresh and complete Jacobian, or None if it is not finite. Claims rest on this one."""

    def estimate(self, x: Vector) -> Matrix | None:
        """A Jacobian that is good enough for a step from x, and may be an update of an earlier one.

        If the step fails and J is not fresh, the method should try again with `jacobian`.
        """
        return self.jacobian(x)

    def is_fresh(self, J: Matrix) -> bool:
        """Whether J, which `estimate` has just returned, is what `jacobian` would return."""
        return True

    def original(self, x: Vector) -> Vector:
        """The point of the user's function that x stands for."""
        return x

    def project(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lb), self.ub)

    def inside(self, x: Vector, margin: Vector) -> Vector:
        """The nearest point that keeps this margin, or a quarter of the box's width, from the bounds."""
        margin = np.minimum(margin, (self.ub - self.lb) / 4)
        return np.minimum(np.maximum(x, self.lb + margin), self.ub - margin)


class Function(Model):
    """Remembers its last value and its last Jacobian, so that asking twice costs nothing.

    `fun` and `jac` take all variables, and `variables` matches what they return by label. Without `jac`
    the Jacobian comes from differences, for which `sparsity` is a first guess of the pattern.
    """

    def __init__(
        self,
        fun: Callable[[Vector], Any],
        jac: Callable[[Vector], Any] | None,
        sparsity: Matrix | None,
        box: Problem,
        variables: Axis,
        ledger: Ledger,
    ) -> None:
        self._variables, self._ledger = variables, ledger
        #: The user's numbers of the variables that are not fixed.
        self.kept = np.flatnonzero(box.lb < box.ub)
        #: The magnitudes of the variables, as far as they are known, for the steps of differences.
        self.sizes = np.ones(len(self.kept))
        #: The calls of `fun`, the time spent in it and in `jac`, and whether one of them has yet to return.
        self.evaluations, self.seconds, self.busy = 0, 0.0, False
        self._single = False
        self.differences = None
        if jac is None:
            pattern = None if sparsity is None else self._restricted(sparsity)
            self.differences = Differences(self.evaluate, box.lb[self.kept], box.ub[self.kept], pattern)
        self.change(fun, jac, box)

    def change(
        self,
        fun: Callable[[Vector], Any],
        jac: Callable[[Vector], Any] | None,
        box: Problem,
        guess: Matrix | None = None,
    ) -> None:
        """Become a nearby function with the same fixed variables, and keep the pattern and the sizes.

        `guess` is a Jacobian of the former function, which the first `estimate` may return.
        """
        self._fun, self._jac, self._fixed_values = fun, jac, box.lb
        self.lb, self.ub = box.lb[self.kept], box.ub[self.kept]
        if self.differences is not None:
            self.differences.lb, self.differences.ub = self.lb, self.ub
        self._last_value: tuple[Vector, Vector] | None = None
        self._last_jacobian: tuple[Vector, Matrix | None] | None = None
        #: The latest Jacobian, fresh or updated, with the x and s that it belongs to, if they are known.
        self.latest = guess
        self._latest_point: tuple[Vector, Vector] | None = None
        self._updates = 0

    @property
    def has_jacobian(self) -> bool:
        """Whether the user gave the Jacobian, which can be wrong."""
        return self.differences is None

    @property
    def roundoff(self) -> float:
        """The relative rounding error of the arithmetic in `fun`, which may compute in single precision."""
        return SINGLE if self._single else DOUBLE if self.differences is None else self.differences.roundoff

    @property
    def jacobian_cost(self) -> int:
        """The calls of `fun` that a fresh Jacobian takes."""
        if self.differences is None:
            return 0
        return len(self.kept) if self.differences.groups is None else self.differences.groups.count

    def expanded(self, x: Vector) -> Vector:
        """A new vector with the fixed variables too."""
        full = self._fixed_values.copy()
        full[self.kept] = x
        return full

    def whole_value(self, x: Vector) -> Vector:
        """s with the rows of the fixed variables too."""
        if self._last_value is None or not np.array_equal(x, self._last_value[0]):
            self._last_value = x, self._call(x)
        return self._last_value[1]

    def value(self, x: Vector) -> Vector:
        return self.whole_value(x)[self.kept]

    def jacobian(self, x: Vector) -> Matrix | None:
        if self._last_jacobian is None or not np.array_equal(x, self._last_jacobian[0]):
            s = None if self.differences is None else self.value(x)
            J = self._differentiate(x)
            if J is None and not np.array_equal(x, inside := self.inside(x, _INSIDE * self.sizes)):
                J = self._differentiate(inside)
            self._last_jacobian = x, J
            if J is not None and s is not None:
                self.latest, self._latest_point, self._updates = J, (x, s), 0
        return self._last_jacobian[1]

    def estimate(self, x: Vector) -> Matrix | None:
        J, known = self.latest, self._last_jacobian is not None and np.array_equal(x, self._last_jacobian[0])
        worthwhile = self._updates < self.jacobian_cost // _CALLS_PER_UPDATE - 1
        if known or J is None or not worthwhile or not _SECANT.on:
            return self.jacobian(x)
        s = self.value(x)
        if self._latest_point is not None and not np.array_equal(x, self._latest_point[0]):
            before, s_before = self._latest_point
            J = secant.updated(J, x - before, s - s_before, np.maximum(np.abs(x), self.sizes))
            self._updates += 1
        if J is None:
            return self.jacobian(x)
        self.latest, self._latest_point = J, (x, s)
        return J

    def is_fresh(self, J: Matrix) -> bool:
        return self._last_jacobian is not None and J is self._last_jacobian[1]

    def evaluate(self, x: Vector, fun: Callable[[Vector], Any] | None = None) -> Vector:
        """s at a probe, which is not remembered. `fun` may stand in for the user's function."""
        return self._call(x, fun)[self.kept]

    def _ask(self, callee: Callable[[Vector], Any], x: Vector) -> Any:
        with self._ledger.timing("step"):
            self.busy, start = True, perf_counter()
            answer = callee(self.expanded(x))
            self.busy, self.seconds = False, self.seconds + perf_counter() - start
        return answer

    def _call(self, x: Vector, fun: Callable[[Vector], Any] | None = None) -> Vector:
        n = len(self._fixed_values)
        if not np.isfinite(x).all():  # A step has overflowed, and infinity is no point of the box.
            return np.full(n, np.nan)
        self.evaluations += 1
        s = _floats(self._variables.vector("fun(x)", self._ask(self._fun if fun is None else fun, x)))
        if not isinstance(s, np.ndarray):
            return as_vector("fun(x)", s, n)
        if s.shape != (n,):
            as_vector("fun(x)", np.zeros(s.shape), n)
        if s.dtype.kind == "f" and s.itemsize < 8 and not self._single:
            self._single = True
            if self.differences is not None:
                self.differences.use_single_precision()
        return np.array(s, dtype=float).reshape(n)

    def _differentiate(self, x: Vector) -> Matrix | None:
        if self.differences is not None:
            if not np.isfinite(s := self.value(x)).all():
                return None
            J = self.differences.jacobian(x, s, self.sizes)
        else:
            assert self._jac is not None
            J = self._restricted(self._checked(self._variables.square("jac(x)", self._ask(self._jac, x))))
        return J if largest(J.data) < _UNDEFINED / 2 else None

    def _checked(self, given: Any) -> Matrix:
        n = len(self._fixed_values)
        if sp.issparse(given):
            given = given if given.format in ("csr", "csc", "coo") else given.tocoo()
            if not np.isfinite(given.data).all():
                given = given.astype(np.result_type(given.dtype, float))
                given.data[~np.isfinite(given.data)] = _UNDEFINED
        elif isinstance(given := _floats(given), np.ndarray):
            given = np.where(np.isfinite(given), given, np.float64(_UNDEFINED))
            given = given.reshape(1, 1) if given.size == n == 1 else given
        J = as_matrix("jac(x)", given)
        if J.shape != (n, n):
            raise InputError(f"jac(x) has shape {J.shape}, but must have shape {(n, n)}")
        return J

    def _restricted(self, M: Matrix) -> Matrix:
        return M if len(self.kept) == M.shape[0] else M[self.kept][:, self.kept]


def _floats(value: Any) -> Any:
    """An array if `value` holds real numbers; else something that the checks of input will refuse or read."""
    try:
        array = np.asarray(value)
    except ValueError:
        return value
    if array.dtype.kind in "biuf":
        return array
    return value.tolist() if isinstance(value, np.ndarray) else value
