"""The errors that a caller can meet, and how a message names what it is about."""

from collections.abc import Callable, Collection
from itertools import islice
from typing import TypeVar

T = TypeVar("T")

_LISTED = 5


class InputError(ValueError):
    """The problem, a file or an option is not valid. The message names the cause.

    Examples
    --------
    >>> import sparse_kipm as sk
    >>> try:
    ...     sk.solve([[1, 2]], [1])
    ... except sk.InputError as error:
    ...     print(error)
    M must be square, but has shape (1, 2)
    """


class BackendUnavailable(ImportError):
    """A backend that was asked for by name is not installed. The message says how to get it.

    Examples
    --------
    >>> import sparse_kipm as sk
    >>> try:
    ...     result = sk.solve([[2]], [-4], backend="pardiso")
    ... except sk.BackendUnavailable:
    ...     result = sk.solve([[2]], [-4])
    >>> result.success
    True
    """


def first_few(items: Collection[T], text: Callable[[T], str] = str) -> str:
    """The first few items as text, and how many more there are."""
    shown = ", ".join(map(text, islice(items, _LISTED)))
    return shown + (f" and {len(items) - _LISTED} more" if len(items) > _LISTED else "")
