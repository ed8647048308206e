"""Iterative refinement, accelerated by generalized conjugate residuals."""

from collections.abc import Callable

import numpy as np

from sparse_kipm.inputs.arrays import Vector, largest

Operator = Callable[[Vector], Vector]

#: A step that leaves more than this share of the residual has reached the rounding error or a singularity.
_MAX_RESIDUAL_RATIO = 0.8


def refine(
    multiply: Operator, approximate: Operator, rhs: Vector, x: Vector, r: Vector, tolerance: float, steps: int
) -> tuple[Vector, Vector]:
    """Improve x, whose residual is r, until no entry of r exceeds `tolerance`; return both.

    `approximate` solves with a shifted or inexact matrix. Its error is large on few eigenvectors. Plain
    refinement converges linearly on those, while this Krylov method removes about one of them in each step.
    """
    found: list[tuple[Vector, Vector]] = []
    norm = np.linalg.norm(r)
    for _ in range(steps):
        if not largest(r) > tolerance:
            break
        direction = approximate(r)
        image = multiply(direction)
        for old_direction, old_image in found:
            overlap = image @ old_image
            direction, image = direction - overlap * old_direction, image - overlap * old_image
        length = np.linalg.norm(image)
        if not 0 < length < np.inf:
            break
        direction, image = direction / length, image / length
        found.append((direction, image))
        trial = x + (r @ image) * direction
        trial_r = rhs - multiply(trial)
        trial_norm = np.linalg.norm(trial_r)
        if not trial_norm < _MAX_RESIDUAL_RATIO * norm:
            break
        x, r, norm = trial, trial_r, trial_norm
    return x, r
