"""Solve ``(M + diag(d)) dx = r`` for a fixed M and changing d, with regularization and refinement."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np

from kipm_backends import Backend, BackendError, Factorization, Structure
from kipm_backends.common import ordering
from kipm_backends.krylov import Krylov
from kipm_backends.switches import Switch
from sparse_kipm.inputs.arrays import Matrix, Vector, largest, with_values
from sparse_kipm.newton import choice, cost
from sparse_kipm.newton.elimination import eliminated
from sparse_kipm.newton.formulations import BlockFormulation, Formulation, Outdated, ReducedFormulation
from sparse_kipm.newton.ledger import Ledger
from sparse_kipm.newton.refinement import refine
from sparse_kipm.newton.shift import Shift
from sparse_kipm.newton.structure import Pattern
from sparse_kipm.newton.traits import Traits
from sparse_kipm.options import Options

_TILT = Switch("tilted-shift", "Regularize quantities and prices by different amounts with a fixed product.")
_LONG_RUN_ORDERING = Switch("long-run-ordering", "Spend more on the ordering of a saddle-point matrix.")
#: The interior-point method factorizes a saddle-point matrix about this often.
_MARKET_FACTORIZATIONS = 25
_UNCHECKED = Switch(
    "unchecked-solves", "Check only the direction that is taken while the factors are accurate."
)
_MAX_REFINEMENTS = 10
#: A solve that misses its tolerance by less than this factor is good enough to compare directions by.
_ROUGH = 10


class LinearFailure(Exception):
    """No shift and no pivoting gave a usable solution."""


class Unsuitable(Exception):
    """The backend that the user named cannot solve this system, so the solve must end."""


class Unaffordable(Unsuitable):
    """A factorization would not fit into the memory or the time limit, so it was not begun."""

    def __init__(self, objection: cost.Objection, earlier: str) -> None:
        super().__init__(f"a factorization was not begun, because {objection.reason}")
        self.by_time = objection.by_time
        #: Why the iterative method before it gave up, if there was one.
        self.earlier = earlier


@dataclass(frozen=True)
class Settings:
    """The user's choices for the linear algebra. `backend` is None for "auto"."""

    backend: Backend | None
    formulation: str
    threads: int | None
    ledger: Ledger
    time_limit: float | None = None

    @classmethod
    def of(cls, options: Options) -> "Settings":
        backend = choice.resolve(options.backend)
        formulation = "block" if options.formulation == "block" else "reduced"
        ledger = Ledger(backend.name if backend else "superlu", formulation)
        return cls(backend, formulation, options.threads, ledger, options.time_limit)


