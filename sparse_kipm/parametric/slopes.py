"""The derivatives of the user's function at a solution, by x and by the parameters, with their errors."""

import numpy as np
import scipy.sparse as sp

from sparse_kipm.inputs.arrays import Mask, Matrix, Vector, largest, with_values
from sparse_kipm.jacobians.extrapolation import Extrapolation
from sparse_kipm.jacobians.groups import Groups, Map
from sparse_kipm.jacobians.sparsity import find_pattern
from sparse_kipm.methods.nonlinear.function import Function

#: No difference moves a variable by more than this share of its size.
_LONGEST_STEP = 1e-2
#: A Jacobian is wrong if it misses a direction by this share of the row, beyond the errors of differences.
_MISMATCH = 1e-7
#: The search for a parameter's pattern wants a step that changes some row by this many rounding errors.
_VISIBLE = 1e7
_MAX_ENLARGEMENTS = 4


class Slopes:
    """The function linearized at x.

    Attributes
    ----------
    s, J, error
        The value, the Jacobian, and a sample of the Jacobian's error. J has NaN where there is no slope.
    wrong
        The rows in which J disagrees with the function: from a wrong `jac`, or at a kink.
    sizes
        The magnitudes of the variables.
    """

    def __init__(self, function: Function, x: Vector, plain: Matrix) -> None:
        """`plain` is the Jacobian that the methods use."""
        self.s, self.sizes = function.value(x), np.maximum(np.abs(x), function.sizes)
        terms = np.abs(self.s) + abs(plain) @ self.sizes
        self._terms, self._roundoff = np.where(terms > 0, terms, 1.0), function.roundoff
        self._near = Extrapolation(
            function.evaluate, function.lb, function.ub, x, self.s, self._terms, self._roundoff
        )
        self.J, self.error, differences = plain, with_values(plain, np.zeros(plain.nnz)), function.differences
        while True:
            if differences is not None and (groups := differences.groups) is not None:
                self.J, self.error = self._near.jacobian(groups, self.sizes, _LONGEST_STEP * self.sizes)
            self.wrong = self._disagreement()
            if differences is None or not differences.extend(x, self.s, function.sizes, self.wrong):
                break

    def of_parameter(self, fun: Map, entries: Vector) -> tuple[Matrix, Matrix] | None:
        """The Jacobian of `fun`, which is s as a function of a parameter, and its error.

        None if the function takes no other value of it.
        """
        finite, count = np.isfinite(entries), len(entries)
        at = np.where(finite, entries, 0.0)
        sizes = np.where(at != 0, np.abs(at), largest(at) or 1.0) * finite

        def of_finite(values: Vector) -> Vector:
            return fun(np.where(finite, values, entries))

        if (target := self._visible_move(of_finite, at, sizes)) is None:
            return None
        pattern = find_pattern(of_finite, at, self.s, target, np.ones(len(self.s), dtype=bool))[0]
        unbounded = np.full(count, np.inf)
        near = Extrapolation(of_finite, -unbounded, unbounded, at, self.s, self._terms, self._roundoff)
        J, error = near.jacobian(Groups(pattern), sizes, np.inf)
        # At a kink the function may respond on the other side alone.
        back = find_pattern(
            of_finite, at, self.s, 2 * at - target, self._respond(of_finite, 2 * at - target, J)
        )
        if back[0].nnz:
            J, error = near.jacobian(Groups(sp.csr_array(pattern + back[0])), sizes, np.inf)
        return J, error

    def _respond(self, fun: Map, values: Vector, J: Matrix) -> Mask:
        """The rows that change at these values although J has no entry in them."""
        s = fun(values)
        rows: Mask = np.isfinite(s) & (s != self.s) & (np.diff(J.indptr) == 0)
        return rows

    def _visible_move(self, fun: Map, at: Vector, sizes: Vector) -> Vector | None:
        """A point for the search of the pattern. A parameter that is zero says nothing about its units."""
        steps = self._roundoff ** (1 / 3) * np.maximum(sizes, 1e-6 * largest(sizes)) * (sizes > 0)
        steps *= np.random.default_rng(0).uniform(0.5, 1, len(at))
        for sign in (1.0, -1.0):
            target: Vector | None = None
            for k in range(_MAX_ENLARGEMENTS):
                change = (fun(trial := at + sign * 1e4**k * steps) - self.s) / self._terms
                if not np.isfinite(change).all():
                    break
                target = trial
                if largest(change) >= min(_VISIBLE * self._roundoff, 1e-3):
                    break
            if target is not None:
                return target
        return None

    def _disagreement(self) -> Mask:
        """Compare J with differences along a random direction and its opposite."""
        near, random = self._near, np.random.default_rng(0)
        room = np.minimum(near.x - near.lb, near.ub - near.x)
        direction = np.minimum(self._roundoff ** (1 / 3) * self.sizes, room / 3)
        direction *= random.uniform(0.2, 1, len(room)) * random.choice([-1.0, 1.0], len(room))
        J, error = (with_values(M, np.nan_to_num(M.data, posinf=0, neginf=0)) for M in (self.J, self.error))
        allowed = (_MISMATCH * abs(J) + 10 * abs(error)) @ np.abs(direction)
        wrong = np.zeros(len(room), dtype=bool)
        for sign in (1.0, -1.0):
            slope, doubt = near.along(sign * direction)
            wrong |= np.abs(slope - sign * (J @ direction)) > allowed + 10 * doubt
        return wrong
