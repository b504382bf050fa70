"""adaptens on the Volterra equation."""

from __future__ import annotations

import hashlib
import subprocess
import sys
import tempfile
import time
from functools import partial
from os import environ
from typing import Any

import adaptens as at

from .equation import Equation
from .timing import Figures, timed

_SMALL_SOLVE = """
import sys, adaptens as at
at.solve(*at.problem("volterra", d=8, rhs="coupled"), atol=1e-4).save(sys.argv[1])
"""


def problem(equation: Equation) -> tuple[at.Operator, at.RightHandSide]:
    """New objects, so that no run reuses the expansions of the last."""
    A, f = at.problem("volterra", d=equation.d, rhs=equation.rhs)
    if not equation.varied:
        return A, f

    def product(term: int) -> at.RightHandSide:
        cuts = [equation.function(term, mode) for mode in range(equation.d)]
        function = partial(at.function, basis=A.bases[0])
        return at.outer(
            [function(g, breaks=[g.end], derivative_bound=g.derivative_bound) for g in cuts]
        )

    if equation.rhs == "coupled":
        return A, product(0)
    return A, sum(float(w) * product(k) for k, w in enumerate(equation.load_weights()))


def solve(rhs: str, d: int, atol: float, varied: bool = False, format: str = "ht") -> Figures:
    """The time covers stating the problem and solving it."""
    equation = Equation(rhs, d, varied)
    at.solve(*problem(Equation(rhs, 4, varied)), atol=1e-3, format=format)
    solution = timed(lambda: at.solve(*problem(equation), atol=atol, format=format))
    return _checked(equation, solution, atol)


def threaded(d: int, atol: float, threads: int, expanded: bool) -> Figures:
    """The time covers `solve` alone, on "series" with another break in every variable.

    If `expanded`, f is a tensor already. Its error then moves u by at most twice as much.
    """
    equation = Equation("series", d, varied=True)
    at.solve(*problem(Equation("series", 4, varied=True)), atol=1e-3)
    moved = atol / 10 if expanded else 0.0

    def prepare() -> tuple[at.Operator, at.RightHandSide]:
        A, f = problem(equation)
        return A, f.approximate(atol=moved / 2) if expanded else f

    solution = timed(partial(at.solve, atol=atol - moved, threads=threads), prepare)
    return {**_checked(equation, solution, atol), "bound": solution.error_bound + moved}


def new_process(cache: bool) -> Figures:
    """Start Python, import, solve a small problem and save it."""
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/solution.npz"
        variables = environ if cache else {**environ, "NUMBA_CACHE_DIR": folder}
        times = []
        for _ in range(4 if cache else 1):
            start = time.perf_counter()
            subprocess.run([sys.executable, "-c", _SMALL_SOLVE, path], env=variables, check=True)
            times.append(time.perf_counter() - start)
        return {"seconds": min(times), **_checked(Equation("coupled", 8), at.load(path), 1e-4)}


def _checked(equation: Equation, solution: Any, atol: float) -> Figures:
    digest, nodes = hashlib.sha256(solution.error_bound.hex().encode()), [solution.u.network()]
    for node in nodes:
        nodes.extend(getattr(node, "children", ()))
        arrays = [node.core] if hasattr(node, "core") else [node.indices, node.frame]
        digest.update(b"".join(array.tobytes() for array in arrays))
    return {
        "error": equation.true_error(solution.u),
        "bound": solution.error_bound,
        "tolerance": atol,
        "rank": max(solution.u.ranks),
        "size": max(len(solution.u.support(mode)) for mode in range(equation.d)),
        "digest": digest.hexdigest(),
    }
