"""The solvers that users have today, each given the problem in its best form.

A peer is a function that builds its input from a problem and returns the part to be timed.
That returns x, or None if the peer reports that there is no solution.
"""

import glob
import importlib.util
import itertools
import os
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import sparse_kipm as sk
from sparse_kipm.inputs.arrays import Matrix, Vector
from sparse_kipm.methods.fallbacks.basis import with_full_diagonal

Timed = Callable[[], Vector | None]

#: A matrix with more than this share of nonzeros is given to a peer's dense solver.
_DENSE = 0.3
_LEMKE_SIZE = 3000
#: The module that each peer needs.
_MODULES = {"PIQP": "piqp", "Clarabel": "clarabel", "HiGHS": "highspy", "HiPO": "highspy_extras"}
#: Undamped Jacobi sweeps need not converge where a row only just balances its diagonal.
_DAMPING = 0.9
_SWEEP_TOLERANCE = 1e-8


def suits(name: str, problem: sk.Problem, primal: int | None) -> bool:
    """Whether the peer is installed and can be given this problem."""
    one_sided = np.isfinite(problem.lb).all() and np.isinf(problem.ub).all()
    if name == "Lemke":
        return one_sided and problem.n <= _LEMKE_SIZE and importlib.util.find_spec("quantecon") is not None
    if name in ("policy loop", "sweeps"):
        return bool((problem.M.diagonal() > 0).all())
    if name in _MODULES and importlib.util.find_spec(_MODULES[name]) is None:
        return False
    if name == "HiGHS":  # Its simplex method takes only an LP.
        return primal is not None and not (
            problem.M[:primal, :primal].count_nonzero() or problem.M.diagonal().any()
        )
    return one_sided and petsc_installed() if name.startswith("PETSc") else primal is not None or one_sided


@dataclass
class QP:
    """min u'Pu/2 + c'u with ``lower <= A u <= upper`` and ``lb <= u <= ub``.

    The LCP's x is the first `primal` entries of u, followed by the rows' multipliers.
    """

    P: Matrix
    c: Vector
    A: Matrix
    lower: Vector
    upper: Vector
    lb: Vector
    ub: Vector
    primal: int
    n: int

    def answer(self, u: Vector, multipliers: Vector) -> Vector:
        return np.concatenate([np.asarray(u)[: self.primal], multipliers])[: self.n]


def as_qp(problem: sk.Problem, primal: int | None) -> QP:
    """The native QP of the first `primal` variables, else min (x - lb)'(Mx + q) with Mx + q >= 0."""
    M, q, lb, ub, n = problem.M.copy(), problem.q.copy(), problem.lb.copy(), problem.ub.copy(), problem.n
    if primal is None:
        return QP(M + M.T, q - M.T @ lb, M, -q, np.full(n, np.inf), lb, ub, n, n)
    # A diagonal entry b beside a multiplier is a slack in its row that costs slack^2 / 2b.
    elastic = M.diagonal()[primal:]
    slack = np.flatnonzero(elastic)
    P = sp.block_diag([M[:primal, :primal], sp.diags_array(1 / elastic[slack])], format="csr")
    A = sp.hstack([M[primal:, :primal], sp.eye_array(n - primal, format="csr")[:, slack]], format="csr")
    endless = np.full(len(slack), np.inf)
    return QP(
        P,
        np.concatenate([q[:primal], np.zeros(len(slack))]),
        A,
        np.where(np.isinf(ub[primal:]), -q[primal:], -np.inf),
        np.where(np.isinf(lb[primal:]), -q[primal:], np.inf),
        np.concatenate([lb[:primal], -endless]),
        np.concatenate([ub[:primal], endless]),
        primal,
        n,
    )


