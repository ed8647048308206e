"""Named switches for mechanisms, so that tests and the ablation can measure what each one buys.

They are no public option. The module lives here because both packages have such mechanisms.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

#: Every switch of the modules that have been imported, by name.
DECLARED: dict[str, "Switch"] = {}

_OFF: ContextVar[frozenset[str]] = ContextVar("switched_off", default=frozenset())
_ASKED: ContextVar[set[str] | None] = ContextVar("asked_switches", default=None)


@dataclass(frozen=True)
class Switch:
    """The name of a mechanism, and one sentence on what it does.

    Code asks for `on` last, where the mechanism would really act. A solve that never asked is then known to
    be the same without the mechanism, and the ablation need not repeat it.
    """

    name: str
    purpose: str

    def __post_init__(self) -> None:
        if DECLARED.setdefault(self.name, self) != self:
            raise ValueError(f"two mechanisms are called {self.name!r}")

    @property
    def on(self) -> bool:
        if (asked := _ASKED.get()) is not None:
            asked.add(self.name)
        return self.name not in _OFF.get()


@contextmanager
def switched_off(*names: str) -> Iterator[set[str]]:
    """Switch these mechanisms off in this thread, and collect the names of all switches that are asked."""
    if unknown := set(names) - set(DECLARED):
        raise KeyError(f"no mechanism is called {', '.join(sorted(unknown))}")
    asked: set[str] = set()
    off_before, asked_before = _OFF.set(_OFF.get() | set(names)), _ASKED.set(asked)
    try:
        yield asked
    finally:
        _OFF.reset(off_before)
        _ASKED.reset(asked_before)
