"""Which kernel and which threshold serve the predictor-corrector's safeguard best.

Each cell has the problems that `method="predictor-corrector"` solves, and the geometric mean of its
factorizations over all problems. Without files, the problems are seeded ones from `sk.models`.
"""

import argparse
import math
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path
from unittest.mock import patch

import sparse_kipm as sk
from benchmarks import measure, public
from kipm_backends.switches import switched_off
from sparse_kipm.methods.interior import safeguard

KERNELS = ("exponential", "exponential:2", "logarithmic", "self-regular:3", "linear-growth")
#: The thresholds for Psi as multiples of the number of bounds. None stands for no safeguard at all.
THRESHOLDS = (0.01, 0.1, 1.0, 10.0, math.inf, None)


def generated(seeds: range) -> Iterator[sk.Problem]:
    for seed in seeds:
        yield sk.models.discounted_game(100, seed=seed)
        yield sk.models.discounted_game(100, discount=0.99999, seed=1000 + seed)
        yield sk.models.odd_cycle(1001, seed=seed)
        yield sk.models.block_triangular(300, seed=seed)
        yield sk.models.pivoted_monotone(100, seed=seed)
        yield sk.models.rescaled_monotone(500, seed=seed)


def cell(problems: Sequence[sk.Problem], kernel: str, threshold: float | None) -> str:
    off = {None: ("safeguard", "early-handover"), math.inf: ("kernel-neighbourhood",)}.get(threshold, ())
    with switched_off(*off), patch.object(safeguard, "THRESHOLD", safeguard.THRESHOLD if off else threshold):
        results = [sk.solve(problem, method="predictor-corrector", kernel=kernel) for problem in problems]
    mean = statistics.geometric_mean(max(result.factorizations, 1) for result in results)
    return f"{sum(result.success for result in results)}; {mean:.1f}"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "paths", nargs="*", type=Path, metavar="PATH", help=".npz problems, or folders of them"
    )
    parser.add_argument("--largest", type=float, default=math.inf, help="skip files with more nonzeros")
    parser.add_argument("--seeds", type=int, nargs=2, default=(10, 15), metavar=("FIRST", "END"))
    parser.add_argument("--kernels", nargs="+", default=KERNELS)
    parser.add_argument("--default-only", action="store_true", help="only the threshold that the solver uses")
    args = parser.parse_args(arguments)
    if args.paths:
        problems = [public.workload(path).problem for path in public.files(args.paths, 0, args.largest)]
    else:
        problems = list(generated(range(*args.seeds)))
    thresholds = (safeguard.THRESHOLD, None) if args.default_only else THRESHOLDS
    names = {None: "No safeguard", math.inf: "No threshold"}
    print(f"{len(problems)} problems")
    measure.print_table(
        ["Kernel", *(names.get(threshold) or f"{threshold:g} n" for threshold in thresholds)],
        (
            (kernel, *(cell(problems, kernel, threshold) for threshold in thresholds))
            for kernel in args.kernels
        ),
    )


if __name__ == "__main__":
    main()
