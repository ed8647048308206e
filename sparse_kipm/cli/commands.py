"""What each command does. Results go to stdout, and everything else to stderr."""

import logging
import math
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from functools import partial
from inspect import signature
from typing import Any

from kipm_backends import registry
from sparse_kipm import solver
from sparse_kipm.cli import exits
from sparse_kipm.cli.arguments import VALUED_OPTIONS
from sparse_kipm.errors import InputError
from sparse_kipm.interfaces import ampl
from sparse_kipm.io import json_form, source, writing
from sparse_kipm.io.reading import Reader
from sparse_kipm.models import families
from sparse_kipm.options import Options
from sparse_kipm.problem import Problem
from sparse_kipm.reporting import plot
from sparse_kipm.reporting.inspection import describe
from sparse_kipm.result import Result, Status

_EXIT_CODES = {Status.SOLVED: exits.SUCCESS, Status.INFEASIBLE: exits.INFEASIBLE}
_MOST_SHOWN = 20


def _solve(args: Namespace) -> int:
    options: dict[str, Any] = {name: getattr(args, name) for name in VALUED_OPTIONS}
    options["verbose"] = sys.stderr.isatty() if args.verbose is None else args.verbose
    Options.parse(options)
    _check_outputs(args)
    reader = Reader(args.index_base, args.decimal)
    start = None if args.x0 is None else partial(reader.start, args.x0)
    if source.suffix(args.file) == ".nl" and all(value is None for value in _vectors(args).values()):
        result = ampl.solve_file(args.file, start, options)
    else:
        problem = reader.problem(args.file, _vectors(args))
        result = solver.solve(problem, x0=start(problem) if start else None, **options)
    try:
        if args.output is not None:
            writing.write(args.output, result)
        if args.plot is not None:
            plot.draw(result, args.plot)
    finally:
        # After the files, which a closed pipe must not cost; and even if the disk is full.
        if args.json:
            print(json_form.dumps(writing.scalars(result) | {"timings": result.timings}))
        else:
            _print_result(result, saved=args.output is not None)
    return _EXIT_CODES.get(result.status, exits.NOT_SOLVED)


def _inspect(args: Namespace) -> int:
    problem = Reader(args.index_base, args.decimal).problem(args.file, _vectors(args), needs_q=False)
    facts = describe(problem)
    if args.json:
        print(json_form.dumps(facts))
    else:
        _print_facts({key.replace("_", " "): value for key, value in facts.items()})
    return exits.SUCCESS


def _generate(args: Namespace) -> int:
    build = getattr(families, args.family.replace("-", "_"))
    path = f"{args.family}.npz" if args.output is None else args.output
    writing.writer_for(path, Problem)
    if args.size is not None and args.size < 1:
        raise InputError(f"--size must be at least 1, not {args.size}")
    settings = {key: value for key, value in (("k", args.size), ("seed", args.seed)) if value is not None}
    if "seed" not in signature(build).parameters and settings.pop("seed", None) is not None:
        logging.getLogger("sparse_kipm").warning(
            "%s has nothing random, so --seed has no effect.", args.family
        )
    problem = build(**settings)
    writing.write(path, problem)
    print(f"Wrote {path}: {problem.n:,} variables, {problem.M.nnz:,} nonzeros.")
    return exits.SUCCESS


def _backends(args: Namespace) -> int:
    found = {name: _backend_facts(name) for name in registry.names()}
    if args.json:
        print(json_form.dumps(found))
        return exits.SUCCESS
    lines = {}
    for name, facts in found.items():
        if facts["installed"]:
            lines[name] = f"installed  {facts['version']} ({', '.join(facts['structures'])})"
        else:
            lines[name] = f"missing    {facts['reason']}" + f". To get it: {facts['install']}" * bool(
                facts["install"]
            )
    _print_facts(lines)
    return exits.SUCCESS


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    "solve": _solve,
    "inspect": _inspect,
    "generate": _generate,
    "backends": _backends,
}


def _backend_facts(name: str) -> dict[str, Any]:
    facts: dict[str, Any] = {
        "installed": False,
        "version": None,
        "structures": [],
        "install": "",
        "reason": None,
    }
    try:
        backend = registry.load(name)
        facts |= {"structures": sorted(backend.structures), "install": backend.install_hint}
        return facts | {"installed": True, "version": backend.version()}
    except Exception as error:
        # Another package's backend may fail in any way, and must not hide the rest.
        return facts | {"reason": str(error).rstrip(".")}


def _vectors(args: Namespace) -> dict[str, Any]:
    return {"q": args.q, "lb": _bound(args.lb, -math.inf), "ub": _bound(args.ub, math.inf)}


def _bound(word: str | None, absent: float) -> float | str | None:
    """A number, or the name of a file."""
    if word is not None and word.lower() in ("none", "null") and not os.path.exists(word):
        return absent
    try:
        return None if word is None else float(word)
    except ValueError:
        return word


def _check_outputs(args: Namespace) -> None:
    """Refuse now what would fail after a long solve, or destroy the problem."""
    if args.output is not None:
        writing.writer_for(args.output, Result)
        for path in (args.file, args.q, args.lb, args.ub):
            if (
                path
                and os.path.exists(path)
                and os.path.exists(args.output)
                and os.path.samefile(path, args.output)
            ):
                raise InputError(f"--output would overwrite the input {path}; choose another name")
    if args.plot is not None:
        try:
            plot.format_for(args.plot)
        except ImportError as error:
            raise InputError(str(error)) from None


def _print_result(result: Result, *, saved: bool) -> None:
    print(result.message)
    _print_facts(
        {
            "status": result.status.value,
            "variables": len(result.x),
            "residual": result.residual,
            "method": result.method,
            "backend": result.backend,
            "formulation": result.formulation,
            "iterations": result.iterations,
            "factorizations": result.factorizations,
            "seconds": result.timings["total"],
        }
    )
    if saved or result.status is Status.INFEASIBLE or not len(result.x):
        return
    if len(result.x) > _MOST_SHOWN:
        print("To keep x and s, add --output with a .npz, .mat, .csv or .json file.", file=sys.stderr)
        return
    names = result.names or [str(i) for i in range(len(result.x))]
    width = max(map(len, names))
    print(f"\n{'':{width}}{'x':>18}{'s':>18}")
    for name, x, s in zip(names, result.x, result.s, strict=True):
        print(f"{name:{width}}{x + 0:18.10g}{s + 0:18.10g}")


def _print_facts(facts: Mapping[str, object]) -> None:
    width = max(map(len, facts), default=0)
    for key, value in facts.items():
        text = f"{value:.3g}" if isinstance(value, float) else f"{value:,}" if type(value) is int else value
        print(f"{key:{width}}  {text}")
