"""The words that give a column, a key or a sheet its meaning."""

import difflib
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

from sparse_kipm.errors import InputError

BOUNDS = ("lb", "ub")
#: Beside x in a result file.
RESULTS = ("s", "certificate")

_SIDES = {"lb": "lb|lo|low|lower|lwr|min|minimum", "ub": "ub|up|upp|upper|upr|hi|high|max|maximum"}
_BOUND = "bounds?|bnds?|limits?"
_PARTS = {
    side: re.compile(
        rf"(x|z|var|variable|col|{_BOUND})?({words})({_BOUND}|values?)?((of|on|for)?[xz])?"
        rf"|(x|z|{_BOUND})?{side[0]}({_BOUND})?|v{side}|{side}s|{side[0]}var|b{side[0]}x"
    )
    for side, words in _SIDES.items()
} | {
    "q": re.compile("q|qvec(tor)?|vectorq"),
    "x": re.compile("x0?|x?(start|guess|init|initial)|solution"),
    "M": re.compile("m|mmatrix|matrixm?"),
}
_HINTS = {
    ("lb",): re.compile(
        rf"({_SIDES['lb']}|floor|free|least|lowest|smallest|bl|lob|mins|.{{1,3}}min|(lower|minim|unter|inferi).*)\d*"
    ),
    ("ub",): re.compile(
        rf"({_SIDES['ub']}|ceiling|caps?|quotas?|most|highest|largest|bu|upb|.{{1,3}}max|(upper|max|ober|superi|.apa[cz]).*)\d*"
    ),
    BOUNDS: re.compile(rf".*({_BOUND}|grenzen?|schranken?)|box|lim|bornes?|fixed"),
}
_NUMBER = "(index|idx|ind|position|ids?|no|nr|num|number|names?|labels?|code)"
_LABEL = re.compile(rf"(variable|var|bus|node|zone|key|row|i|unnamed\d|level\d)?{_NUMBER}?")
_ROW = re.compile(rf"(ii?|r|i?rows?|eq|equation|condition|constraint|zeile|ligne|fila|riga){_NUMBER}?")
_COLUMN = re.compile(rf"(jj?|c|[ij]?cols?|columns?|var|variable|spalte|colonne|columna|colonna){_NUMBER}?")
_NAMES = re.compile("(var|variable|row|col|column)?(names?|labels?)|variables")
# What tells the rows of triplets from the columns, in two headings that are otherwise alike.
_PARTNERS = (("row", "column"), ("row", "col"), ("irn", "jcn"), ("i", "j"), ("0", "1"), ("1", "2"))
_STATED = re.compile(
    r"\b(lb|ub|lower|upper)(?:[ _](?:bounds?|limits?))?\s*[=:,;\t]\s*([+-]?(?:\d[\d.]*|inf))", re.IGNORECASE
)
_TOTAL = re.compile("(grand|sub)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt(summe|ergebnis)?)")
_VALUE = re.compile("values?|vals?|v|data|entry|coef+|coefficient|freq|0")


@dataclass(frozen=True)
class Unread:
    """Something in a file that is no part of the problem by its name, but may be one of the `bounds`."""

    what: str
    bounds: tuple[str, ...]

    def report(self, known: set[str]) -> None:
        """Stop if the problem lacks a bound that this may be, and otherwise give notice."""
        if lacking := " or ".join(side for side in self.bounds if side not in known):
            raise InputError(
                f"{self.what} may be a bound, and would be ignored; call it {lacking} if it is one, and "
                f"otherwise remove it or give {' and '.join(self.bounds)} yourself"
            )
        logging.getLogger("sparse_kipm").warning("%s is ignored.", self.what[0].upper() + self.what[1:])


def part_of(heading: str) -> str | None:
    """The part of a problem that the heading names: M, q, lb, ub or the start x."""
    key = _key(heading)
    return next((part for part, pattern in _PARTS.items() if pattern.fullmatch(key)), None)


