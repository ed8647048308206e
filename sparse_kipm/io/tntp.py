"""Road networks and trip tables in the form of the Transportation Networks for Research collection (TNTP)."""

import logging
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypedDict, TypeVar

import numpy as np

from sparse_kipm.errors import InputError
from sparse_kipm.inputs.arrays import Vector
from sparse_kipm.inputs.scalars import as_number
from sparse_kipm.io import numerals, source

T = TypeVar("T")

_COLUMNS = ("init_node", "term_node", "capacity", "length", "free_flow_time", "b", "power", "speed", "toll")
_REQUIRED_COLUMNS = 7
_TAG = re.compile(r"<([^<>]*)>(.*)")
_LAST_NODE = 2**31 - 1
#: The stated total of a trip table is rounded, and so are its entries.
_TOTAL_SLACK = 1e-4


class Roads(TypedDict):
    """The arguments of `traffic_equilibrium`."""

    links: Vector
    cost: Vector
    congestion: Vector
    power: Vector
    trips: Vector
    first_through_node: int


def read_tntp(
    network: str | os.PathLike[str],
    trips: str | os.PathLike[str],
    *,
    toll_factor: float | None = None,
    distance_factor: float | None = None,
) -> Roads:
    """Read a road network and its trips, for ``traffic_equilibrium(**read_tntp(...))``.

    A link costs ``free_flow_time * (1 + b * (flow / capacity)**power)``, plus its toll and its length times
    the two factors.

    Parameters
    ----------
    network, trips : path
        A ``_net.tntp`` and a ``_trips.tntp`` file.
    toll_factor, distance_factor : float, optional
        By default the network's ``<TOLL FACTOR>`` and ``<DISTANCE FACTOR>``, or else 0.

    Returns
    -------
    dict
        `links`, `cost`, `congestion`, `power`, `trips` and `first_through_node`. Links keep their order and
        nodes their numbers. Trips without volume are left out.

    Raises
    ------
    InputError
        If a file is unreadable or disagrees with its own metadata. The message names the file and the line.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("town_net.tntp").write_text("1 2 100 1 10 0.15 4 ;")
    >>> _ = Path("town_trips.tntp").write_text("Origin 1 2 : 80;")
    >>> roads = read_tntp("town_net.tntp", "town_trips.tntp")
    >>> roads["cost"].tolist(), roads["trips"].tolist()
    ([10.0], [[1.0, 2.0, 80.0]])
    """
    given = {"toll_factor": toll_factor, "distance_factor": distance_factor}
    factors = {name: as_number(name, value, least=0) for name, value in given.items() if value is not None}
    roads = _read("network", network, lambda file: _roads(file, factors))
    roads["trips"] = _read("trips", trips, _trips)
    return roads


@dataclass(frozen=True)
class _File:
    """The metadata by tag, the words of the last comment before the data, and the data by line number."""

    tags: dict[str, tuple[int, str]]
    heading: list[str]
    lines: dict[int, str]

    def number(self, tag: str) -> float | None:
        if tag not in self.tags:
            return None
        line, text = self.tags[tag]
        return float(_numbers([text], lambda _: f"line {line}")[0])


def _read(name: str, path: object, parse: Callable[[_File], T]) -> T:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{name} must be the path of a TNTP file, not a {type(path).__name__}")
    try:
        tags, heading, lines = {}, [], {}
        for number, line in enumerate(source.decode(source.load(os.fsdecode(path)))[0].split("\n"), 1):
            data, _, comment = line.strip().partition("~")
            if tag := _TAG.match(data):
                tags[" ".join(tag[1].upper().split())] = number, tag[2].strip()
            elif data:
                lines[number] = data
            elif comment and not lines:
                heading = comment.lower().replace(";", " ").split()
        return parse(_File(tags, heading, lines))
    except InputError as error:
        raise InputError(f"{os.fsdecode(path)}: {error}") from None


