"""Formulations that hand the backend a smaller or sparser matrix than M + diag(d)."""

from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.newton.elimination.low_rank import with_aggregates
from sparse_kipm.newton.elimination.selection import in_levels
from sparse_kipm.newton.formulations import Formulation
from sparse_kipm.newton.structure import Pattern


def eliminated(
    pattern: Pattern, signs: Vector | None, d: Vector, *, thorough: bool, one_level: bool = False
) -> Formulation | None:
    """Return the formulation that pays for a typical diagonal `d`, or None if M is best factorized as it is.

    `signs` makes the rows symmetric, if given. A `thorough` analysis is one for many factorizations.
    `one_level` stops after the first diagonal block.
    """
    aggregated = with_aggregates(pattern, signs is not None, d) if thorough and not one_level else None
    return aggregated or in_levels(pattern, signs, d, thorough=thorough, one_level=one_level)
