"""`adaptens solve`."""

from __future__ import annotations

import argparse
import sys
import warnings
from contextlib import redirect_stdout
from typing import Any

from .. import _registry
from .._driver.solve import solve
from .._errors import AdaptensError, ArgumentError, ConvergenceWarning
from .._files import paths
from .._interfaces.solution import Solution
from . import arguments, picture, reports
from .arguments import Parser, Status, unambiguous_literal

# The keywords of `solve`, each with its parser, the name of its value, and its help.
_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "rtol": (
        unambiguous_literal,
        "TOL",
        "tolerance relative to the solution's norm (1e-6 if neither is given)",
    ),
    "atol": (unambiguous_literal, "TOL", "absolute tolerance"),
    "format": (str, "NAME", "ht (the default), tt, tucker, or a plugin's format"),
    "method": (str, "NAME", "auto (the default), sweep, richardson, or a plugin's method"),
    "coarsener": (str, "NAME", "sort, binning, or a plugin's coarsener"),
    "spectral_bounds": (arguments.pair, "LOW,HIGH", "overrides the derived spectral bounds"),
    "maxiter": (unambiguous_literal, "N", "stop after this many steps"),
    "max_rank": (unambiguous_literal, "N", "the largest rank allowed"),
    "max_seconds": (unambiguous_literal, "SECONDS", "stop after this long"),
    "max_memory": (unambiguous_literal, "BYTES", "bytes for the arrays of a step, such as 2e9"),
    "threads": (unambiguous_literal, "N", "the number of threads"),
    "checkpoint": (str, "FILE", "save progress here, and resume from it"),
}


def run(words: list[str]) -> Status:
    """Check all that can be checked, solve, write the files, and report."""
    stdout = sys.stdout
    with redirect_stdout(sys.stderr):  # a plugin may print, and stdout is for the report alone
        parser, given = _parse(words)
        if given.help:
            parser.print_help(stdout)
            return Status.SUCCESS
        _check_outputs(given)
        solution, status = _solve(given)
        if solution is None:
            reports.tell("interrupted before the first iterate: there is nothing to report")
            return status
        try:
            if given.out is not None:
                solution.save(given.out)
        finally:  # a full disk must not cost the report too
            with redirect_stdout(stdout):
                figures = {"problem": given.name, **reports.summary(solution)}
                reports.print_summary(figures, given.json)
        if given.plot is not None:
            picture.save(solution, given.plot)
    return status


def _parse(words: list[str]) -> tuple[Parser, argparse.Namespace]:
    """In two passes, as the problem's name decides which further options there are."""
    parser = Parser("adaptens solve", "Solve a registered problem.", add_help=False)
    parser.usage = "%(prog)s NAME [options]"
    problems = ", ".join(_registry.known_names("problem"))
    parser.add_argument("name", metavar="NAME", nargs="?", help=problems.replace("%", "%%"))
    parser.add_argument("-h", "--help", action="store_true", help="list the options, NAME's too")
    solver = parser.add_argument_group("options of the solver")
    for name, (parse, value, text) in _OPTIONS.items():
        solver.add_argument(f"--{name.replace('_', '-')}", type=parse, metavar=value, help=text)
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print one JSON object")
    output.add_argument("--out", metavar="FILE", help="save the solution")
    output.add_argument("--plot", metavar="FILE", help="save a picture, such as plot.png")
    output.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar on stderr (by default, at a terminal)",
    )

    words = arguments.with_negatives_joined(words)
    given, unknown = parser.parse_known_args(words)
    if given.name is not None:
        arguments.add_problem_options(parser, _registry.lookup("problem", given.name), unknown)
    elif not given.help:
        parser.error(f"give the name of a problem: {problems}")
    parser.prog += f" {given.name}" if given.name else ""
    parser.usage = "%(prog)s [options]" if given.name else parser.usage
    return parser, parser.parse_args(words)


def _check_outputs(given: argparse.Namespace) -> None:
    """A mistake here should show now, and not after hours of solving."""
    named = {f"--{name}": vars(given)[name] for name in ("out", "plot", "checkpoint")}
    targets = {flag: paths.writable(flag, path) for flag, path in named.items() if path is not None}
    if given.plot is not None:
        if list(targets.values()).count(targets["--plot"]) > 1:
            raise ArgumentError(f"--plot would overwrite the solution in {given.plot}")
        picture.check(given.plot)


def _solve(given: argparse.Namespace) -> tuple[Solution | None, Status]:
    try:
        operator, rhs = _registry.create("problem", given.name, arguments.problem_options(given))
    except AdaptensError:
        raise
    except Exception as error:  # a stranger's factory refuses its options in its own way
        raise ArgumentError(f"problem {given.name!r} could not be built: {error!r}") from error
    options = {k: v for k in [*_OPTIONS, "progress"] if (v := vars(given)[k]) is not None}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            solution = solve(operator, rhs, **options)
    except KeyboardInterrupt as interrupt:
        reports.tell("interrupted")
        return getattr(interrupt, "solution", None), Status.INTERRUPTED
    if not solution.converged:
        reports.tell(f"the tolerance was not reached: {solution.message}")
    return solution, Status.SUCCESS if solution.converged else Status.NOT_CONVERGED
