"""The central path, followed through its turning points.

The path is that of the solutions of ``Mx + q - net(z) = t r`` and ``w z = t c`` as t falls to 0. Without
P*(kappa) it may fold back, and a method that only lowers t sticks at the fold. Here t rises wherever the
determinant of the Newton matrix has changed its sign. This is Lemke's path with its corners rounded: it ends
at a solution for much the same matrices (Kojima, Megiddo and Noma, 1989), but one step passes many corners.
"""

from contextlib import closing, suppress

import numpy as np

from kipm_backends import Backend, BackendError, Structure, registry
from sparse_kipm.driver.run import Run
from sparse_kipm.inputs.arrays import Vector, largest, row_indices
from sparse_kipm.methods.active_set.steps import Face, active_set_steps
from sparse_kipm.methods.fallbacks.basis import BACKEND, credit_backend, with_full_diagonal
from sparse_kipm.methods.interior.points import Bounds
from sparse_kipm.newton.refinement import refine
from sparse_kipm.presolve.scaling import Scaled

NAME = "homotopy"

#: No product w z may differ from t c by more than this share. With twice that, steps jump to other branches.
_WIDTH = 0.25
#: The steps along the tangent that are tried, as the largest relative change of a slack, a multiplier or t.
_LENGTHS = (1.0, 0.85, 0.7, 0.55, 0.4, 0.28, 0.18, 0.1, 0.05, 0.02)
#: A step is at most this many times as long as the last.
_MAX_STEP_GROWTH = 2.6
#: A step gets at most this many Newton corrections with the factors at hand.
_MAX_CORRECTIONS = 3
#: No slack or multiplier, nor t, falls below this share of itself in one step.
_MIN_REMAINDER = 0.1
#: The regularization of the diagonal.
_SHIFT = 1e-12
#: That of a free variable, whose diagonal entry may be zero and still be a pivot.
_FREE_SHIFT = 1e-8
#: A residual below this share of x is rounding. Correcting it would swamp the smallest multipliers.
_ROUNDING = 1e-14
#: The weights c differ from 1 by up to this. With equal ones the path of a symmetric problem would bifurcate.
_WEIGHT_RANGE = 0.15
#: After this many steps in a row that each turn round, the path is near a bifurcation, and gets new weights.
_MAX_TURNS = 3
#: Active-set steps are first tried at this t.
_FIRST_GUESS = 1e-8
#: They are tried again whenever t has fallen by this factor.
_GUESS_FALL = 0.01
#: Below this t a turning point comes from rounding errors, and ends the path.
_NOISY_T = 1e-14
#: Below this t no step gains anything.
_LEAST_T = 1e-21
#: The path has turned back for good once t is this many times its first value.
_HIGHEST = 1e3
#: It has diverged once x is this many times `room`. Much farther out, rounding would hold it still.
_FARTHEST = 1e5


def homotopy(run: Run, room: float, steps: int) -> None:
    """Follow the path from a point that is `room` away from the bounds, for at most so many steps."""
    monitor, bounds = run.monitor, Bounds(run.problem.lb, run.problem.ub)
    if not len(bounds.offset):
        return
    run.record.begin(NAME)
    named = run.system.settings.backend
    backend = named if named is not None and named.tells_determinant else registry.load(BACKEND)
    # A singular matrix ends this path; another start may avoid it.
    with suppress(BackendError), closing(_SignedSystem(run, backend)) as matrix:
        path, level = _PathPoint(run.problem, bounds, matrix, room), _FIRST_GUESS
        highest = _HIGHEST * path.t
        for _ in range(steps):
            run.limits.check()
            before = path.t
            length = path.step()
            if monitor.offer(path.x):
                credit_backend(run, backend.name)
            run.record.add(alpha=length)
            if path.t < level or monitor.converged:
                level, face = _GUESS_FALL * path.t, Face(*bounds.sides(path.z / path.w))
                active_set_steps(run, face, path.x, steps=3, most_flips=20)
            gone = not (_LEAST_T < path.t < highest and largest(path.x) < _FARTHEST * room)
            if monitor.done or gone or not length or before < path.t < _NOISY_T:
                return


