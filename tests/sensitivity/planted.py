"""Seeded problems with a planted, strictly complementary solution, so that derivatives are known."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import sparse_kipm as sk


@dataclass
class Planted:
    """M, x and the free set in natural units. The user's x is x * columns, and the user's s is s * rows."""

    M: sp.csr_array
    x: np.ndarray
    free: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    problem: sk.Problem

    def errors(self, solver, random):
        """The relative errors of a derivative and an adjoint, in the worse of natural and user's units."""
        dq, weights = random.normal(size=(2, len(self.x)))
        dM = self.M.copy()
        dM.data = dM.data * random.normal(size=dM.nnz)
        dx, gradient = np.zeros((2, len(dq)))
        if self.free.any():
            factors = splu(self.M[self.free][:, self.free].tocsc())
            dx[self.free] = -factors.solve((dq + dM @ self.x)[self.free])
            gradient[self.free] = -factors.solve(weights[self.free], "T")
        found = solver.derivative(self.rows * dq, in_units(dM, self.rows, self.columns))
        back = solver.adjoint(weights / self.columns)
        return max(
            *(relative(found / self.columns * unit, dx * unit) for unit in (1, self.columns)),
            *(relative(back * self.rows / unit, gradient / unit) for unit in (1, self.rows)),
        )


def relative(found, true):
    return np.abs(found - true).max() / (np.abs(true).max() or 1.0)


def in_units(M, rows, columns):
    return sp.csr_array(sp.diags_array(rows) @ M @ sp.diags_array(1 / columns))


def plant(M, free, random, spread=0.0, symmetric_units=False, lb=None):
    """Units range over `spread` powers of ten either way. Some variables are fixed or at their most."""
    M, n = sp.csr_array(M), len(free)
    kind = random.choice(["lower", "upper", "fixed"], n, p=[0.7, 0.2, 0.1])
    x = np.where(free | (kind == "upper"), random.uniform(0.5, 2, n), 0.0)
    s = np.where(free, 0.0, random.uniform(0.5, 2, n) * np.where(kind == "upper", -1, 1))
    ub = np.where(free | (kind == "lower"), np.inf, x)
    lb = np.where(free & (kind == "fixed"), -np.inf, 0.0) if lb is None else lb
    rows, columns = 10 ** random.uniform(-spread, spread, (2, n))
    rows = 1 / columns if symmetric_units else rows
    problem = sk.Problem(in_units(M, rows, columns), rows * (s - M @ x), lb * columns, ub * columns)
    return Planted(M, x, free, rows, columns, problem)


def program(n, random, curvature):
    """The KKT matrix of a linear or quadratic program, and a free set on which it is regular."""
    m = max(1, n // 2)
    A = random.normal(size=(m, n)) * (random.random((m, n)) < 4 / n)
    binding = random.integers(1, m + 1)
    A[:binding, :binding] += np.diag(1 + np.abs(A[:binding, :binding]).sum(axis=1))
    Q = np.diag(random.uniform(0.5, 2, n)) * curvature
    basic = (np.arange(n) < binding) | (curvature * random.random(n) > 0.5)
    return np.block([[Q, -A.T], [A, np.zeros((m, m))]]), np.r_[basic, np.arange(m) < binding]


def small(kind, random):
    n = int(random.integers(2, 40))
    if kind in ("lp", "qp"):
        return program(n, random, kind == "qp")
    A = random.normal(size=(n, n)) * (random.random((n, n)) < 0.3)
    M = {
        "symmetric": A @ A.T + 0.1 * np.eye(n),
        "monotone": A - A.T + 0.1 * np.eye(n),
        "dominant": A + np.diag(np.abs(A).sum(axis=1) + 0.1),
    }[kind]
    return M, random.random(n) < 0.6


KINDS = ["lp", "qp", "symmetric", "monotone", "dominant"]
