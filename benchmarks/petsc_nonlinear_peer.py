"""Solve the model in FILE with PETSc's METHOD and MUMPS, and write the answer over FILE.

`nonlinear.petsc` runs this under Debian's own interpreter: python3 petsc_nonlinear_peer.py FILE METHOD.
"""

import sys
import time
from dataclasses import fields

import nonlinear_terms
import numpy as np
from petsc4py import PETSc


def main(path: str, method: str) -> None:
    model = dict(np.load(path))
    n, kind = len(model["q"]), getattr(nonlinear_terms, str(model["terms"]))
    terms = kind(*(model[field.name] for field in fields(kind)))
    linear_part, frame = (
        [model[f"{name}_{part}"] for part in ("indptr", "indices", "data")] for name in ("M", "frame")
    )
    M, J = (PETSc.Mat().createAIJ((n, n), csr=tuple(arrays)) for arrays in (linear_part, frame))
    bounds = (np.clip(model[name], PETSc.NINFINITY, PETSc.INFINITY) for name in ("x0", "lb", "ub"))
    x, lb, ub = (PETSc.Vec().createWithArray(vector) for vector in bounds)

    def inside(point):
        """The semismooth method leaves the box, outside which a power may be undefined."""
        return np.maximum(point.array_r, model["lb"]) if kind is nonlinear_terms.Powers else point.array_r

    def function(_, point, out):
        M.multAdd(point, PETSc.Vec().createWithArray(model["q"] + terms.value(inside(point))), out)

    def jacobian(_, point, out, __):
        slopes = np.bincount(model["slots"], terms.slopes(inside(point)), len(frame[2]))
        out.setValuesCSR(frame[0], frame[1], frame[2] + slopes)
        out.assemble()

    start = time.perf_counter()
    newton = PETSc.SNES().create()
    newton.setType(method)
    newton.setFunction(function, x.duplicate())
    newton.setJacobian(jacobian, J)
    newton.setVariableBounds(lb, ub)
    newton.setTolerances(rtol=0.0, atol=1e-8, stol=0.0, max_it=1000)
    linear = newton.getKSP()
    linear.setType("preonly")
    linear.getPC().setType("lu")
    linear.getPC().setFactorSolverType("mumps")
    PETSc.Options()["mat_mumps_icntl_14"] = 200  # Zeros on the diagonal delay pivots, which takes memory.
    newton.solve(None, x)
    np.savez(path, seconds=time.perf_counter() - start, x=x.getArray())


if __name__ == "__main__":
    main(*sys.argv[1:])