class _PathPoint:
    """A point near the path. A move is one vector: dx, then the relative changes of w, z and t."""

    def __init__(self, problem: Scaled, bounds: Bounds, matrix: "_SignedSystem", room: float) -> None:
        self._problem, self._bounds, self._matrix = problem, bounds, matrix
        margin = np.minimum(room, (problem.ub - problem.lb) / 2)
        self.x = np.clip(problem.origin, problem.lb + margin, problem.ub - margin)
        self.w = bounds.inward(self.x) - bounds.offset
        s = problem.M @ self.x + problem.q
        # Multipliers well above |s| make -r a covering vector.
        self.t = 4 * largest(margin * (abs(problem.M) @ margin + np.abs(s)))
        self._random, self._turns = np.random.default_rng(0), 0
        self._c = self._weights()
        self.z = self.t * self._c / self.w
        self._r = (s - bounds.net(self.z)) / self.t
        #: The determinant's sign where t falls, which the first step finds.
        self._downward = 0.0
        self._n, self._longest = problem.n, 1.0

    def step(self) -> float:
        """Factorize once, and go as far along the tangent as stays near the path. Return the length, or 0."""
        sign = self._matrix.sign
        self._matrix.factorize(self._bounds.net(self.z / self.w, 1.0))
        self._turns = 0 if sign == self._matrix.sign else self._turns + 1
        if self._turns == _MAX_TURNS:
            self._c, self._turns = self._weights(), 0
        self._downward = self._downward or self._matrix.sign
        length = self._advance()
        if not length:
            # Near a bifurcation the way back to the path is ill-defined, so take the path through this point.
            self._c = self.w * self.z / self.t
            length = self._advance()
        elif length > 0.5:
            self._c = np.clip(
                np.clip(self._c, 1 - _WEIGHT_RANGE, 1 + _WEIGHT_RANGE), 0.97 * self._c, 1.03 * self._c
            )
        self._longest = max(_MAX_STEP_GROWTH * length, 0.3)
        return length

    def _advance(self) -> float:
        tangent = self._newton(self.t * self._r, self.t * self._c, 1.0)
        tangent *= -self._downward * self._matrix.sign / largest(tangent[self._n :])
        centering = self._corrected(np.zeros_like(tangent), tangent)
        for length in (length for length in _LENGTHS if length <= self._longest):
            move = self._settled(centering + length * tangent, tangent)
            if move[self._n :].min() > _MIN_REMAINDER - 1 and self._distance(move) <= _WIDTH:
                self.x, self.w, self.z, self.t = self._after(move)
                return length
        return 0.0

    def _weights(self) -> Vector:
        return self._random.uniform(1 - _WEIGHT_RANGE, 1 + _WEIGHT_RANGE, len(self.w))

    def _settled(self, move: Vector, tangent: Vector) -> Vector:
        """Correct the move until it ends near the path, for as long as that converges briskly."""
        last = np.inf
        for _ in range(_MAX_CORRECTIONS):
            distance = self._distance(move)
            if not _WIDTH < distance < 0.7 * last:
                break
            move, last = self._corrected(move, tangent), distance
        return move

    def _corrected(self, move: Vector, tangent: Vector) -> Vector:
        """Add Newton's correction for a fixed t, less its part along the tangent, which is huge at a fold."""
        n, (x, w, z, t) = self._n, self._after(move)
        lack = t * self._r + self._bounds.net(z) - self._problem.M @ x - self._problem.q
        lack[np.abs(lack) < _ROUNDING * largest(x)] = 0.0
        back = self._newton(lack, t * self._c - w * z, 0.0)
        return move + back - float(back[n:] @ tangent[n:] / (tangent[n:] @ tangent[n:])) * tangent

    def _newton(self, forces: Vector, products: Vector, dt: float) -> Vector:
        """The move that changes ``Mx - net(z)`` and ``w z`` by so much, to first order."""
        dx = self._matrix.solve(forces + self._bounds.net(products / self.w))
        dw = self._bounds.inward(dx) / self.w
        return np.concatenate([dx, dw, products / (self.w * self.z) - dw, [dt]])

    def _after(self, move: Vector) -> tuple[Vector, Vector, Vector, float]:
        n, m = self._n, len(self.w)
        factors = 1 + move[n:]
        return self.x + move[:n], self.w * factors[:m], self.z * factors[m:-1], self.t * factors[-1]

    def _distance(self, move: Vector) -> float:
        _, w, z, t = self._after(move)
        return largest(w * z / (t * self._c) - 1)


class _SignedSystem:
    """``M + diag(d)`` with the sign of its determinant.

    It does not use `NewtonSystem`, whose elimination and changing regularization would hide that sign.
    """

    def __init__(self, run: Run, backend: Backend) -> None:
        self._M, self._ledger = with_full_diagonal(run.problem.M), run.record.ledger
        self._diagonal = np.flatnonzero(row_indices(self._M) == self._M.indices)
        with self._ledger.timing("analysis"):
            self._factors = backend.analyze(self._M, Structure.GENERAL, threads=run.options.threads)
        self._d, self.sign = np.zeros(run.problem.n), 1.0

    def close(self) -> None:
        self._factors.release()

    def factorize(self, d: Vector) -> None:
        values, self._d = self._M.data.copy(), d
        values[self._diagonal] += np.where(d > 0, d + _SHIFT, _FREE_SHIFT)
        self._ledger.factorizations += 1
        with self._ledger.timing("factorization"):
            self._factors.factorize(values)
            self.sign = self._factors.determinant_sign()

    def solve(self, rhs: Vector) -> Vector:
        def multiply(x: Vector) -> Vector:
            return np.asarray(self._M @ x + self._d * x)

        with self._ledger.timing("solves"):
            x = self._factors.solve(rhs)
            x, _ = refine(multiply, self._factors.solve, rhs, x, rhs - multiply(x), 1e-6 * largest(rhs), 3)
        if not np.isfinite(x).all():
            raise BackendError("the matrix is singular")
        return x