def require_role(heading: str, role: str) -> None:
    """Refuse what is headed as another part than `role`.

    One letter other than q says too little, unless it is the opposite bound: R heads any vector with x.
    """
    part = part_of(heading)
    if part not in (None, role, "M") and (len(_key(heading)) > 1 or part == "q" or {part, role} == {*BOUNDS}):
        raise InputError(
            f"it is headed {heading.strip()!r}, but was given as {role}; give the file of {role}, or change "
            "the heading"
        )


def bounds_hinted(heading: str) -> tuple[str, ...]:
    """The bounds that a heading suggests, such as `capacity`, `pmin` or a misspelt `uper`."""
    words = _words(heading.replace("<", " upper ").replace(">", " lower "))
    words += [near for word in words for near in difflib.get_close_matches(word, ["lower", "upper"], 1, 0.85)]
    return next((sides for sides, hint in _HINTS.items() if any(map(hint.fullmatch, words))), ())


def bounds_stated(captions: Sequence[str]) -> list[Unread]:
    """The titles and comments such as `ub = 5`, which give a bound other than the default."""
    return [
        Unread(f"the line {caption[:40]!r}", (side,))
        for caption in captions
        for name, value in _STATED.findall(caption[:200])
        if value.casefold().strip("+0.") != ("inf" if (side := part_of(name) or "") == "ub" else "")
    ]


def says_bound(heading: str) -> bool:
    """Whether a heading speaks of bounds outright, and does not only hint at them."""
    return part_of(heading) in BOUNDS or any(word in ("bound", "bounds", "bnds") for word in _words(heading))


def is_label(heading: str) -> bool:
    """Whether it heads the names or numbers of the entries. An empty heading does."""
    return bool(_LABEL.fullmatch(_key(heading)))


def is_names(heading: str) -> bool:
    """Whether a variable of this name would hold the names of the entries."""
    return bool(_NAMES.fullmatch(_key(heading)))


def is_value(heading: str) -> bool:
    """Whether it heads numbers without saying which. pandas heads them 0."""
    return bool(_VALUE.fullmatch(_key(heading)))


def is_total(label: str) -> bool:
    """Whether a spreadsheet's row of totals would have this label."""
    return bool(_TOTAL.fullmatch(_key(label)))


def is_known(heading: str) -> bool:
    """Whether a table of a problem or a result would have this heading."""
    key = _key(heading)
    patterns = (*_PARTS.values(), _VALUE, _ROW, _COLUMN)
    return key in RESULTS or is_label(heading) or any(pattern.fullmatch(key) for pattern in patterns)


def index_columns(header: list[str]) -> tuple[int | None, int | None]:
    """Where the header puts the rows and the columns of triplets, if it does so once."""
    rows, columns = ([k for k, cell in enumerate(header) if w.fullmatch(_key(cell))] for w in (_ROW, _COLUMN))
    if len(rows) != 1 or len(columns) != 1:
        # A letter means something only beside its partner: c is no column in a,b,c.
        rows, columns = ([k for k in found if len(header[k]) > 1] for found in (rows, columns))
    return rows[0] if len(rows) == 1 else None, columns[0] if len(columns) == 1 else None


def are_reversed(first: str, second: str) -> bool:
    """Whether two headings are those of the columns and then of the rows, as M_col and M_row are."""
    first, second = first.casefold(), second.casefold()
    return any(
        first[: k.start()] + row + first[k.end() :] == second
        for row, column in _PARTNERS
        for k in re.finditer(column, first[:80])
    )


def _words(heading: str) -> list[str]:
    """In lower case, and without a unit in brackets or the subscript i."""
    bare = re.sub(r"(?<=\S) ?(\([^()]*\)|\[[^\[\]]*\]|_i$)", "", heading[:80])
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).casefold())


def _key(heading: str) -> str:
    return "".join(_words(heading))
