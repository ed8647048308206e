"""sparse-kipm beside other solvers, in one run, as a Markdown table.

Without paths it takes several instances of each kind of generated model. The lead is the time of the
fastest peer whose answer counts, over ours.
"""

import argparse
import inspect
import statistics
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import sparse_kipm as sk
from benchmarks import measure, public, race, workloads
from benchmarks.race import Entry, Lead
from benchmarks.workloads import Workload

#: The heats that choose the peers have this share of the full n, and this many seconds for each peer.
_HEAT_SHARE = 0.1
_HEAT_SECONDS = 1.0
#: A peer leaves the heat at this many times the best time so far.
_HEAT_SLACK = 3.0
#: Up to this many variables every peer is quick, and all of them run.
_NO_HEAT = 2_500


@dataclass
class Row:
    """The measurements on one file, or on the instances of one kind. `peers` has the likely winner first."""

    name: str
    peers: list[str]
    sizes: list[int] = field(default_factory=list)
    ours: list[Entry] = field(default_factory=list)
    leads: list[Lead] = field(default_factory=list)

    def measure(self, load: Workload, cap: float) -> None:
        ours = race.time_ours(load)
        if rivals := race.race(load, self.peers, min(cap, max(race.LONGEST_LEAD * ours.seconds, 1.0))):
            self.sizes.append(load.problem.n)
            self.ours.append(ours)
            self.leads.append(lead := Lead.of(ours, rivals))
            self.peers.sort(key=lambda name: name != lead.peer)
        times = ", ".join(f"{name} {entry}" for name, entry in {f"our {ours.method}": ours, **rivals}.items())
        print(f"{self.name}, n = {load.problem.n:,}: {times}", file=sys.stderr, flush=True)

    @property
    def lead(self) -> Lead:
        """The median, or the lower of the two in the middle."""
        return statistics.median_low(self.leads)

    @property
    def method(self) -> str:
        return ", ".join(sorted({entry.method for entry in self.ours}))

    def cells(self) -> dict[str, object]:
        low, high = min(self.sizes), max(self.sizes)
        return {
            "Variables": f"{low:,}" if low == high else f"{low:,} to {high:,}",
            "Our method": self.method,
            "Seconds": measure.two_digits(statistics.median(entry.seconds for entry in self.ours)),
            "Fastest peer": ", ".join(sorted({lead.peer for lead in self.leads} - {"none"})) or "none",
            "Lead": self.lead,
        }


def finalists(kind: str, size: str, names: list[str]) -> list[str]:
    """The two fastest peers on a small instance, and the fastest of the optimizers and of the others.

    The two families grow differently with n, so the best of each goes on.
    """
    k, power = workloads.SIZES[kind][size], workloads.POWERS[kind]
    if workloads.family(kind, size).problem.n <= _NO_HEAT:
        return names
    load = workloads.family(kind, max(round(k * _HEAT_SHARE ** (1 / power)), workloads.SIZES[kind]["tiny"]))
    heat = race.race(load, names, _HEAT_SECONDS, slack=_HEAT_SLACK, repeat=0.0)
    order = sorted(
        heat, key=lambda name: (not heat[name].counts, heat[name].error is None, heat[name].seconds)
    )
    best_of_family = {name in race.OPTIMIZERS: name for name in reversed(order)}
    return [name for name in order if name in order[:2] or name in best_of_family.values()]


def by_kind(kinds: list[str], args: argparse.Namespace) -> list[Row]:
    """Every kind gets its first instance. With `minutes`, the others follow in turns while time is left."""
    deadline = time.perf_counter() + 60 * (args.minutes or float("inf"))
    rows = {kind: Row(kind, [*args.peers]) for kind in kinds}
    for instance in range(args.instances):
        for kind, row in rows.items():
            if instance and time.perf_counter() > deadline:
                break
            if args.minutes and not instance:
                row.peers = finalists(kind, args.size, row.peers)
            row.measure(workloads.family(kind, args.size, instance), args.cap)
    return [row for row in rows.values() if row.leads]


def by_file(args: argparse.Namespace) -> list[Row]:
    rows = []
    for load in _files(args):
        rows.append(Row(load.name, [*(rows[-1].peers if rows else args.peers)]))
        rows[-1].measure(load, args.cap)
    return [row for row in rows if row.leads]


def print_leads(rows: list[Row], *, kinds: bool) -> None:
    if kinds:
        table = [
            {
                "Kind": row.name,
                "What it is": description(row.name),
                **row.cells(),
                "Each instance": _each(row),
            }
            for row in rows
        ]
    else:
        table = [{"Problem": row.name, **row.cells()} for row in rows]
    measure.print_table([*table[0]], ([*cells.values()] for cells in table))
    ratios = [row.lead.ratio for row in rows]
    mean = measure.two_digits(statistics.geometric_mean(ratios)) if all(ratios) else "0"
    losses = sum(ratio < 1 for ratio in ratios)
    print(f"\nThe geometric mean of the lead is {mean}, and we lose on {losses} of {len(rows)}.")
    print("A + marks a lead over peers that were stopped, so the true one is larger.")
    print("A * marks one where no peer's answer counts, and the fastest is taken.")


