"""Reduce a model to a square problem, without the variables that only name an expression."""

import numpy as np
import scipy.sparse as sp

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Indices, Mask, Matrix, Vector, row_indices, with_values
from sparse_kipm.modelling.callbacks import System
from sparse_kipm.modelling.constants import Settlement
from sparse_kipm.modelling.matching import Pairing, match_equations, orientation, structural_matching
from sparse_kipm.modelling.model import EQUATION, UNUSED, AlgebraicModel, Usage, first_of_each, listing
from sparse_kipm.modelling.slips import second_pairs
from sparse_kipm.modelling.square import SquareModel
from sparse_kipm.problem import Problem


def make_square(
    model: AlgebraicModel, *, substitute: bool = True, earlier: Pairing | None = None
) -> SquareModel:
    """Pair each equation with a variable. Without `substitute`, the problem has the model's own numbers.

    The `earlier` pairing of a model with other numbers is kept if it fits, which saves a Jacobian.
    """
    # Overflow in a substitution leaves an infinity, which `Problem` refuses by name.
    with np.errstate(all="ignore"):
        settlement = Settlement(model.simplified())
        settlement.model.check()
        reduction = _WorkingModel(settlement.model)
        reduction.drop_constants(substitute)
        if substitute:
            reduction.substitute()
            reduction.move_bounds()
            reduction.substitute()
            reduction.swap_sides()
            reduction.substitute()
        return reduction.finish(model, settlement, earlier)


