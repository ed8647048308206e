"""From a path to bytes, and from bytes to numbered lines."""

import codecs
import gzip
import io
import os
import re
import zlib
from dataclasses import dataclass
from pathlib import Path

from sparse_kipm.errors import InputError
from sparse_kipm.io.memory_budget import require_room

_CHUNK_BYTES = 1 << 24
_GZIP = b"\x1f\x8b"
# The little-endian mark of UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
# A spreadsheet's failed formula begins with # too, and must not vanish as a comment.
_FAILED_FORMULA = re.compile(r"#(N/[AD]|(NV|N/B|SAKNAS|\u041d/\u0414)\b|[^\sa-z#!?]+[!?]|#+[,;\t])")


@dataclass(frozen=True)
class Lines:
    """The lines that are neither blank nor comments, and where each stands in the file."""

    texts: list[str]
    numbers: list[int]

    def after(self, count: int) -> "Lines":
        return Lines(self.texts[count:], self.numbers[count:])


def suffix(path: str) -> str:
    """The extension in lower case, under any .gz."""
    name = Path(path.lower())
    return Path(name.stem).suffix if name.suffix == ".gz" else name.suffix


def load(path: str) -> bytes:
    """The content of a file or a pipe, unpacked if it is gzipped."""
    try:
        with open(path, "rb") as file:
            require_room("the file", os.fstat(file.fileno()).st_size)
            data = _drain(file)
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot read it: {getattr(error, 'strerror', None) or error}") from None
    if data.startswith(_GZIP):
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(data)) as packed:
                data = _drain(packed)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"the gzipped file is damaged or cut short: {error}") from None
    if not data:
        raise InputError("the file is empty")
    return data


def decode(data: bytes) -> tuple[str, bool]:
    """The text, with plain line endings, and whether its encoding is a guess.

    All code pages spell numbers alike, so a wrong guess can only garble names.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked(data)
    try:
        text, guessed = data.decode(encoding), False
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"it is not valid {encoding} text ({error.reason}); save it as UTF-8") from None
        text, guessed = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), True
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"line {line} has the byte {ord(control[0]):#04x}, so this is not text, nor is it a binary "
            "form that can be read (.npz, .npy, .mat, .xlsx)"
        )
    return text, guessed


def content(text: str) -> Lines:
    """Leave out blank lines, and comments that begin with # or %."""
    lines = text.split("\n")
    numbers = [
        number
        for number, line in enumerate(lines, 1)
        if line.lstrip()[:1] not in "#%" or _FAILED_FORMULA.match(line.lstrip())
    ]
    return Lines([lines[number - 1] for number in numbers], numbers)


def _drain(file: io.BufferedIOBase) -> bytes:
    chunks, size = [], 0
    while chunk := file.read(_CHUNK_BYTES):
        size += len(chunk)
        require_room("its content", size)
        chunks.append(chunk)
    return b"".join(chunks)


def _unmarked(data: bytes) -> str:
    """In UTF-16, every other byte of digits and separators is zero."""
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > max(4 * min(even, odd), len(data[:4096]) // 8):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
