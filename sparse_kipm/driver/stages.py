"""What each stage of the linear plans does: it calls a method with what the attempt holds."""

from sparse_kipm.driver.attempt import LinearAttempt
from sparse_kipm.driver.conditions import NEAR_START
from sparse_kipm.methods.active_set import steps
from sparse_kipm.methods.active_set.dense_steps import dense_steps
from sparse_kipm.methods.active_set.free_boundary import track_free_boundary
from sparse_kipm.methods.anderson import accelerated_sweeps
from sparse_kipm.methods.certificates.search import seek_certificate
from sparse_kipm.methods.fallbacks.rounds import pass_folds, run_fallbacks
from sparse_kipm.methods.few_bounds import solve_condensed
from sparse_kipm.methods.interior.predictor_corrector import predictor_corrector
from sparse_kipm.methods.interior.safeguard import safeguarded_steps
from sparse_kipm.methods.multigrid.handover import factors_are_due
from sparse_kipm.methods.multigrid.iteration import guess_by_multigrid, solve_by_multigrid
from sparse_kipm.methods.paper.driver import run_paper_method
from sparse_kipm.methods.reducible.substitution import solve_by_blocks

#: The first interior point is enlarged by this for a dominant M, as a diffusion's x is much larger than q.
_DIFFUSION_SPREAD = 30.0
#: The two restarts enlarge it by these factors.
_RESTART_SPREAD = 10.0
_DISTANT_SPREAD = 1e5


def dense_active_set(attempt: LinearAttempt) -> None:
    """Take active-set steps with LAPACK on a dense or tiny M, before any presolve."""
    target, shared = attempt.target, attempt.shared
    start = target.last if target.x0 is None else target.x0
    near = dense_steps(target.verdict, shared.record, shared.limits, shared.options, start)
    if near is not None:
        target.x0, target.last = None, near


def sweeps(attempt: LinearAttempt) -> None:
    """Take projected Jacobi sweeps with Anderson acceleration, while they promise to beat a factorization."""
    target, shared = attempt.target, attempt.shared
    start = target.last if target.x0 is None else target.x0
    near = accelerated_sweeps(target.verdict, shared.record, shared.limits, shared.options.tol, start)
    if near is not None:
        target.x0, target.last = None, near


def blocks(attempt: LinearAttempt) -> None:
    """Solve the diagonal blocks of a block-triangular M one after the other."""
    attempt.decompose(solve_by_blocks(attempt.run, attempt.schedule))
    attempt.was_split = True


def test_start(attempt: LinearAttempt) -> None:
    """Test the known point, or else the point of the box that is nearest to zero."""
    if attempt.options.method == "auto":
        attempt.run.record.begin(steps.NAME)
    attempt.monitor.offer(attempt.run.problem.origin if attempt.start is None else attempt.start)
    attempt.start_error = attempt.monitor.error


def multigrid(attempt: LinearAttempt) -> None:
    """Solve by multigrid cycles. If the options name the linear algebra, they only guess the active set."""
    run, options = attempt.run, attempt.options
    start = attempt.start if attempt.start_error < NEAR_START else None
    if options.backend == "auto" and options.formulation != "block":
        if start is not None and factors_are_due(run, start):
            return
        guess = solve_by_multigrid(run, run.problem.origin if attempt.correcting else start)
    else:
        guess = None if attempt.correcting or start is not None else guess_by_multigrid(run)
    if guess is not None:
        attempt.start, attempt.start_error = guess, 0.0


def condensation(attempt: LinearAttempt) -> None:
    """Eliminate all variables without bounds at once, and solve the dense problem that is left."""
    attempt.decompose(solve_condensed(attempt.run, attempt.target.workspace))


def warm_active_set(attempt: LinearAttempt) -> None:
    """Take active-set steps from a point that is near the solution."""
    assert attempt.start is not None
    steps.steps_from_point(attempt.run, attempt.faces, attempt.start)


def free_boundary(attempt: LinearAttempt) -> None:
    """Find the free boundary of a diffusion or stiffness problem by active-set steps."""
    near = attempt.start is not None and attempt.start_error < NEAR_START
    # Later solves of a `Solver` would soon leave an envelope, so they analyze the whole matrix and keep that.
    with attempt.faces.envelopes(attempt.target.last is None):
        track_free_boundary(attempt.run, attempt.faces, attempt.start if near else None)


def interior_point(attempt: LinearAttempt) -> None:
    """Run the predictor-corrector, with its first point centred on x0 if there is one."""
    run = attempt.run
    attempt.faces.drop_envelope()
    spread = _DIFFUSION_SPREAD if run.system.traits.dominant else 1.0
    anchor = None if attempt.x0 is None else attempt.start
    attempt.not_monotone = predictor_corrector(run, spread=spread, anchor=anchor, first_run=True)


def safeguard(attempt: LinearAttempt) -> None:
    """Follow the central path in balanced units, with steps that keep the kernel's Psi under a threshold."""
    safeguarded_steps(attempt.run)


def homotopy(attempt: LinearAttempt) -> None:
    """Follow the central path through its turning points."""
    pass_folds(attempt.run)


def least_violation(attempt: LinearAttempt) -> None:
    """Search for a Farkas certificate, by minimizing the violation of the signs that s must have."""
    seek_certificate(attempt.run)


def pivoted_restart(attempt: LinearAttempt) -> None:
    """Run the predictor-corrector again from a wider point, with pivoting in the factorizations."""
    attempt.run.system.enable_pivoting()
    predictor_corrector(attempt.run, spread=_RESTART_SPREAD)


def distant_restart(attempt: LinearAttempt) -> None:
    """Run the predictor-corrector again from a very distant point, for a solution that lies far out."""
    attempt.run.system.enable_pivoting()
    predictor_corrector(attempt.run, spread=_DISTANT_SPREAD)


def lenient_certificate(attempt: LinearAttempt) -> None:
    """Accept a certificate that holds only up to the rounding of computed data."""
    attempt.monitor.accept_lenient_proof()


def fallbacks(attempt: LinearAttempt) -> None:
    """Try pivoting, homotopy, semismooth Newton and search in turn, for an M that is not P*(kappa)."""
    run_fallbacks(attempt.run)


def algorithm_1(attempt: LinearAttempt) -> None:
    """Run Algorithm 1 of the paper."""
    run_paper_method(attempt.run, attempt.x0)


def certificate_after_algorithm_1(attempt: LinearAttempt) -> None:
    """Search for a Farkas certificate after Algorithm 1 has ended without a solution."""
    seek_certificate(attempt.run)
    if not attempt.monitor.done:
        attempt.monitor.accept_lenient_proof()


def refinement(attempt: LinearAttempt) -> None:
    """Correct a point on its own active set, from an exact residual and with the factors at hand."""
    steps.steps_from_point(attempt.run, attempt.faces, attempt.run.problem.origin)
