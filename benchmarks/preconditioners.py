"""The diagonal, a spanning forest and incomplete LU factors, on the Newton matrices of network problems."""

import argparse
import time
from collections.abc import Callable, Iterator
from unittest.mock import patch

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg, gmres, spilu

import sparse_kipm as sk
from benchmarks import measure, networks
from kipm_backends import krylov
from kipm_backends.common.forest import forest_preconditioner

_MAX_STEPS = 1_000


def newton_matrices(problem: sk.Problem) -> list[sp.csr_array]:
    """Those that the predictor-corrector gives to the backend, scaled to a unit diagonal."""
    seen, factorize = [], krylov._Preconditioned.factorize

    def recording(factors: krylov._Preconditioned, values: np.ndarray) -> None:
        factorize(factors, values)
        scale = sp.diags_array(factors._matrix.diagonal() ** -0.5)
        seen.append(sp.csr_array(scale @ factors._matrix @ scale))

    with patch.object(krylov._Preconditioned, "factorize", recording):
        measure.checked(problem, sk.solve(problem, backend="krylov", method="predictor-corrector"))
    return seen


def incomplete_lu(A: sp.csr_array) -> LinearOperator:
    factors = spilu(A.tocsc(), drop_tol=1e-2, fill_factor=2, permc_spec="NATURAL", diag_pivot_thresh=0)
    return LinearOperator(A.shape, factors.solve)


def cost_of(A: sp.csr_array, build: Callable[[sp.csr_array], LinearOperator | None], symmetric: bool) -> str:
    """The steps and the milliseconds, with the set-up, that reduce the residual by 1e-7."""
    steps, start = [], time.process_time()
    operator = LinearOperator(A.shape, lambda x: (steps.append(1), A @ x)[1], dtype=float)
    rhs = A @ np.sin(np.arange(A.shape[0])) + 1e-3 * np.cos(np.arange(A.shape[0]))
    method, limit = (
        (cg, _MAX_STEPS) if symmetric and build is not incomplete_lu else (gmres, _MAX_STEPS // 20)
    )
    failed = method(operator, rhs, rtol=1e-7, maxiter=limit, M=build(A))[1]
    return f"{'over ' * bool(failed)}{len(steps)} steps, {1e3 * (time.process_time() - start):.0f} ms"


def rows(n: int) -> Iterator[list[str]]:
    for kind in (networks.world_trade, networks.public_goods, networks.rivalry):
        matrices, symmetric = newton_matrices(kind(n)), kind is not networks.rivalry
        for phase, A in (("early", matrices[1]), ("late", matrices[-3])):
            forest = cost_of(A, forest_preconditioner, True) if symmetric else ""
            diagonal, incomplete = (cost_of(A, build, symmetric) for build in (lambda A: None, incomplete_lu))
            yield [f"{kind.__name__.replace('_', '-')}, {phase}", diagonal, forest, incomplete]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=8_000)
    measure.print_table(
        ["Newton matrix", "Diagonal", "Forest", "Incomplete LU"], rows(parser.parse_args().nodes)
    )
