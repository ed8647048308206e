"""The share of the memory that a file may claim, by what it holds or by the sizes that it declares."""

from kipm_backends.common.memory import memory
from sparse_kipm.errors import InputError

# Parsing text takes several times its size, and so does the smallest factorization.
_MEMORY_PER_FILE_BYTE = 8
# q, lb, ub and a row pointer exist for each variable, however few entries the file lists.
_BYTES_PER_VARIABLE = 32


def require_room(what: str, size: int) -> None:
    """Refuse `size` bytes if they are over the limit."""
    limit = memory() // _MEMORY_PER_FILE_BYTE
    if size > limit:
        raise InputError(
            f"{what} needs at least {size >> 20:,} MiB, and the limit is {limit >> 20:,} MiB "
            f"(1/{_MEMORY_PER_FILE_BYTE} of the memory that this process may use)"
        )


def require_shape(rows: int, columns: int) -> None:
    """Refuse a sparse matrix whose dimensions alone are over the limit."""
    require_room(f"a {rows} x {columns} matrix", _BYTES_PER_VARIABLE * max(rows, columns))
