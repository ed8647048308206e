"""When each stage of the linear plans is worth trying."""

from sparse_kipm.driver.attempt import LinearAttempt
from sparse_kipm.methods import anderson
from sparse_kipm.methods.active_set import dense_steps
from sparse_kipm.methods.few_bounds import few_bounded
from sparse_kipm.newton.structure import is_banded
from sparse_kipm.newton.traits import is_dense

#: A start with a scaled residual below this is near enough to suggest the active set.
NEAR_START = 0.1
#: Below this many variables, steps from a poor start cost too little to be worth avoiding.
_SMALL = 100
#: From this many variables on, multigrid takes less time than the factorizations of a planar mesh.
_MULTIGRID_SIZE = 8_000


def dense_or_tiny(attempt: LinearAttempt) -> bool:
    """M is dense or tiny, and the options leave the linear algebra to LAPACK."""
    options = attempt.options
    by_lapack = options.formulation != "block" and options.backend in ("auto", dense_steps.BACKEND)
    return attempt.job.first and by_lapack and is_dense(attempt.target.verdict.problem.M)


def large_diffusion(attempt: LinearAttempt) -> bool:
    """M is large, has mostly negative entries beside a positive diagonal, and is no narrow band."""
    M, traits = attempt.run.problem.M, attempt.run.system.traits
    if attempt.options.method != "auto" or M.shape[0] < _MULTIGRID_SIZE or is_dense(M):
        return False
    return bool((traits.diagonal > 0).all()) and not is_banded(M) and traits.diffusive


def sparse_with_positive_diagonal(attempt: LinearAttempt) -> bool:
    """M is sparse, not a band, large enough for a factorization to matter, and has a positive diagonal."""
    options = attempt.options
    free_hand = options.formulation != "block" and options.backend in ("auto", anderson.BACKEND)
    return attempt.job.first and free_hand and anderson.suits(attempt.target.verdict.problem)


def blocks_are_cheaper(attempt: LinearAttempt) -> bool:
    """M is block triangular, no point near the solution is known, and the blocks cost less than the whole."""
    near = attempt.start is not None and attempt.start_error < NEAR_START
    traits = attempt.run.system.traits
    # The search for blocks would take as long as a factorization of a dominant band, which needs only a few.
    cheap = traits.dominant and is_banded(traits.M)
    return not (attempt.correcting or near or cheap) and attempt.schedule.pays


def reducible_and_not_yet_split(attempt: LinearAttempt) -> bool:
    """M is block triangular, and its blocks have not been tried. Their handicaps multiply in the whole."""
    return not attempt.was_split and attempt.schedule.reducible


def few_bounds(attempt: LinearAttempt) -> bool:
    """Few variables have a bound, and M is a stiffness matrix that is not diagonally dominant."""
    traits = attempt.run.system.traits
    if attempt.correcting or attempt.options.formulation == "block" or traits.dominant:
        return False
    return few_bounded(attempt.run.problem) is not None and traits.stiff


def start_is_near(attempt: LinearAttempt) -> bool:
    """A point near the solution is known. A dominant M takes such a point to the free-boundary stage."""
    return _has_useful_start(attempt) and not attempt.run.system.traits.dominant


def dominant_or_stiff(attempt: LinearAttempt) -> bool:
    """M is diagonally dominant, or a sparse stiffness matrix for which no useful start is known."""
    if attempt.options.method != "auto":
        return False
    traits = attempt.run.system.traits
    return traits.dominant or (not _has_useful_start(attempt) and traits.stiff and not is_dense(traits.M))


def not_monotone(attempt: LinearAttempt) -> bool:
    """The direction of a short step has shown that M is not monotone."""
    return attempt.not_monotone


def more_than_rounding_left(attempt: LinearAttempt) -> bool:
    """The best point is not yet right to rounding, which no other method could improve on."""
    return not attempt.only_rounding_left


def runs_until_tol(attempt: LinearAttempt) -> bool:
    """Algorithm 1 was not told by `eps` where to end, so ending without a solution suggests there is none."""
    return attempt.options.eps is None


def _has_useful_start(attempt: LinearAttempt) -> bool:
    return attempt.start is not None and (attempt.start_error < NEAR_START or attempt.run.problem.n < _SMALL)
