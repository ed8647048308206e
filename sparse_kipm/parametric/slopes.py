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
_VISIBLE = 1e6
_ENLARGEMENT = 1e4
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
        terms, self._roundoff = np.where(terms > 0, terms, 1.0), function.roundoff
        self._near = Extrapolation(
            function.evaluate, function.lb, function.ub, x, self.s, terms, self._roundoff
        ).with_hidden_terms(self.sizes)
        self._terms = self._near.terms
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
        finite = np.isfinite(entries)
        at = np.where(finite, entries, 0.0)
        sizes = np.where(at != 0, np.abs(at), largest(at) or 1.0) * finite

        def of_finite(values: Vector) -> Vector:
            return fun(np.where(finite, values, entries))

        if (groups := self._parameter_groups(of_finite, at, sizes)) is None:
            return None
        unbounded = np.full(len(at), np.inf)
        near = Extrapolation(of_finite, -unbounded, unbounded, at, self.s, self._terms, self._roundoff)
        return near.with_hidden_terms(sizes).jacobian(groups, sizes, np.inf)

    def _parameter_groups(self, fun: Map, at: Vector, sizes: Vector) -> Groups | None:
        """Find the pattern of a parameter; None if the function fails to both sides of it.

        An entry that is zero says nothing about its units. So those whose effect is hardly above rounding are
        searched again with longer steps.
        """
        steps = self._roundoff ** (1 / 3) * sizes * np.random.default_rng(0).uniform(0.5, 1, len(at))
        groups = Groups(sp.csr_array((len(self.s), len(at))))
        for turn in range(_MAX_ENLARGEMENTS):
            sides = [(target, fun(target)) for target in (at + steps, at - steps)]
            sides = [(target, s) for target, s in sides if np.isfinite(s).all()] or sides[:1]
            if len(self.s) and np.isnan(sides[0][1]).all():
                return groups if turn else None
            searched = np.zeros(len(self.s), dtype=bool)
            for target, s in sides:
                # At a kink, some rows respond on the second side alone.
                if (rows := (s != self.s) & ~searched).any():
                    found = find_pattern(fun, at, self.s, target, rows)[0]
                    groups, searched = Groups(sp.csr_array(groups.pattern + found)), searched | rows
            if searched.any():
                slopes = groups.quotients(fun, at, self.s, sides[0][0])
                effects = steps * groups.column_maxima(np.abs(slopes) / self._terms[groups.rows])
                steps = np.where(effects >= min(_VISIBLE * self._roundoff, 1e-3), 0.0, steps)
            if not (steps := _ENLARGEMENT * steps).any():
                break
        return groups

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