def piqp(problem: sk.Problem, primal: int | None, tight: bool = False) -> Timed:
    import piqp

    qp = as_qp(problem, primal)
    equal = qp.lower == qp.upper
    dense, parts = _is_dense(problem.M), (sp.triu(qp.P), qp.A[equal], qp.A[~equal])
    P, A, G = (part.toarray(order="F") if dense else sp.csc_matrix(part) for part in parts)

    def run() -> Vector | None:
        solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
        if tight:
            solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-9
            solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-13
        solver.setup(P, qp.c, A, qp.lower[equal], G, qp.lower[~equal], qp.upper[~equal], qp.lb, qp.ub)
        if solver.solve() in (piqp.PIQP_PRIMAL_INFEASIBLE, piqp.PIQP_DUAL_INFEASIBLE):
            return None
        multipliers = np.empty(len(equal))
        multipliers[equal], multipliers[~equal] = -solver.result.y, solver.result.z_l - solver.result.z_u
        return qp.answer(solver.result.x, multipliers)

    return run


def clarabel(problem: sk.Problem, primal: int | None, tight: bool = False) -> Timed:
    import clarabel

    qp = as_qp(problem, primal)
    rows = sp.vstack([qp.A, sp.eye_array(len(qp.c))], format="csr")
    lower, upper = np.concatenate([qp.lower, qp.lb]), np.concatenate([qp.upper, qp.ub])
    equal = lower == upper
    sides = [
        np.flatnonzero(side) for side in (equal, np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal)
    ]
    picked, signs = np.concatenate(sides), np.repeat([1.0, 1.0, -1.0], [len(side) for side in sides])
    A = sp.csc_matrix(sp.diags_array(signs) @ rows[picked])
    b = signs * np.where(signs > 0, upper[picked], lower[picked])
    P = sp.csc_matrix(sp.triu(qp.P))
    cones = [clarabel.ZeroConeT(len(sides[0])), clarabel.NonnegativeConeT(len(b) - len(sides[0]))]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    if tight:
        settings.tol_feas, settings.tol_gap_abs, settings.tol_gap_rel = 1e-10, 1e-12, 1e-12

    def run() -> Vector | None:
        solution = clarabel.DefaultSolver(P, qp.c, A, b, cones, settings).solve()
        if "Infeasible" in str(solution.status):
            return None
        multipliers = np.bincount(picked, -signs * np.array(solution.z), minlength=len(lower))
        return qp.answer(solution.x, multipliers[: len(qp.lower)])

    return run


def highs(problem: sk.Problem, primal: int | None, tight: bool = False, solver: str = "choose") -> Timed:
    """HiGHS with its own choice of method, which for an LP is the dual simplex."""
    import highspy

    qp, model = as_qp(problem, primal), highspy.HighsModel()
    A, lower_triangle = sp.csc_array(qp.A), sp.csc_array(sp.tril(qp.P))
    lower_triangle.eliminate_zeros()
    program = model.lp_
    program.num_row_, program.num_col_ = A.shape
    program.col_cost_, program.col_lower_, program.col_upper_ = qp.c, qp.lb, qp.ub
    program.row_lower_, program.row_upper_ = qp.lower, qp.upper
    for theirs, ours in ((program.a_matrix_, A), (model.hessian_, lower_triangle)):
        if ours is A or ours.nnz:
            theirs.start_, theirs.index_, theirs.value_ = ours.indptr, ours.indices, ours.data
    model.hessian_.dim_ = len(qp.c) if lower_triangle.nnz else 0
    tolerances = ("primal_feasibility_tolerance", "dual_feasibility_tolerance", "ipm_optimality_tolerance")
    options = {"output_flag": False, "solver": solver} | dict.fromkeys(tolerances if tight else (), 1e-10)
    statuses = highspy.HighsModelStatus

    def run() -> Vector | None:
        session = highspy.Highs()
        for name, value in options.items():
            session.setOptionValue(name, value)
        session.passModel(model)
        session.run()
        if session.getModelStatus() in (
            statuses.kInfeasible,
            statuses.kUnbounded,
            statuses.kUnboundedOrInfeasible,
        ):
            return None
        solution = session.getSolution()
        return (
            qp.answer(solution.col_value, solution.row_dual)
            if solution.value_valid
            else np.full(qp.n, np.nan)
        )

    return run


def hipo(problem: sk.Problem, primal: int | None, tight: bool = False) -> Timed:
    """The interior-point method of HiGHS, for LPs and QPs."""
    return highs(problem, primal, tight, "hipo")