def _roads(file: _File, factors: dict[str, float]) -> Roads:
    rows, lines = [line.replace(";", " ").split() for line in file.lines.values()], list(file.lines)
    if not rows or rows[0][0].lower() == "origin":
        raise InputError("it lists no links; the network's file comes first, and that of the trips second")
    if (stated := file.number("NUMBER OF LINKS")) not in (None, len(rows)):
        raise InputError(f"it has {len(rows)} links, but <NUMBER OF LINKS> says {stated:g}")
    order = file.heading if {*_COLUMNS[:_REQUIRED_COLUMNS]} <= {*file.heading} else list(_COLUMNS)
    width = max(len(rows[0]), 1 + max(map(order.index, _COLUMNS[:_REQUIRED_COLUMNS])))
    for line, row in zip(lines, rows, strict=True):
        if len(row) != width:
            raise InputError(f"line {line} has {len(row)} columns, but a link needs {width}")

    def column(name: str) -> Vector:
        if name not in order[:width]:
            return np.zeros(len(rows))
        values = _numbers([row[order.index(name)] for row in rows], lambda k: f"{name} in line {lines[k]}")
        if name.endswith("node"):
            numerals.whole(values, lambda k: f"line {lines[k]}", name, 0, _LAST_NODE)
        return values

    time, b, capacity, power, toll = map(column, ("free_flow_time", "b", "capacity", "power", "toll"))
    with np.errstate(all="ignore"):
        congestion = np.where(time * b > 0, time * b / capacity**power, 0.0)
    for k in np.flatnonzero(np.isinf(congestion) | ((congestion == 0) & (time * b > 0)))[:1]:
        raise InputError(f"line {lines[k]} has a capacity of {capacity[k]:g}, which gives no finite delay")
    toll_factor = factors.get("toll_factor", file.number("TOLL FACTOR"))
    if toll_factor is None and toll.any():
        logging.getLogger("sparse_kipm").warning(
            "The network's tolls count as 0 unless toll_factor is given."
        )
    distance_factor = factors.get("distance_factor", file.number("DISTANCE FACTOR"))
    first = np.array([file.number("FIRST THRU NODE") or 0.0])
    first = numerals.whole(first, lambda _: "<FIRST THRU NODE>", "the node", 0, _LAST_NODE)
    return Roads(
        links=np.column_stack([column("init_node"), column("term_node")]).astype(np.intp),
        cost=time + (toll_factor or 0.0) * toll + (distance_factor or 0.0) * column("length"),
        congestion=congestion,
        power=power,
        trips=np.zeros((0, 3)),
        first_through_node=int(first[0]),
    )


def _trips(file: _File) -> Vector:
    cells: list[str] = []
    lines: list[int] = []
    origin = None
    for number, line in file.lines.items():
        if start := re.match(r"origin\s*([^\s;:]+)", line, re.IGNORECASE):
            origin, line = start[1], line[start.end() :]
        for entry in filter(None, map(str.strip, line.split(";"))):
            if origin is None or entry.count(":") != 1:
                wanted = "'Origin' and a node" if origin is None else "'destination : volume;'"
                raise InputError(f"line {number} has {numerals.quoted(entry)} in place of {wanted}")
            cells += [origin, *map(str.strip, entry.split(":"))]
            lines.append(number)
    table = _numbers(cells, lambda k: f"line {lines[k // 3]}").reshape(-1, 3)
    numerals.whole(table[:, :2].ravel(), lambda k: f"line {lines[k // 2]}", "node", 0, _LAST_NODE)
    total, stated = table[:, 2].sum(), file.number("TOTAL OD FLOW")
    if stated is not None and abs(total - stated) > _TOTAL_SLACK * stated:
        raise InputError(f"its trips add up to {total:.10g}, but <TOTAL OD FLOW> says {stated:.10g}")
    if not total > 0:
        raise InputError("it lists no trips")
    return table[table[:, 2] > 0]


def _numbers(cells: list[str], place: Callable[[int], str]) -> Vector:
    """Nothing in these files is negative or infinite."""
    values = numerals.convert(cells, place, ".")
    for k in np.flatnonzero(~((values >= 0) & (values < np.inf)))[:1].tolist():
        raise InputError(f"{place(k)} has {numerals.quoted(cells[k])}, but must have a number, at least 0")
    return values
