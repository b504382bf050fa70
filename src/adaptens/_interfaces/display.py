"""A solution in words, for a terminal and for a notebook."""

from __future__ import annotations

import html
import math
from decimal import ROUND_CEILING, Context, Decimal
from typing import TYPE_CHECKING

from .tensors.conversion import supports

if TYPE_CHECKING:
    from .solution import Solution


def bound_text(bound: float) -> str:
    """Three digits, rounded up, so that what is printed is still a bound."""
    if bound == 0 or not math.isfinite(bound):
        return f"{bound:g}"
    rounded = Context(prec=3, rounding=ROUND_CEILING).plus(Decimal(repr(float(bound))))
    digits, exponent = f"{rounded:.2e}".split("e")
    return f"{digits}e{int(exponent):+03d}"


def printable(text: str) -> str:
    """On one line, and without control characters: a file's text must not steer the terminal."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(text.split()))


def solution_text(solution: Solution) -> str:
    """A line for the status and the bound, one for the size and the cost, and one a caveat."""
    relation = "<=" if solution.guaranteed else "about"
    u = solution.u
    caveats = "".join(f"\n Caveat: {printable(text)}" for text in solution.caveats)
    return (
        f"<Solution, {_status(solution)}: error {relation} {bound_text(solution.error_bound)} "
        f"({_kind(solution)}; relative {bound_text(solution.relative_error_bound)}; "
        f"norm: {solution.error_norm})\n"
        f" {_counted(len(u.bases), 'mode')} in {u.format.name!r}, ranks up to {max(u.ranks)}, "
        f"{_support(solution)}, {_cost(solution)}{caveats}>"
    )


def solution_html(solution: Solution) -> str:
    """A small table, in which all text is escaped."""
    u = solution.u
    rows = {
        "Status": _status(solution),
        "Message": "" if solution.converged and solution.guaranteed else solution.message,
        "Error bound": f"{bound_text(solution.error_bound)} ({_kind(solution)})",
        "Caveats": " ".join(solution.caveats),
        "Relative bound": bound_text(solution.relative_error_bound),
        "Norm": solution.error_norm,
        "Tensor": f"{_counted(len(u.bases), 'mode')} in {u.format.name!r}",
        "Ranks": f"up to {max(u.ranks)}",
        "Support": _support(solution),
        "Cost": _cost(solution),
    }
    left = 'style="text-align: left"'
    body = "".join(
        f"<tr><th {left}>{name}</th><td {left}>{html.escape(text)}</td></tr>"
        for name, text in rows.items()
        if text
    )
    return f"<table><caption {left}>Solution</caption>{body}</table>"


def _status(solution: Solution) -> str:
    return solution.status if solution.converged else f"not converged ({solution.status})"


def _kind(solution: Solution) -> str:
    return "proved" if solution.guaranteed else "estimated"


def _support(solution: Solution) -> str:
    most = max(len(indices) for indices in supports(solution.u).distinct)
    return f"up to {most} {'index' if most == 1 else 'indices'} a mode"


def _cost(solution: Solution) -> str:
    seconds = solution.history[-1].seconds if solution.history else 0.0
    time = f"{seconds:.3g}" if seconds < 100 else f"{seconds:.0f}"
    return f"{_counted(len(solution.history), 'step')} in {time} s"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