def sweeps(problem: sk.Problem, primal: int | None) -> Timed:
    """Projected Jacobi sweeps, as people write them by hand. They go on until they converge or blow up."""
    M = problem.M.toarray() if _is_dense(problem.M) else problem.M
    q, lb, ub = problem.q, problem.lb, problem.ub

    def run() -> Vector:
        x, step = np.clip(0.0, lb, ub), _DAMPING / M.diagonal()
        with np.errstate(all="ignore"):
            for count in itertools.count():
                s = M @ x + q
                # The test costs as much as a sweep, so it is made in every tenth.
                if (
                    count % 10 == 0
                    and not _SWEEP_TOLERANCE < np.abs(np.clip(s, x - ub, x - lb)).max() < np.inf
                ):
                    break
                x = np.clip(x - step * s, lb, ub)
        return x

    return run


def policy_loop(
    M: Matrix | np.ndarray, q: Vector, x: Vector, lb: Vector | float = 0.0, ub: Vector | float = np.inf
) -> Vector:
    """Policy iteration from x, as people write it by hand. It ends when an active set comes up again."""
    solve, diagonal, seen = spsolve if sp.issparse(M) else np.linalg.solve, M.diagonal(), set()
    while np.isfinite(x).all():
        guess = x - (M @ x + q) / diagonal
        low, high = guess <= lb, (guess >= ub) & (guess > lb)
        if (key := hash((low.tobytes(), high.tobytes()))) in seen:
            break
        seen.add(key)
        x, free = np.where(low, lb, np.where(high, ub, 0.0)), np.flatnonzero(~low & ~high)
        if len(free):
            with warnings.catch_warnings(action="ignore"):
                x[free] = solve(M[free][:, free], -(M @ x + q)[free])
    return x


def policy(problem: sk.Problem, primal: int | None) -> Timed:
    M, lb, ub = problem.M.toarray() if _is_dense(problem.M) else problem.M, problem.lb, problem.ub
    return lambda: policy_loop(M, problem.q, np.clip(0.0, lb, ub), lb, ub)


def lemke(problem: sk.Problem, primal: int | None) -> Timed:
    """QuantEcon's dense pivoting."""
    from quantecon.optimize import lcp_lemke

    M, q = problem.M.toarray(), problem.q + problem.M @ problem.lb
    lcp_lemke(np.eye(2), -np.ones(2))  # The first call compiles it.
    return lambda: problem.lb + lcp_lemke(M, q).z


def _is_dense(M: Matrix) -> bool:
    return M.nnz > _DENSE * M.shape[0] ** 2


def petsc(problem: sk.Problem, method: str, cap: float) -> tuple[float, Vector | None] | None:
    """Seconds and the answer from Debian's petsc4py, which has its own interpreter; None if over `cap`.

    There is no answer if PETSc ends with an error of its own.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "exchange.npz")
        M = with_full_diagonal(problem.M)  # PETSc adds to the diagonal in place.
        indices, indptr = M.indices.astype(np.int32), M.indptr.astype(np.int32)
        np.savez(path, data=M.data, indices=indices, indptr=indptr, q=problem.q + M @ problem.lb)
        start = time.perf_counter()
        try:
            debian_python(
                [str(Path(__file__).with_name("petsc_peer.py")), str(path), method], cap + 2, check=True
            )
        except subprocess.TimeoutExpired:
            return None
        except subprocess.CalledProcessError as failure:
            if b"PETSc.Error" not in failure.stderr:
                raise
            return time.perf_counter() - start, None
        with np.load(path) as answer:
            return float(answer["seconds"]), problem.lb + answer["x"]


@cache
def petsc_installed() -> bool:
    return (
        bool(_petsc_folders()) and debian_python(["-c", "import petsc4py"], 60, check=False).returncode == 0
    )


def _petsc_folders() -> list[str]:
    return sorted(glob.glob("/usr/lib/petscdir/*/*-real"))


def debian_python(arguments: list[str], seconds: float, check: bool) -> Any:
    folder = _petsc_folders()[-1]
    packages = f"{folder}/lib/python3/dist-packages"
    environment = {**os.environ, "PETSC_DIR": folder, "PYTHONPATH": packages, "OPENBLAS_NUM_THREADS": "1"}
    command = ["/usr/bin/python3", *arguments]
    return subprocess.run(command, env=environment, timeout=seconds, check=check, capture_output=True)
