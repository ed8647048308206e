"""Problems in .npz files, such as the public collections. docs/robustness.md describes their form."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import sparse_kipm as sk
from benchmarks.workloads import Workload

#: A matrix that is symmetric up to this share of its largest entry is given to the peers as a QP.
_ASYMMETRY = 1e-6


class Stored(NamedTuple):
    """The content of a file, read without the solver's own reader."""

    data: tuple[sp.csr_array, np.ndarray, np.ndarray, np.ndarray]
    infeasible: bool
    primal: int | None


def files(paths: Iterable[Path], smallest: float = 0, largest: float = np.inf) -> list[Path]:
    """These files, and those in and below these folders, whose count of nonzeros is within the limits."""
    found = []
    for path in paths:
        if not path.exists():
            raise SystemExit(f"{path} does not exist.")
        found += sorted(path.rglob("*.npz")) if path.is_dir() else [path]
    if chosen := [path for path in found if smallest <= _nonzeros(path) <= largest]:
        return chosen
    raise SystemExit("There is no .npz problem of that size there.")


def read(path: Path) -> Stored:
    M = sp.csr_array(sp.load_npz(path), dtype=float)
    with np.load(path) as arrays:
        q = arrays["q"].astype(float)
        lb, ub = (
            np.full(len(q), arrays.get(key, default), float) for key, default in (("lb", 0), ("ub", np.inf))
        )
        primal, infeasible = arrays.get("n_primal"), bool(arrays.get("infeasible", False))
    if primal is None and abs(M - M.T).max() <= _ASYMMETRY * abs(M).max():
        primal = len(q)
    return Stored((M, q, lb, ub), infeasible, None if primal is None else int(primal))


def workload(path: Path) -> Workload:
    stored = read(path)
    return Workload(path.stem, sk.Problem(*stored.data), stored.primal)


def _nonzeros(path: Path) -> int:
    with np.load(path) as arrays:
        if not {"data", "q"} <= {*arrays}:
            raise SystemExit(f"{path} is not a problem as sparse_kipm.write saves it.")
        return arrays["data"].size
