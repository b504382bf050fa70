"""The groups of rows: which cases each one measures, and the table that it makes of them."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from cases.timing import Figures
from measuring import TIME_CAP, measure

Group = dict[str, Any]  # a "table" of strings with its header first, or "curves" for a plot

ROUNDING_SIZES = [(128, 200, 6), (128, 1000, 24), (32, 500, 60), (16, 200, 150), (1024, 100, 12)]
AMEN_SETTINGS = {"kickrank": 1, "max_full": 1, "local_iterations": 5, "resets": 1}
TUNED_AMEN = Path(__file__).with_name("amen_settings.json")  # written by tune_amen.py
_AMEN_CAP = 60.0  # seconds
_CAP_WITH_COMPILING = 300.0
_DMRG_RANKS = (24, 32, 48)
_SHIFTS = {"projection": "projection shifts", "wachspress": "Wachspress shifts"}


@cache
def _ours(rhs: str, d: int, atol: float) -> Figures:
    return measure("solves.solve", rhs=rhs, d=d, atol=atol)


@cache
def _varied(d: int, format: str) -> Figures:
    return measure("solves.solve", rhs="coupled", d=d, atol=1e-6, varied=True, format=format)


@cache
def _amen(rhs: str, d: int, atol: float) -> Figures:
    """Stopped after the fewest sweeps that reach this true error."""
    for sweeps in (1, 2, 3):
        settings = {"nswp": sweeps, **AMEN_SETTINGS}
        own = measure("amen.solve", cap=_AMEN_CAP, rhs=rhs, d=d, atol=atol, **settings)
        if "capped" in own or own["error"] <= atol:
            break
    return own


def _adi(case: str, shifts: str, error: float, **task: Any) -> Figures:
    """The faster of pyMOR's default shifts of this kind, and of shorter cycles of them."""
    shorter = {
        "projection": {"projection_shifts_subspace_columns": 2},
        "wachspress": {"wachspress_tol": error},
    }
    runs = [
        measure(case, **task, error=error, adi_shifts=f"{shifts}_shifts", **options)
        for options in ({}, shorter[shifts])
    ]
    return min(runs, key=lambda own: (own.get("error", math.inf) > error, own["seconds"]))


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def _time(figures: Figures) -> str:
    seconds = figures["seconds"]
    text = f"{_number(1000 * seconds)} ms" if seconds < 1 else f"{_number(seconds)} s"
    return f"over {text} ({figures['capped']} cap)" if "capped" in figures else text


def _ratio(slow: Figures, fast: Figures) -> str:
    side = "over " if "capped" in slow else "under " if "capped" in fast else ""
    return side + _number(slow["seconds"] / fast["seconds"])


def _error(figures: Figures) -> str:
    if "capped" in figures:
        return "no result"
    missed = figures["error"] > figures["tolerance"]
    return f"{figures['error']:.1e}" + " (over the tolerance)" * missed


def _both(key: str, ours: Figures, peer: Figures) -> str:
    return f"{ours.get(key, '-')} / {peer.get(key, '-')}"


def _versus(ours: Figures, peer: Figures) -> list[str]:
    errors = f"{_error(ours)} / {_error(peer)}"
    return [_time(ours), _time(peer), _ratio(peer, ours), errors, _both("rank", ours, peer)]


def _header(first: str, peer: str) -> list[str]:
    return [first, "adaptens", peer, "Ratio", "True errors", "Ranks"]


def trains() -> Group:
    table = [[*_header("System", "AMEn, tuned"), "AMEn with its defaults", "Ratio", "True error"]]
    for name, settings in json.loads(TUNED_AMEN.read_text()).items():
        ours = measure("trains.adaptens", cap=_CAP_WITH_COMPILING, name=name)
        peer, untuned = (measure("trains.amen", name=name, **own) for own in (settings, {}))
        defaults = [_time(untuned), _ratio(untuned, ours), _error(untuned)]
        table.append([f"`{name}`", *_versus(ours, peer), *defaults])
    return {"table": table}


def ising() -> Group:
    ours = measure("ising.adaptens", cap=_CAP_WITH_COMPILING)
    table = [_header("TeNPy's DMRG", "TeNPy")]
    for label, parity in (("Given the parity", True), ("Without symmetry", False)):
        for rank in _DMRG_RANKS:  # the first that is accurate enough is the fastest
            peer = measure("ising.tenpy", error=ours["error"], rank=rank, parity=parity)
            if peer.get("error", math.inf) <= ours["error"]:
                break
        else:
            raise RuntimeError(f"TeNPy did not reach the error {ours['error']:.1e}: {peer}")
        table.append([label, *_versus(ours, peer)])
    return {"table": table}


def gramians() -> Group:
    table = [["System", *_header("pyMOR's solver", "pyMOR")]]
    for label, side, strategies in (
        ("Plate, 1,369 unknowns", 37, _SHIFTS),
        ("Plate, 5,041 unknowns", 71, _SHIFTS),
        ("Plate, 19,881 unknowns", 141, _SHIFTS),
        ("Structure, 300 unknowns", None, ["projection"]),  # Wachspress's need a symmetric A
    ):
        cap = TIME_CAP if side == 141 else _CAP_WITH_COMPILING  # the smaller plates have compiled
        ours = measure("gramians.adaptens", cap=cap, side=side)
        task = {"side": side, "error": ours.get("error", ours["tolerance"])}
        peers = {f"ADI, {_SHIFTS[key]}": _adi("gramians.pymor", key, **task) for key in strategies}
        if side is None:
            peers["Dense"] = measure("gramians.dense", **task)
        table += [[label, solver, *_versus(ours, peer)] for solver, peer in peers.items()]
    return {"table": table}


