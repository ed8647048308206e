"""The user's functions as functions of one flat vector, for given parameters."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.jacobians.autodiff import JaxFunction, libraries
from sparse_kipm.parametric import parameters
from sparse_kipm.parametric.blocks import Layout
from sparse_kipm.parametric.parameters import Parameter, Parameters
from sparse_kipm.parametric.problem import NonlinearProblem


class Calls:
    """Serves all variants of one problem, so that JAX compiles it once."""

    def __init__(self, problem: NonlinearProblem) -> None:
        self._fun, self._jac = problem._fun, problem._jac
        self._layout = problem._layout if isinstance(problem._layout, Layout) else None
        self._jax = JaxFunction(self._traceable, problem._sparsity) if isinstance(self._jac, str) else None
        #: The parameters that are no numbers, as they last were. An update makes each a new `Parameter`.
        self._objects: list[Parameter] = []

    def fun(self, values: Parameters) -> Callable[[Vector], Any]:
        return partial(self._value if self._jax is None else self._jax.value, parameters.values(values))

    def jac(self, values: Parameters) -> Callable[[Vector], Any] | None:
        if self._jac is None:
            return None
        objects = [parameter for parameter in values.values() if parameter.block is None]
        if self._jax is not None and objects != self._objects:
            self._jax.forget()
        self._objects = objects
        return partial(self._jacobian if self._jax is None else self._jax.jacobian, parameters.values(values))

    def _value(self, params: dict[str, Any], x: Vector) -> Any:
        if self._layout is None:
            return self._fun(x, **params)
        blocks = self._fun(self._layout.split(x), **params)
        s = self._layout.join("fun(x)", blocks)
        # The type tells the solver in what precision the function computes.
        single = all(getattr(block, "dtype", None) == np.float32 for block in blocks.values())
        return s.astype(np.float32) if single else s

    def _jacobian(self, params: dict[str, Any], x: Vector) -> Any:
        assert callable(self._jac)
        if self._layout is None:
            return self._jac(x, **params)
        J = self._jac(self._layout.split(x), **params)
        if isinstance(J, Mapping) and not hasattr(J, "tocsr"):
            raise InputError(
                "jac(x) must be one n x n matrix, with the blocks in the order of x0; "
                "scipy.sparse.block_array joins blocks"
            )
        return J

    def _traceable(self, params: dict[str, Any], x: Any) -> Any:
        jnp, layout = libraries()[0].numpy, self._layout
        if layout is None:
            return jnp.atleast_1d(jnp.squeeze(jnp.asarray(self._fun(x, **params))))
        blocks = self._fun(layout.split(x), **params)
        layout.require_blocks("fun(x)", blocks, complete=True)
        parts = {key: jnp.asarray(blocks[key]) for key in layout.blocks}
        for key, part in parts.items():
            layout.blocks[key].require_shape(f"fun(x)[{key!r}]", part.shape)
        return jnp.concatenate([part.ravel() for part in parts.values()])
