"""What a kernel function must offer."""

from typing import Protocol, runtime_checkable

from sparse_kipm.inputs.arrays import Vector


@runtime_checkable
class Kernel(Protocol):
    """A kernel function and its first three derivatives, each applied to an array of t > 0.

    Any object with these four methods will do; `check` tests its mathematics. A method must leave t
    unchanged, and may return an infinity where its value overflows.

    Examples
    --------
    >>> from sparse_kipm.kernels import check
    >>> class Reciprocal:
    ...     def psi(self, t): return (t**2 - 1) / 2 + 1 / t - 1
    ...     def dpsi(self, t): return t - 1 / t**2
    ...     def d2psi(self, t): return 1 + 2 / t**3
    ...     def d3psi(self, t): return -6 / t**4
    >>> isinstance(Reciprocal(), Kernel), check(Reciprocal())
    (True, [])
    """

    def psi(self, t: Vector) -> Vector:
        """The kernel function, entry by entry.

        Parameters
        ----------
        t : ndarray
            Positive numbers.

        Returns
        -------
        ndarray
            ``psi(t)``, with the shape of t. It is infinite where it overflows.
        """
        ...

    def dpsi(self, t: Vector) -> Vector:
        """Its first derivative.

        Parameters
        ----------
        t : ndarray
            Positive numbers.

        Returns
        -------
        ndarray
            ``psi'(t)``, with the shape of t. It is infinite where it overflows.
        """
        ...

    def d2psi(self, t: Vector) -> Vector:
        """Its second derivative.

        Parameters
        ----------
        t : ndarray
            Positive numbers.

        Returns
        -------
        ndarray
            ``psi''(t)``, with the shape of t. It is infinite where it overflows.
        """
        ...

    def d3psi(self, t: Vector) -> Vector:
        """Its third derivative.

        Parameters
        ----------
        t : ndarray
            Positive numbers.

        Returns
        -------
        ndarray
            ``psi'''(t)``, with the shape of t. It is infinite where it overflows.
        """
        ...