def amen() -> Group:
    table = [[*_header("Case", "AMEn"), "Functions a variable", "Peak MiB"]]
    untuned = measure("amen.solve", rhs="coupled", d=128, atol=1e-6)
    for rhs, settings, peer in (
        ("coupled", "tuned", _amen("coupled", 128, 1e-6)),
        ("coupled", "with its defaults", untuned),
        ("series", "tuned", _amen("series", 128, 1e-6)),
    ):
        ours = _ours(rhs, 128, 1e-6)
        peaks = " / ".join(str(x["bytes"] >> 20) if "bytes" in x else "-" for x in (ours, peer))
        label = f"`{rhs}`, AMEn {settings}"
        table.append([label, *_versus(ours, peer), _both("size", ours, peer), peaks])
    return {"table": table}


def _rounding(format: str, name: str) -> Group:
    table = [[*_header("d, n, R", name), "With one object x", "Ratio"]]
    for size in ROUNDING_SIZES:
        peer = measure(f"rounding.{name}", size=size)
        ours, merged = (
            measure("rounding.adaptens", size=size, format=format, copy=copy)
            for copy in (True, False)
        )
        label = ", ".join(map(str, size))
        table.append([label, *_versus(ours, peer), _time(merged), _ratio(peer, merged)])
    return {"table": table}


def lyapunov() -> Group:
    ours = measure("lyapunov.adaptens", n=10_000, rtol=1e-5)
    table = [_header("pyMOR's shifts", "ADI")]
    for shifts in _SHIFTS:
        peer = _adi("lyapunov.pymor", shifts, ours["error"], n=10_000)
        table.append([shifts.capitalize(), *_versus(ours, peer)])
    return {"table": table}


def scaling() -> Group:
    plain = _ours("coupled", 128, 1e-6)
    rows = [
        ("`coupled`, d = 128, 1e-6", plain),
        ("d = 4096", _ours("coupled", 4096, 1e-6)),
        ("1e-11", _ours("coupled", 128, 1e-11)),
        ("Another break in every variable", _varied(128, "ht")),
        ('The same in `"tt"`', _varied(128, "tt")),
    ]
    table = [["Case", "Time", "Times the first row", "True error", "Bound"]]
    for label, own in rows:
        table.append([label, _time(own), _ratio(own, plain), _error(own), f"{own['bound']:.1e}"])
    return {"table": table}


def threads() -> Group:
    table = [["f is given as", "`threads=1`", "`threads=2`", "Ratio", "Rank", "True error"]]
    for label, expanded in (("Callables", False), ("A tensor", True)):
        # A process has time for one run only, and one run is too noisy for a ratio near 1.
        runs = [
            measure("solves.threaded", d=32, atol=1e-6, threads=count, expanded=expanded)
            for count in (1, 2) * 3
        ]
        one, two = (min(runs[k::2], key=lambda own: own["seconds"]) for k in (0, 1))
        if one.get("digest", 1) != two.get("digest", 2):
            raise RuntimeError("two threads did not give the result of one, bit for bit")
        times = [_time(one), _time(two), _ratio(one, two)]
        table.append([label, *times, str(two["rank"]), _error(two)])
    return {"table": table}


def start() -> Group:
    table = [["Compiled kernels", "Time", "True error"]]
    for label, cached in (("In the cache", True), ("None yet", False)):
        own = measure("solves.new_process", cap=_CAP_WITH_COMPILING, cache=cached)
        table.append([label, _time(own), _error(own)])
    return {"table": table}


def _points(runs: dict[Any, Figures], along_error: bool) -> list[tuple[float, float]]:
    finished = {key: own for key, own in runs.items() if "capped" not in own}
    return [(own["error"] if along_error else key, own["seconds"]) for key, own in finished.items()]


def error_plot() -> Group:
    curves = {
        "adaptens, coupled": {t: _ours("coupled", 128, t) for t in (1e-3, 1e-6, 1e-9, 1e-11)},
        "adaptens, series": {t: _ours("series", 128, t) for t in (1e-2, 1e-4, 1e-6)},
        "AMEn, coupled": {t: _amen("coupled", 128, t) for t in (1e-3, 1e-6, 1e-8)},
        "AMEn, series": {t: _amen("series", 128, t) for t in (1e-2, 1e-3, 1e-6)},
    }
    return {"curves": {name: _points(runs, True) for name, runs in curves.items()}}


def dimension_plot() -> Group:
    curves = {
        "adaptens": {d: _ours("coupled", d, 1e-6) for d in (8, 32, 128, 1024, 4096)},
        "adaptens, another break in every variable": {d: _varied(d, "ht") for d in (8, 32, 128)},
        # It met non-finite values at d = 1024.
        "AMEn": {d: _amen("coupled", d, 1e-6) for d in (32, 128, 224)},
    }
    return {"curves": {name: _points(runs, False) for name, runs in curves.items()}}


GROUPS: dict[str, Callable[[], Group]] = {
    "trains": trains,
    "ising": ising,
    "gramians": gramians,
    "amen": amen,
    "rounding-tt": lambda: _rounding("tt", "t3toolbox"),
    "rounding-ht": lambda: _rounding("ht", "tensap"),
    "lyapunov": lyapunov,
    "scaling": scaling,
    "threads": threads,
    "start": start,
    "error-plot": error_plot,
    "dimension-plot": dimension_plot,
}
