"""What a sparse linear solver must offer. Shifts, retries and refinement are the caller's job."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from enum import StrEnum
from typing import TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
T = TypeVar("T")


class Structure(StrEnum):
    """What the caller expects of every matrix that it will factorize on one pattern.

    Attributes
    ----------
    GENERAL
        Any matrix that is not singular.
    POSITIVE_DEFINITE
        Symmetric and positive definite, so that a Cholesky factorization exists.
    QUASI_DEFINITE
        Symmetric, with a positive definite and a negative definite block on the diagonal, so that an
        LDL' factorization exists in every order.

    Examples
    --------
    >>> Structure("quasi-definite") is Structure.QUASI_DEFINITE
    True
    """

    GENERAL = "general"
    POSITIVE_DEFINITE = "positive-definite"
    QUASI_DEFINITE = "quasi-definite"


class BackendError(RuntimeError):
    """The library could not analyze, factorize or solve. Lack of memory is a `MemoryError`.

    Examples
    --------
    >>> import numpy as np
    >>> import scipy.sparse as sp
    >>> from kipm_backends.registry import load
    >>> singular = sp.csr_array(np.ones((2, 2)))
    >>> factors = load("superlu").analyze(singular, Structure.GENERAL)
    >>> try:
    ...     factors.factorize(singular.data)
    ... except BackendError:
    ...     print("the caller shifts the diagonal and tries again")
    the caller shifts the diagonal and tries again
    """


class TooLargeError(MemoryError):
    """The matrix or its factors have more entries than the library's indices count, whatever the memory.

    Examples
    --------
    A backend with 32-bit indices raises it before it hands a matrix over:

    >>> def require_32_bits(nonzeros):
    ...     if nonzeros >= 2**31:
    ...         raise TooLargeError("the matrix has more entries than 32-bit indices can count")
    >>> try:
    ...     require_32_bits(3_000_000_000)
    ... except MemoryError as error:
    ...     print(error)
    the matrix has more entries than 32-bit indices can count
    """


class Factorization(ABC):
    """One analyzed pattern and its latest factors. It is used by one thread at a time.

    Examples
    --------
    >>> import numpy as np
    >>> import scipy.sparse as sp
    >>> from kipm_backends.registry import load
    >>> matrix = sp.csr_array([[4.0, 1.0], [0.0, 2.0]])
    >>> factors = load("superlu").analyze(matrix, Structure.GENERAL)
    >>> factors.factorize(2 * matrix.data)
    >>> factors.solve(np.array([10.0, 4.0])).tolist()
    [1.0, 1.0]
    >>> factors.release()
    """

    @abstractmethod
    def factorize(self, values: Vector) -> None:
        """Factorize the matrix that has these values on the analyzed pattern.

        Parameters
        ----------
        values : ndarray
            In the order of the pattern's `data`. The caller leaves them alone until its next call.

        Raises
        ------
        BackendError
            If the matrix is singular, or lacks the structure that was promised. The caller may then call
            again with other values.
        """

    @abstractmethod
    def solve(self, rhs: Vector, tolerance: float = 0.0) -> Vector:
        """Solve Ax = rhs with the latest factors.

        Parameters
        ----------
        rhs : ndarray
            The right-hand side, which is left as it is.
        tolerance : float, optional
            An iterative backend may stop once no entry of the residual exceeds this.

        Returns
        -------
        ndarray
            A new vector x.

        Raises
        ------
        BackendError
            If there are no factors, or an iterative method does not converge.
        """

    def solve_transposed(self, rhs: Vector, tolerance: float = 0.0) -> Vector:
        """Solve A'x = rhs with the latest factors.

        Parameters
        ----------
        rhs : ndarray
            The right-hand side, which is left as it is.
        tolerance : float, optional
            An iterative backend may stop once no entry of the residual exceeds this.

        Returns
        -------
        ndarray
            A new vector x.

        Raises
        ------
        NotImplementedError
            Unless the backend offers it. The caller then factorizes the transpose.
        """
        raise NotImplementedError

    def determinant_sign(self) -> float:
        """Return the sign of the latest matrix's determinant. Optional; see `Backend.tells_determinant`.

        Returns
        -------
        float
            1 or -1.
        """
        raise NotImplementedError

    @abstractmethod
    def release(self) -> None:
        """Free the library's memory. A second call does nothing."""

    @property
    @abstractmethod
    def fill(self) -> int:
        """The number of entries in the latest factors."""

    @property
    def flops(self) -> float:
        """An estimate of the operations of the latest factorization.

        The default is about what a planar mesh with this `fill` takes.
        """
        return float(0.1 * self.fill**1.5 + self.fill)