def print_every_time(loads: Iterator[Workload], names: list[str], cap: float) -> None:
    """No peer is stopped before `cap`. The second column is our interior-point method alone."""

    def cells(load: Workload) -> list[object]:
        ours = race.time_ours(load)
        interior = race.time_ours(load, method="predictor-corrector", time_limit=cap)
        rivals = {name: race.time_peer(load, name, cap) for name in race.suited(load, names)}
        lead = Lead.of(ours, rivals) if rivals else ""
        return [load.name, ours.method, ours, interior, *(rivals.get(name, "") for name in names), lead]

    header = ["Problem", "Our method", "Default", "predictor-corrector", *names, "Lead"]
    measure.print_table(header, map(cells, loads))


def description(kind: str) -> str:
    """The first sentence of its generator's docstring."""
    name = "small_dense" if kind.startswith("dense") else kind.replace("-", "_")
    modules = [*filter(inspect.ismodule, vars(workloads).values()), sk.models]
    generators = (getattr(module, name, None) for module in modules)
    text = next((inspect.getdoc(found) for found in generators if inspect.isfunction(found)), None) or ""
    return " ".join(text.split("\n\n")[0].split()).split(". ")[0].rstrip(".").replace("``", "`")


def plot(rows: list[Row], path: str) -> None:
    """A mark for each lead, on a logarithmic axis, in the colour of the method that gave our answer."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    rows = sorted((row for row in rows if row.lead.ratio), key=lambda row: row.lead.ratio)
    figure = Figure(figsize=(7.5, 1.4 + 0.22 * len(rows)), layout="constrained")
    axes = figure.subplots()
    colours = {m: f"C{k}" for k, m in enumerate(sorted({entry.method for row in rows for entry in row.ours}))}
    axes.axvline(1, color="black", linewidth=0.8)
    for place, row in enumerate(rows):
        axes.plot([1, row.lead.ratio], [place] * 2, color="0.8", zorder=1)
        for lead, entry in zip(row.leads, row.ours, strict=True):
            shape, size = {"+": ">", "*": "x", "": "o"}[lead.mark], 7 if lead is row.lead else 3.5
            axes.plot(lead.ratio, place, shape, color=colours[entry.method], markersize=size)
    axes.set(
        xscale="log", yticks=range(len(rows)), yticklabels=[row.name for row in rows], ylim=(-1, len(rows))
    )
    axes.set_xlabel("Lead: the fastest peer's time over ours. Left of 1 we lose.")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.grid(axis="x", which="both", color="0.93")
    axes.set_axisbelow(True)
    keys = [(colour, "o", method) for method, colour in colours.items()]
    marks = {lead.mark for row in rows for lead in row.leads}
    keys += [
        ("0.4", *key)
        for mark, key in (("+", (">", "peers stopped")), ("*", ("x", "peers fail")))
        if mark in marks
    ]
    handles = [
        Line2D([], [], color=colour, marker=shape, linestyle="", label=text) for colour, shape, text in keys
    ]
    figure.legend(handles=handles, loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


def _each(row: Row) -> str:
    return ", ".join(map(str, row.leads))


def _files(args: argparse.Namespace) -> Iterator[Workload]:
    """A problem without a solution has no answer to check, and is left out."""
    paths = public.files(args.paths, args.smallest, args.largest)
    return (public.workload(path) for path in paths if not public.read(path).infeasible)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "paths", nargs="*", type=Path, metavar="PATH", help=".npz problems, or folders of them"
    )
    parser.add_argument("--smallest", type=float, default=0, help="skip files with fewer nonzeros")
    parser.add_argument("--largest", type=float, default=float("inf"), help="skip files with more nonzeros")
    parser.add_argument("--only", nargs="+", choices=workloads.KINDS, metavar="KIND", help="just these kinds")
    parser.add_argument("--size", choices=("tiny", "usual", "large"), default="usual")
    parser.add_argument("--instances", type=int, default=3, help="of each kind")
    parser.add_argument(
        "--minutes",
        type=float,
        help="choose each kind's peers on a small instance, and add no further instance after this time",
    )
    parser.add_argument("--peers", nargs="+", choices=race.PEERS, default=race.PEERS, metavar="PEER")
    parser.add_argument("--cap", type=float, default=6.0, help="the most seconds for one run of a peer")
    parser.add_argument("--every-time", action="store_true", help="print each solver's time on one instance")
    parser.add_argument("--plot", metavar="FILE", help="draw the leads")
    args = parser.parse_args(arguments)
    kinds = args.only or [*workloads.KINDS]
    measure.warm_up()
    if args.every_time:
        loads = _files(args) if args.paths else (workloads.family(kind, args.size) for kind in kinds)
        print_every_time(loads, args.peers, args.cap)
        return
    if not (rows := by_file(args) if args.paths else by_kind(kinds, args)):
        raise SystemExit('No peer takes these problems. pip install ".[peers]" gets those that are on PyPI.')
    print_leads(rows, kinds=not args.paths)
    if args.plot:
        plot(rows, args.plot)


if __name__ == "__main__":
    main()
