"""Read a complementarity model from a text or binary .nl file, as AMPL and Pyomo write it."""

import logging
import os
from contextlib import suppress
from dataclasses import dataclass

from sparse_kipm.errors import InputError
from sparse_kipm.io import source
from sparse_kipm.io.ampl.boxes import LOST_BOXES, refuse_lost_boxes
from sparse_kipm.io.ampl.header import Header, read_header
from sparse_kipm.io.ampl.segments import read_segments
from sparse_kipm.modelling.model import Namer
from sparse_kipm.modelling.reduction import make_square
from sparse_kipm.modelling.square import SquareModel
from sparse_kipm.problem import Problem


@dataclass(frozen=True, eq=False)
class NlFile:
    """The header of a file and its model."""

    header: Header
    square: SquareModel


def read_problem(path: str | os.PathLike[str]) -> Problem:
    """The file's model, less the variables that only name an expression. Names come from a .col file."""
    square = read(path).square
    if square.nonlinear:
        model = square.settlement.model
        row = model.row_name(int(model.A[:, model.n :].nonzero()[0][0]))
        raise InputError(
            f"{os.fspath(path)}: {row} is nonlinear, so there is no M and q; use `sparse-kipm solve`"
        )
    for note in filter(None, (square.slip, square.dropped())):
        logging.getLogger("sparse_kipm").warning(note)
    return square.problem(square.variable_name, guarded=True)


def read(path: str | os.PathLike[str]) -> NlFile:
    """Read the file, with the names in the .row and .col files beside it."""
    stub = os.path.splitext(path)[0]
    try:
        header, scanner = read_header(source.load(os.fspath(path)))
        row_name = _names(stub + ".row", header.rows, header.objectives, "row {}")
        variable_name = _names(stub + ".col", header.variables, 0, "v{}")
        model = read_segments(scanner, header, row_name, variable_name)
        try:
            square = make_square(model)
        except InputError as error:
            if "not square" in str(error) and header.variables > header.rows:
                raise InputError(f"{error}. {LOST_BOXES}") from None
            raise
        refuse_lost_boxes(square)
        return NlFile(header, square)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def _names(file: str, count: int, optional: int, fallback: str) -> Namer:
    """A list that is unreadable or of another length is left from another model, and would mislead."""
    with suppress(InputError):
        text = source.decode(source.load(file))[0]
        names = [line.strip() for line in text.split("\n") if line.strip()]
        if count <= len(names) <= count + optional:
            return names.__getitem__
    return fallback.format
