"""SuiteSparse's CHOLMOD, from the wheels of cvxopt or from scikit-sparse."""

from importlib import metadata

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from kipm_backends.cholmod import scikit_04, scikit_05, wheels
from kipm_backends.common import libraries
from kipm_backends.contract import Backend, Factorization, Structure, Vector


class FromCvxopt(Backend):
    """CHOLMOD from cvxopt, in the orders of `common.ordering`."""

    name = "cholmod:cvxopt"
    structures = frozenset(Structure)
    install_hint = 'pip install "sparse-kipm[portable]"'

    def version(self) -> str:
        libraries.require("cvxopt.cholmod")
        return f"cvxopt {metadata.version('cvxopt')}"

    def analyze(
        self,
        matrix: sp.csr_array,
        structure: Structure,
        *,
        pivoting: bool = False,
        threads: int | None = None,
    ) -> Factorization:
        return wheels.analyze(matrix, structure)

    def condense(
        self,
        matrix: sp.csr_array,
        structure: Structure,
        kept: NDArray[np.intp],
        *,
        threads: int | None = None,
    ) -> tuple[Factorization, Vector]:
        if structure is not Structure.POSITIVE_DEFINITE:
            raise NotImplementedError
        return wheels.condense(matrix, kept)


class FromScikitSparse(Backend):
    """CHOLMOD from scikit-sparse 0.4 or 0.5, in the order that CHOLMOD chooses."""

    name = "cholmod:scikit-sparse"
    structures = frozenset(Structure)
    install_hint = (
        'pip install "sparse-kipm[scikit-sparse]", which needs a compiler and the headers of SuiteSparse, '
        "or conda install -c conda-forge scikit-sparse"
    )

    def version(self) -> str:
        if not (scikit_04.is_installed() or scikit_05.is_installed()):
            raise ImportError("the installed scikit-sparse has the interface of neither 0.4 nor 0.5")
        return f"scikit-sparse {metadata.version('scikit-sparse')}"

    def analyze(
        self,
        matrix: sp.csr_array,
        structure: Structure,
        *,
        pivoting: bool = False,
        threads: int | None = None,
    ) -> Factorization:
        if scikit_04.is_installed():
            return scikit_04.analyze(matrix, structure)
        return scikit_05.analyze(matrix, structure)


class Cholmod(Backend):
    """Supernodal Cholesky, and LDL' of a quasi-definite matrix column by column, from the better source.

    That is cvxopt if both are installed: it takes our orderings, and can condense. `version` names it.
    """

    name = "cholmod"
    structures = frozenset(Structure)
    install_hint = FromCvxopt.install_hint

    def version(self) -> str:
        return self._source().version()

    def analyze(
        self,
        matrix: sp.csr_array,
        structure: Structure,
        *,
        pivoting: bool = False,
        threads: int | None = None,
    ) -> Factorization:
        return self._source().analyze(matrix, structure, pivoting=pivoting, threads=threads)

    def condense(
        self,
        matrix: sp.csr_array,
        structure: Structure,
        kept: NDArray[np.intp],
        *,
        threads: int | None = None,
    ) -> tuple[Factorization, Vector]:
        return self._source().condense(matrix, structure, kept, threads=threads)

    @staticmethod
    def _source() -> Backend:
        if libraries.optional("cvxopt.cholmod") or not libraries.optional("sksparse.cholmod"):
            return FromCvxopt()
        return FromScikitSparse()