class Backend(ABC):
    """A sparse linear solver. It holds settings only, so many solves can share one instance.

    Attributes
    ----------
    name : str
        What `Result.backend` reports.
    structures : frozenset of Structure
        Those that `analyze` takes.
    install_hint : str
        The command that installs its library.
    iterative : bool
        An iterative backend is asked for no more accuracy than is needed, and is not retried.

    Examples
    --------
    A backend that counts the analyses of another:

    >>> import sparse_kipm as sk
    >>> from kipm_backends.registry import load
    >>> class Counting(Backend):
    ...     name, analyses = "counting", 0
    ...     def analyze(self, matrix, structure, **settings):
    ...         self.analyses += 1
    ...         return load("superlu").analyze(matrix, structure, **settings)
    >>> backend = Counting()
    >>> result = sk.solve(sk.models.spatial_price(3), backend=backend, method="predictor-corrector")
    >>> result.backend, backend.analyses
    ('counting', 1)
    """

    name: str
    structures: frozenset[Structure] = frozenset({Structure.GENERAL})
    install_hint: str = ""
    #: An iterative backend is asked for no more accuracy than is needed, and is not retried.
    iterative: bool = False
    #: Whether its factors of a general matrix offer `determinant_sign`, which the homotopy needs.
    tells_determinant: bool = False

    def version(self) -> str:
        """Load the library, and tell its version.

        Returns
        -------
        str
            For `sparse-kipm backends`.

        Raises
        ------
        ImportError
            With the reason, if the library cannot be used.
        """
        return "unknown"

    @abstractmethod
    def analyze(
        self,
        matrix: sp.csr_array,
        structure: Structure,
        *,
        pivoting: bool = False,
        threads: int | None = None,
    ) -> Factorization:
        """Order and analyze the pattern of `matrix`, whose values are typical of those to come.

        Parameters
        ----------
        matrix : csr_array
            Square and not empty, with sorted indices, every diagonal entry stored, and both triangles even
            if it is symmetric.
        structure : Structure
            One of `structures`.
        pivoting : bool, optional
            Asks for stability at the price of speed. A quasi-definite matrix may then be any symmetric one.
        threads : int, optional
            An upper limit.

        Returns
        -------
        Factorization
            It has no factors until its `factorize` is called.

        Raises
        ------
        BackendError
            If the library fails.
        MemoryError
            If the factors would not fit, or as `TooLargeError` if its indices cannot count them.
        """

    def condense(
        self,
        matrix: sp.csr_array,
        structure: Structure,
        kept: NDArray[np.intp],
        *,
        threads: int | None = None,
    ) -> tuple[Factorization, Vector]:
        """Factorize `matrix` once, and also give its dense Schur complement on some variables.

        Parameters
        ----------
        matrix : csr_array
            Square and not empty, with sorted indices, every diagonal entry stored, and both triangles even
            if it is symmetric.
        structure : Structure
            One of `structures`.
        kept : ndarray of int
            The variables of the Schur complement, sorted.
        threads : int, optional
            An upper limit.

        Returns
        -------
        factors : Factorization
            Those of the whole matrix.
        complement : ndarray
            The Schur complement.

        Raises
        ------
        NotImplementedError
            Unless the backend offers it. A problem with few bounds then takes several factorizations.
        """
        raise NotImplementedError

    def run_shared(self, work: Callable[[], T], identity: Iterable[object]) -> T:
        """Run work that may call this backend.

        A backend that spans several processes runs it on one of them, for all that come with the same
        `identity`.

        Parameters
        ----------
        work : callable
            It takes no arguments.
        identity : iterable
            Arrays, and values with a stable `repr`. Only such a backend reads it.

        Returns
        -------
        object
            What `work` returns.
        """
        return work()