class _WorkingModel:
    """A model during its reduction. Rows and columns keep their numbers, and every step is an equivalence.

    `lb` and `ub` hold what the pairs enforce, so they are infinite for a variable that awaits an equation.
    """

    def __init__(self, model: AlgebraicModel) -> None:
        width = model.A.shape[1]
        self.model, self.held, self.lossless = model, model.held(), True
        self.A, self.c, self.partner = model.A.copy(), model.c.copy(), model.partner.copy()
        self.kept, self.slacks = np.ones(width, dtype=bool), np.full(len(model.c), -1)
        self.T, self.t = sp.eye_array(model.n, width, format="csr"), np.zeros(model.n)
        unpaired = self._usage().unpaired[: model.n]
        self.lb, self.ub = np.where(unpaired, -np.inf, model.lb), np.where(unpaired, np.inf, model.ub)
        self.floor, self.ceiling = np.where(unpaired, model.lb, -np.inf), np.where(unpaired, model.ub, np.inf)

    def drop_constants(self, substitute: bool) -> None:
        """Take unpaired variables with equal bounds as data, if they are in no row or rows are too few."""
        n, fixed = self.model.n, np.flatnonzero(self.floor == self.ceiling)
        idle = (np.bincount(self.A.indices, minlength=n)[fixed] == 0) & ~self.held[fixed]
        if np.count_nonzero(self.partner != UNUSED) >= n - np.count_nonzero(idle):
            fixed, idle = fixed[idle], idle[idle]
        self.lb[fixed] = self.ub[fixed] = self.floor[fixed]
        if not substitute:
            # A row of zeros for a partner keeps the products with the constant out of c.
            self.partner, self.c = (
                np.append(self.partner, fixed[~idle]),
                np.append(self.c, 0.0 * fixed[~idle]),
            )
            self.slacks = np.full(len(self.c), -1)
            self.A.resize((len(self.c), len(self.kept)))
            fixed, idle = fixed[idle], idle[idle]
        if len(fixed):
            self._note_lossless(idle | (self.floor[fixed] == 0))
            self._replace(fixed, sp.csr_array((len(fixed), len(self.kept))), self.floor[fixed])

    def substitute(self) -> None:
        """Turn a pair of x with v, and the equation v = F, into a pair of x with F."""
        equations, rows, v = self._usage().named_rows()
        a, root = self._roots(rows)
        self._note_lossless(root == 0)
        side = self._sides(self.partner[rows]) * np.sign(a)
        self.lb[v], self.ub[v] = np.where(side > 0, root, -np.inf), np.where(side < 0, root, np.inf)
        self.slacks[rows[root == 0]] = v[root == 0]
        self._eliminate(v, equations)

    def move_bounds(self) -> None:
        """Turn a pair of v with F, and the equation v = kx + d, into a pair of x with F or -F."""
        use = self._usage()
        equations, rows, v = use.named_partners()
        short = use.lengths[equations] == 2
        rows, v, first = rows[short], v[short], self.A.indptr[equations[short]]
        at_x = first + (self.A.indices[first] == v)
        chosen = use.unpaired[self.A.indices[at_x]]
        x, rows, v, at_x = first_of_each(self.A.indices[at_x[chosen]], rows[chosen], v[chosen], at_x[chosen])
        a, b, c = use.pivot[v], self.A.data[at_x], self.c[use.equation[v]]
        ends = np.array([self.lb[v], self.ub[v]])
        self._note_lossless((np.abs(b) == 1) & ((c == 0) | (ends == 0) | np.isinf(ends)))
        self.lb[x], self.ub[x] = np.sort(-(a * ends + c) / b, axis=0) + 0.0
        self.partner[rows] = x
        self._scale_rows(rows, -np.sign(a) * np.sign(b))
        self._eliminate(v, use.equation[v])

    def swap_sides(self) -> None:
        """In a pair of two variables, make the row of the one that an equation defines."""
        use = self._usage()
        rows, z = use.bare_rows()
        w = self.partner[rows]
        chosen = (use.count[w] == 1) & (use.equation[w] >= 0) & (self._sides(w) != 0)
        z, rows, w = first_of_each(z[chosen], rows[chosen], w[chosen])
        a, root = self._roots(rows)
        side = self._sides(w)
        self.c[rows] = -np.sign(a) * np.where(side > 0, self.lb[w], self.ub[w])
        self.A.indices[self.A.indptr[rows]], self.A.data[self.A.indptr[rows]] = w, np.sign(a)
        self.lb[z], self.ub[z] = np.where(side * a > 0, root, -np.inf), np.where(side * a < 0, root, np.inf)
        self.lb[w], self.ub[w] = -np.inf, np.inf
        self.partner[rows], self.slacks[rows] = z, -1

    def finish(self, given: AlgebraicModel, settlement: Settlement, earlier: Pairing | None) -> SquareModel:
        """Pair the remaining equations and number what is left."""
        self._require_square()
        n, name = self.model.n, self.model.variable_name
        alive, variables = np.flatnonzero(self.partner != UNUSED), np.flatnonzero(self.kept[:n])
        position = np.cumsum(self.kept) - 1
        partner = np.where(self.partner[alive] >= 0, position[self.partner[alive]], EQUATION)
        lb, ub = self.lb[variables], self.ub[variables]
        free = np.isinf(lb) & np.isinf(ub)
        basis = (alive, variables, partner, free, self.A.indptr, self.A.indices, np.sign(self.A.data))
        if earlier is not None and all(map(np.array_equal, basis, earlier.basis)):
            pairing = earlier
        else:
            slopes = self._linearized(alive, variables)
            order = np.argsort(match_equations(slopes, partner))
            pairing = Pairing(order, orientation(slopes[order], free), basis)
        rows, signs = alive[pairing.order], pairing.signs
        A, T = self.A[rows], self.T[:, np.flatnonzero(self.kept)]
        A.data *= signs[row_indices(A)]
        low, high = np.flatnonzero(self.floor > self.lb), np.flatnonzero(self.ceiling < self.ub)
        self._note_lossless(np.append(self.t[low] * self.floor[low], self.t[high] * self.ceiling[high]) == 0)
        return SquareModel(
            model=given,
            settlement=settlement,
            relaxed=Problem(A[:, variables], signs * self.c[rows], lb, ub),
            P=A[:, n:],
            variables=variables,
            rows=rows,
            T=T,
            t=self.t,
            G=sp.vstack([T[low], -T[high]], format="csr") if len(low) or len(high) else T[:0],
            g=np.concatenate([(self.t - self.floor)[low], (self.ceiling - self.t)[high]]),
            guard_names=[f"{name(int(j))} >= {self.floor[j]:g}" for j in low]
            + [f"{name(int(j))} <= {self.ceiling[j]:g}" for j in high],
            lossless=self.lossless,
            slacks=self.slacks[rows],
            pairing=pairing,
            slip=self._slip(),
        )

    def _slip(self) -> str:
        """The warning for a variable in two pairs, with the variables that are left without a condition."""
        use, model = self._usage(), self.model
        rows, repeated, definitions = second_pairs(self.A, self.partner, use, self.lb, self.ub)
        if not len(rows):
            return ""
        equations, free = np.flatnonzero(self.partner == EQUATION), np.flatnonzero(use.unpaired)
        matched = structural_matching(self._linearized(np.setdiff1d(equations, definitions), free))
        idle = np.delete(free, matched[matched >= 0])
        pairs = np.append(np.flatnonzero(self.partner == repeated[0]), rows[repeated == repeated[0]])
        further = np.setdiff1d(repeated, repeated[:1])
        others = f" (as for {listing(further, model.variable_name)})" if len(further) else ""
        return (
            f"{model.variable_name(int(repeated[0]))} is the variable of more than one pair: "
            f"{listing(pairs, model.row_name)}{others}. No pair or equation is left for "
            f"{listing(idle, model.variable_name)}; check which variable each pair was meant to have."
        )

    def _linearized(self, rows: Indices, variables: Indices) -> Matrix:
        """The slopes at the start. A missing value counts as 1, since many slopes vanish or fail at 0."""
        model, A = self.model, self.A[rows]
        if model.terms is None:
            return A[:, variables]
        x = np.clip(np.nan_to_num(model.start, nan=1.0), model.lb, model.ub)
        system = System(A[:, variables], self.c[rows], A[:, model.n :], model.terms, variables, x)
        slopes = system.jacobian(x[variables])
        return with_values(slopes, np.nan_to_num(slopes.data))

    def _require_square(self) -> None:
        equations, free = np.flatnonzero(self.partner == EQUATION), np.flatnonzero(self._usage().unpaired)
        if not len(self.c) and not len(free):
            raise InputError("the model has no conditions to solve")
        if len(equations) == len(free):
            return
        matched = structural_matching(self._linearized(equations, free))
        if len(equations) > len(free):
            cause = f"no variable is left for {listing(equations[matched < 0], self.model.row_name)}"
        else:
            spare = np.delete(free, matched[matched >= 0])
            cause = f"no row is left for {listing(spare, self.model.variable_name)}"
        raise InputError(
            f"the model is not square: outside its pairs it has {len(equations)} equation(s) "
            f"and {len(free)} variable(s); {cause}"
        )

    def _usage(self) -> Usage:
        return Usage(self.A, self.partner, self.kept & (np.arange(len(self.kept)) < self.model.n), self.held)

    def _note_lossless(self, lossless: Mask) -> None:
        self.lossless &= bool(lossless.all())

    def _sides(self, variables: Indices) -> Vector:
        """1 where only the lower bound is finite, -1 where only the upper, else 0: the sign of the row."""
        sides: Vector = 1.0 * np.isfinite(self.lb[variables]) - np.isfinite(self.ub[variables])
        return sides

    def _roots(self, rows: Indices) -> tuple[Vector, Vector]:
        """The coefficient of each bare row, and the value at which the row is zero."""
        a = self.A.data[self.A.indptr[rows]]
        self._note_lossless(np.abs(a) == 1)
        return a, 0.0 - self.c[rows] / a

    def _scale_rows(self, rows: Indices, factors: Vector) -> None:
        scale = np.ones(len(self.c))
        scale[rows] = factors
        self.A.data *= scale[row_indices(self.A)]
        self.c *= scale

    def _eliminate(self, variables: Indices, equations: Indices) -> None:
        """Solve each equation for its variable, which no other equation holds."""
        if not len(variables):
            return
        rest, constants = self.A[equations], self.c[equations]
        rows = row_indices(rest)
        own = rest.indices == variables[rows]
        pivots = rest.data[own]
        self._note_lossless(np.abs(pivots) == 1)
        rest.data = np.where(own, 0.0, -rest.data / pivots[rows])
        self._scale_rows(equations, np.zeros(len(equations)))
        self.partner[equations] = UNUSED
        self._replace(variables, rest, -constants / pivots)

    def _replace(self, variables: Indices, rows: Matrix, constants: Vector) -> None:
        """Put ``rows @ x + constants`` wherever `variables` stand."""
        n = len(self.kept)
        self.kept[variables] = False
        spread = sp.eye_array(n, format="csr")[variables].T
        S, s = sp.diags_array(1.0 * self.kept, format="csr") + spread @ rows, spread @ constants
        self.c, self.t = self.c + self.A @ s, self.t + self.T @ s
        self.A, self.T = self.A @ S, self.T @ S
        self.A.eliminate_zeros()