class NewtonSystem:
    """Factorizes a regularized matrix, and refines each solution against the true one.

    The regularization is a small *shift* of the diagonal, which allows static pivots and so one symbolic
    analysis for all iterations. A failed factorization or an inaccurate solution raises the shift. When that
    has reached its limit, numerical pivoting is turned on. M should be equilibrated to entries of about 1.
    """

    def __init__(
        self, M: Matrix, settings: Settings, *, pivoting: bool = False, traits: Traits | None = None
    ) -> None:
        self.M, self.settings, self.traits = M, settings, traits or Traits(M)
        self._pivoting, self._tentative = pivoting, False
        self._shift = Shift(pivoting=pivoting, dominant=traits is not None and traits.dominant)
        self._backend = settings.backend
        #: The reason of each iterative backend that "auto" has tried and that gave up.
        self._given_up: list[str] = []
        #: The shift of the other mode, tentative or not, while it is not in use.
        self._other_shift: Shift | None = None
        self._pattern: Pattern | None = None
        self._form: Formulation | None = None
        self._factors: Factorization | None = None
        self._d: Vector | None = None
        #: The shift in the factors, and the signs that tilt it if the variables are of two kinds.
        self._shifts: Vector | float = 0.0
        self._kinds: Vector | None = None
        self._solves_per_factorization: float | None = None
        self._fill_without_pivoting = 0
        #: Whether the last solve that was checked was accurate enough without refinement.
        self.accurate = False

    def factorize(self, d: Vector) -> None:
        """Prepare to solve with this diagonal, which must not be changed afterwards."""
        if not d.max(initial=0.0) - d.min(initial=0.0) < np.inf:
            raise LinearFailure("the Newton matrix overflowed")
        if not self._tentative:
            self._other_shift = None  # The next tentative matrix starts from the current shift.
        self._d = None
        while self._d is None:
            try:
                self._factorize(d)
                self._d = d
            except BackendError as error:
                self._recover(error)

    def holds(self, d: Vector) -> bool:
        """Whether the factors at hand are those of this diagonal, and a new shift would not improve them."""
        return self._d is not None and self._shift.stands and np.array_equal(d, self._d)

    def solve(
        self, rhs: Vector, tolerance: float, guess: Vector | None = None, *, transposed: bool = False
    ) -> Vector:
        """Solve until no entry of the residual exceeds `tolerance`, or refinement gains no more.

        `guess` is what `estimate` gave for this right side, and is returned if it is good enough.
        Where the matrix is singular this returns the solution with the shifted matrix.
        """
        d, size = self._d, largest(rhs)
        assert d is not None
        if size == 0:
            return np.zeros(len(rhs))
        if not np.isfinite(size):
            raise LinearFailure("the right-hand side overflowed")
        while True:
            try:
                with self.settings.ledger.timing("solves"):
                    return self._solve(d, rhs, size, min(tolerance, 0.1 * size), guess, transposed)
            except BackendError as error:
                guess = None
                self._recover(error)
                self.factorize(d)

    def estimate(self, rhs: Vector) -> Vector | None:
        """One solve with the factors, unchecked; None unless they are `accurate`."""
        if not self.accurate or self._form is None or self._factors is None or not _UNCHECKED.on:
            return None
        with suppress(BackendError), self.settings.ledger.timing("solves"):
            return self._form.solve(self._factors.solve, rhs, False)
        return None

    @contextmanager
    def tentatively(self) -> Iterator[None]:
        """Work with the matrix of a guessed active set, which may well be singular.

        Its failures must not degrade the interior-point iterations. So it has a shift of its own, and never
        turns on pivoting.
        """
        self._shift, self._other_shift = self._other_shift or self._shift.copy(), self._shift
        self._tentative = True
        try:
            yield
        finally:
            self._shift, self._other_shift, self._tentative = self._other_shift, self._shift, False

    def enable_pivoting(self) -> bool:
        """Turn on pivoting, and tell whether that is a change. It is none where factors are too costly."""
        if self._pivoting or isinstance(self._backend, Krylov):
            return False
        self._fill_without_pivoting = self.fill or cost.expected_fill(self.pattern.matrix)
        self.release()
        self._pivoting, self._shift, self._other_shift = True, Shift(pivoting=True), None
        return True

    def replace(self, M: Matrix, traits: Traits | None = None) -> None:
        """Change the matrix. The analysis is kept if the pattern and its symmetry still fit."""
        self.M, self.traits, self._d = M, traits or Traits(M), None
        if self._pattern is None or not self._pattern.refill(M):
            self.release()
            self._pattern = None
        elif self._form is not None:
            try:
                self._form.reload()
            except Outdated:
                self.release()

    def restricted(self, M: Matrix) -> "NewtonSystem":
        """Return a system for a principal submatrix, which starts from this one's regularization."""
        part = NewtonSystem(M, self.settings, pivoting=self._pivoting, traits=self.traits.of(M))
        part._shift = self._shift.copy()
        return part

    def release(self) -> None:
        if self._factors is not None:
            self._factors.release()
        self._form = self._factors = self._d = self._solves_per_factorization = None

    def plan(self) -> tuple[str, Structure, int]:
        """Tell the backend, the structure and the size of the matrix that it would factorize."""
        d = np.ones(self.M.shape[0])
        form = self._formulate(d)
        backend = self._choose(with_values(form.frame, form.assemble(d)), form.structure)
        return backend.name, form.structure, form.frame.shape[0]

    @property
    def iterative(self) -> bool:
        """Whether the backend is iterative, so that each further digit of a solution costs time."""
        return self._backend is not None and self._backend.iterative

    @property
    def pattern(self) -> Pattern:
        self._pattern = self._pattern or Pattern(self.M)
        return self._pattern

    @property
    def solves_per_factorization(self) -> float:
        """How many solves cost as much as a factorization. It uses counts and no clock, to be repeatable.

        An operation of a factorization takes a thirtieth of the time that a solve takes for an entry of the
        factors, and the vector work that goes with a solve is like ten entries for each variable.
        """
        if self._factors is None or self.iterative:
            return 0.0
        if self._solves_per_factorization is None:
            self._solves_per_factorization = (
                self._factors.flops / 30 / (self._factors.fill + 10 * self.M.shape[0])
            )
        return self._solves_per_factorization

    @property
    def fill(self) -> int:
        """The entries of the factors. Where Krylov steps stand in for them, those that they would have."""
        if isinstance(self._backend, Krylov):
            return int(cost.estimate(self.M).fill)
        return self._factors.fill if self._factors else 0

    def _factorize(self, d: Vector) -> None:
        ledger = self.settings.ledger
        if self._form is None:
            with ledger.timing("analysis"):
                self._form, signs = self._formulate(d), self.pattern.signs
                self._kinds = None if signs is None or self._pivoting or signs.min() == signs.max() else signs
        values = self._assemble(self._form, d)
        if self._factors is None:
            many = self._kinds is not None and not self._tentative and _LONG_RUN_ORDERING.on
            with (
                ledger.timing("analysis"),
                ordering.serving(_MARKET_FACTORIZATIONS) if many else nullcontext(),
            ):
                matrix = with_values(self._form.frame, values)
                self._backend = self._choose(matrix, self._form.structure)
                if isinstance(self._backend, Krylov) and matrix.shape[0] < self.M.shape[0]:
                    # Deep elimination leaves cliques, which the spanning forest cannot precondition.
                    self._form = self._formulate(d, shallow=True)
                    values = self._assemble(self._form, d)
                    matrix = with_values(self._form.frame, values)
                self._factors = self._backend.analyze(
                    matrix, self._form.structure, pivoting=self._pivoting, threads=self.settings.threads
                )
        assert self._backend is not None
        ledger.backend, ledger.formulation = self._backend.name, self._form.name
        ledger.factorizations += 1
        with ledger.timing("factorization"):
            self._factors.factorize(values)

    def _assemble(self, form: Formulation, d: Vector) -> Vector:
        with self.settings.ledger.timing("assembly"):
            self._shifts = self._shift.take(None if self._tentative else self._kinds)
            values = form.assemble(d + self._shifts)
            if not np.isfinite(values.sum()):
                raise BackendError("a pivot was zero")
            return values

    def _choose(self, matrix: Matrix, structure: Structure) -> Backend:
        settings, backend = self.settings, self.settings.backend
        if backend is None and self._pivoting:
            backend = choice.stable(self._fill_without_pivoting, matrix)
        elif backend is None:
            traits = self.traits if matrix.shape == self.M.shape else Traits(matrix)
            # New values may leave fewer candidates than have given up before, so the last one is taken.
            candidates = choice.candidates(matrix, structure, traits, settings.time_limit)
            *_, backend = islice(candidates, len(self._given_up) + 1)
        # A backend that spans machines, or that a user wrote, has limits that are not known here.
        if backend.name in choice.LOCAL_DIRECT and (
            objection := cost.objection(matrix, structure, settings.time_limit)
        ):
            raise Unaffordable(objection, self._given_up[-1] if self._given_up else "")
        return backend

    def _formulate(self, d: Vector, *, shallow: bool = False) -> Formulation:
        pattern = self.pattern
        if self.settings.formulation == "block":
            return BlockFormulation(pattern)
        thorough = not (shallow or self._tentative or self.traits.dominant)
        backend = self.settings.backend
        for signs in (pattern.signs, None):
            smaller = (
                None
                if self._pivoting
                else eliminated(pattern, signs, d, thorough=thorough, one_level=shallow)
            )
            form = smaller or ReducedFormulation(pattern, signs)
            if self._pivoting and form.structure is Structure.POSITIVE_DEFINITE:
                form.structure = Structure.QUASI_DEFINITE  # M may be indefinite.
            if backend is None or form.structure in backend.structures:
                return form
        raise Unsuitable(f"it does not take a {form.structure} matrix")

    def _solve(
        self, d: Vector, rhs: Vector, size: float, tolerance: float, guess: Vector | None, transposed: bool
    ) -> Vector:
        form, factors = self._form, self._factors
        assert form is not None
        assert factors is not None
        M = self.M.T if transposed else self.M
        backsolve = (
            factors.solve_transposed if transposed and form.structure is Structure.GENERAL else factors.solve
        )

        def approximate(r: Vector) -> Vector:
            return form.solve(lambda b: backsolve(b, 0.5 * tolerance), r, transposed)

        def multiply(x: Vector) -> Vector:
            image: Vector = M @ x
            image += d * x
            return image

        x = approximate(rhs) if guess is None else guess
        r = rhs - multiply(x)
        error = largest(r)
        shifted, reach = self._shifts * x, largest(x)
        from_shift = largest(shifted)
        # With exact factors the residual would be shift * x. The rest of it is the error of the factors.
        from_factors = error if error > 100 * from_shift else largest(r - shifted)
        if not self._tentative:
            self.accurate = error <= _ROUGH * tolerance and not self.iterative
        if not error <= tolerance:
            x, r = refine(multiply, approximate, rhs, x, r, tolerance, _MAX_REFINEMENTS)
            error = largest(r)
        if not (error <= max(tolerance, 1e-3 * size) or from_factors <= 1e-2 * max(size, from_shift)):
            raise BackendError(
                f"{self.settings.ledger.backend} left a relative residual of {error / size:.0e}"
            )
        rounding = 1e-14 * max(size, reach)
        sufficed = error <= max(tolerance, rounding)
        self._shift.balance(from_shift, rounding if self.iterative else from_factors, rounding, sufficed)
        if self._kinds is not None and not self._tentative and _TILT.on:
            self._shift.lean(self._kinds, x)
        return x

    def _recover(self, error: BackendError) -> None:
        if self.iterative:
            # Neither a shift nor pivoting would help it.
            if self._tentative and isinstance(self._backend, Krylov) and self._backend.renewed:
                raise LinearFailure(str(error)) from error  # A wrong guess often gives a singular matrix.
            if self.settings.backend is not None:
                raise Unsuitable(str(error)) from error
            self.release()
            self._given_up.append(str(error))
            self._backend = None
        elif not self._shift.enlarge() and (self._tentative or not self.enable_pivoting()):
            raise LinearFailure(str(error)) from error
