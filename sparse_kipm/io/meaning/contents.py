"""What one file has to say about a problem, and what is known of the problem when it is read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sparse_kipm.inputs.labels import Labelled, loosely
from sparse_kipm.io.meaning.headings import Unread
from sparse_kipm.io.numerals import is_word


@dataclass
class FileContents:
    """The `values` of M, q, lb, ub or x, perhaps with labels, and what was left `unread`.

    `names` are those of a whole problem, and `aliases` words that go with numbers as labels. `origin` is the
    file and `where` the lines of a table, for messages.
    """

    values: dict[str, Any] = field(default_factory=dict)
    names: Sequence[str] | None = None
    aliases: Labelled | None = None
    unread: list[Unread] = field(default_factory=list)
    origin: str | None = None
    where: str = ""


@dataclass(frozen=True)
class Expected:
    """What is known of the variables. Triplets only suggest their number, `n`, so it is not `certain`."""

    n: int | None
    labels: frozenset[str] = frozenset()
    certain: bool = True
    #: What a tool wrote beside the rows of a comma-separated M.
    numbers: range = range(0)
    #: Whether the triplets could be read with a further variable, because it is known what they count from.
    extensible: bool = False
    #: Whether ub is given.
    bounded: bool = False
    #: Whether M is written with decimal commas.
    decimal_commas: bool = False

    def shared(self, labels: Sequence[str]) -> int:
        """How many of the labels are known."""
        if not self.labels:
            return 0
        exact = len(self.labels.intersection(labels))
        return exact if exact == len(labels) else max(exact, len(self._loose.intersection(loosely(labels))))

    def among(self, captions: Sequence[str], n: int) -> list[str] | None:
        """The words of a title or a comment, if it has n and most are known labels."""
        for caption in reversed(captions):
            for words in (caption.split(), [word.strip() for word in re.split("[,;\t|]", caption)]):
                if len(words) == n > 1 and 2 * self.shared(words) > n and any(map(is_word, words)):
                    return words
        return None

    @cached_property
    def _loose(self) -> frozenset[str]:
        return frozenset(loosely([*self.labels]))
