"""Results in words, for a terminal and for a notebook."""

from __future__ import annotations

import html
import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import TYPE_CHECKING

from .tensors.conversion import supports

if TYPE_CHECKING:
    from .eigenpairs import Eigenpairs
    from .solution import Solution

_MOST_LISTED = 12  # eigenvalues in a repr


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
    return (
        f"<Solution, {status_text(solution)}: error {relation} {bound_text(solution.error_bound)} "
        f"({_kind(solution)}; relative {bound_text(solution.relative_error_bound)}; "
        f"norm: {solution.error_norm})\n"
        f" {_counted(len(u.bases), 'mode')} in {u.format.name!r}, ranks up to {max(u.ranks)}, "
        f"{_support(solution)}, {_cost(solution)}{_caveats(solution)}>"
    )


def eigenpairs_text(pairs: Eigenpairs) -> str:
    """A line for the status, one for each value, one for the lower bound, and one for the cost."""
    rows = list(zip(pairs.values.tolist(), pairs.error_bounds.tolist(), strict=True))
    lines = [f"  {_interval_text(*row)}" for row in rows[:_MOST_LISTED]]
    if len(rows) > _MOST_LISTED:
        lines.append(f"  and {len(rows) - _MOST_LISTED} more")
    floor = Context(prec=6, rounding=ROUND_FLOOR).plus(Decimal(pairs.lower_bound))
    lowest = "These are the lowest" if pairs.complete else "They are not proved to be the lowest"
    known = f"; the spectrum lies above {floor:g}" if math.isfinite(pairs.lower_bound) else ""
    v, rank = pairs.vectors[0], max(max(v.ranks) for v in pairs.vectors)
    return "\n".join(
        [
            f"<Eigenpairs, {status_text(pairs)}, with {_kind(pairs)} bounds:",
            *lines,
            f" {lowest}{known}.",
            f" {_counted(len(v.bases), 'mode')} in {v.format.name!r}, ranks up to {rank}, "
            f"{_cost(pairs)}{_caveats(pairs)}>",
        ]
    )


def _interval_text(value: float, bound: float) -> str:
    """Three digits more than the bound leaves certain. The printed bound covers their rounding."""
    if not 0 < bound < math.inf:
        return f"{value:.15g} +- {bound:g}"
    digits = min(max(math.ceil(math.log10(abs(value) or bound) - math.log10(bound)) + 3, 3), 17)
    text = f"{value:.{digits}g}"
    return f"{text} +- {bound_text(bound + abs(float(text) - value))}"


def _caveats(result: Solution | Eigenpairs) -> str:
    return "".join(f"\n Caveat: {printable(text)}" for text in result.caveats)


def solution_html(solution: Solution) -> str:
    """A small table, in which all text is escaped."""
    u = solution.u
    rows = {
        "Status": status_text(solution),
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


def status_text(result: Solution | Eigenpairs) -> str:
    """The status, which says so if it is short of the tolerance."""
    return result.status if result.converged else f"not converged ({result.status})"


def _kind(result: Solution | Eigenpairs) -> str:
    return "proved" if result.guaranteed else "estimated"


def _support(solution: Solution) -> str:
    most = max(len(indices) for indices in supports(solution.u).distinct)
    return f"up to {most} {'index' if most == 1 else 'indices'} a mode"


def _cost(result: Solution | Eigenpairs) -> str:
    seconds = result.history[-1].seconds if result.history else 0.0
    time = f"{seconds:.3g}" if seconds < 100 else f"{seconds:.0f}"
    return f"{_counted(len(result.history), 'step')} in {time} s"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
