"""Exact sparse Jacobians of a function that is written with ``jax.numpy``, by way of asdex.

asdex reads the pattern from the traced program, so it holds at every point and on both sides of a branch.
Double precision is switched on only around each call, which leaves the rest of the program as it was.
"""

import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Matrix, Vector

#: Up to this many variables, a function whose pattern asdex cannot read is differentiated as dense.
_MAX_DENSE = 2_000


def libraries() -> tuple[Any, Any]:
    """JAX and asdex, which are imported only when they are asked for."""
    try:
        return import_module("jax"), import_module("asdex")
    except ImportError as error:
        raise ImportError(
            f'jac="jax" needs JAX and asdex ({error}): pip install "sparse-kipm[jax]"'
        ) from None


class JaxFunction:
    """``fun(params, x)`` for a flat x. `sparsity` serves where asdex cannot read the pattern.

    Parameters that are floats are arguments of the compiled Jacobian. All others are constants in it, and
    a change of one of those compiles it again.
    """

    def __init__(self, fun: Callable[[dict[str, Any], Any], Any], sparsity: Matrix | None) -> None:
        self._fun, self._sparsity = fun, sparsity
        self._jax, self._asdex = libraries()
        self._compiled: Callable[..., Any] | None = None
        self._constants: dict[str, Any] = {}
        #: False once the function has needed the value of a float, as in ``if tariff > 0``.
        self._tracing = True

    def value(self, params: dict[str, Any], x: Vector) -> Any:
        convert = self._jax.numpy.asarray
        with self._jax.enable_x64(True):
            arrays = {name: convert(v) for name, v in params.items() if _is_float(v) and np.ndim(v)}
            return np.asarray(self._fun(params | arrays, convert(x)))

    def forget(self) -> None:
        """Compile again at the next Jacobian, since a constant may have been changed in place."""
        self._compiled = None

    def jacobian(self, params: dict[str, Any], x: Vector) -> Matrix:
        errors = self._jax.errors
        with self._jax.enable_x64(True):
            try:
                return self._jacobian(params, x)
            except (errors.JAXTypeError, errors.JAXIndexError) as error:
                if self._tracing and any(map(_is_float, params.values())):
                    self._tracing, self._compiled = False, None
                    return self.jacobian(params, x)
                raise InputError(
                    'JAX cannot trace fun. With jac="jax" it must use jax.numpy in place of numpy and math, '
                    f"and jnp.where in place of an if on x; or leave jac out. {str(error).splitlines()[0]}"
                ) from error

    def _jacobian(self, params: dict[str, Any], x: Vector) -> Matrix:
        traced = {name: np.asarray(v, float) for name, v in params.items() if self._tracing and _is_float(v)}
        constants = {name: value for name, value in params.items() if name not in traced}
        same = constants.keys() == self._constants.keys() and all(
            value is self._constants[name] for name, value in constants.items()
        )
        if self._compiled is None or not same:
            self._compiled, self._constants = self._compile(x, traced, constants), constants
        J = self._compiled(x, traced)
        rows, columns = np.asarray(J.indices).T
        return sp.csr_array((np.array(J.data, dtype=float), (rows, columns)), shape=J.shape)

    def _compile(self, x: Vector, traced: dict[str, Any], constants: dict[str, Any]) -> Callable[..., Any]:
        def fun(x: Any, traced: dict[str, Any]) -> Any:
            return self._fun(constants | traced, x)

        asdex = self._asdex
        try:
            found = asdex.jacobian_sparsity(fun, x, traced)
            rows, columns = found.rows, found.cols
        except NotImplementedError as error:
            if self._sparsity is None and len(x) > _MAX_DENSE:
                raise InputError(
                    f"asdex cannot read the pattern of fun; give jac_sparsity, or leave jac out. {error}"
                ) from error
            entries = sp.coo_array(np.ones((len(x), len(x))) if self._sparsity is None else self._sparsity)
            rows, columns = entries.row, entries.col
        pattern = asdex.SparsityPattern.from_coo(rows, columns, (len(x), len(x)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", asdex.DenseColoringWarning)
            colouring = asdex.jacobian_coloring_from_sparsity(pattern)

        def jacobian(x: Any, traced: dict[str, Any]) -> Any:
            return asdex.jacobian_from_coloring(lambda x: fun(x, traced), colouring)(x)

        compiled: Callable[..., Any] = self._jax.jit(jacobian)
        return compiled


def _is_float(value: Any) -> bool:
    """Whether the value is a float or a plain array of floats."""
    plain = hasattr(value, "__array_namespace__") or isinstance(value, np.ndarray | np.generic)
    return isinstance(value, float) or (plain and value.dtype.kind == "f")
