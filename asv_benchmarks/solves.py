"""Whole solves of the Volterra equation."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np

import adaptens as at

from .measured_solve import measures_solve


@measures_solve
class Volterra:
    params: ClassVar = [["rank1", "coupled", "series"]]
    param_names: ClassVar = ["rhs"]

    def solve(self, rhs: str) -> at.Solution:
        return at.solve(*at.problem("volterra", d=128, rhs=rhs), atol=1e-6)


@measures_solve
class Scaling:
    params: ClassVar = [[128, 4096], [1e-6, 1e-10]]
    param_names: ClassVar = ["d", "atol"]

    def solve(self, d: int, atol: float) -> at.Solution:
        return at.solve(*at.problem("volterra", d=d), atol=atol)


@measures_solve
class Richardson:
    params: ClassVar = [[32, 128], ["sort", "binning"]]
    param_names: ClassVar = ["d", "coarsener"]

    def solve(self, d: int, coarsener: str) -> at.Solution:
        problem = at.problem("volterra", d=d, rhs="rank1")
        return at.solve(*problem, atol=1e-6, method="richardson", coarsener=coarsener)


@measures_solve
class Tucker:
    def solve(self) -> at.Solution:
        return at.solve(*at.problem("volterra", d=4), atol=1e-6, format="tucker")


@measures_solve
class AnotherBreakInEveryVariable:
    params: ClassVar = [["ht", "tt"]]
    param_names: ClassVar = ["format"]

    def solve(self, format: str) -> at.Solution:
        A, _ = at.problem("volterra", d=128)

        def cut_cosine(end: float) -> Any:
            g = at.function(
                lambda x: np.where(x < end, np.cos(np.pi * x / 2), 0),
                A.bases[0],
                breaks=[end],
                derivative_bound=lambda n: (np.pi / 2) ** n,
            )
            return g / g.norm()

        f = at.outer([cut_cosine(end) for end in np.linspace(0.94, 0.97, 128)])
        return at.solve(A, f, atol=1e-6, format=format)


class Sharpness:
    """With g = cos(pi x / 2), the Neumann series has closed forms, and so has the true error."""

    params: ClassVar = [["auto", "richardson"]]
    param_names: ClassVar = ["method"]

    def track_bound_over_true_error(self, method: str) -> float:
        d, count = 128, 6
        A, _ = at.problem("volterra", d=d)

        def power(n: int) -> at.RightHandSide:
            """(pi/2 T)^n g is a shifted cosine less its Taylor polynomial of degree n - 1."""
            taylor = [math.cos((k - n) * np.pi / 2) / math.factorial(k) for k in range(n)]

            def g(x: Any) -> Any:
                return np.cos(np.pi * (x - n) / 2) - np.polyval([0, *taylor[::-1]], np.pi * x / 2)

            return at.outer([math.sqrt(2) * at.function(g, A.bases[0])] * d)

        solution = at.solve(A, power(0), atol=1e-6, method=method)
        exact = sum(0.5**n * power(n) for n in range(count)).approximate(atol=1e-10)
        return solution.error_bound / (solution.u - exact).norm()

    track_bound_over_true_error.unit = "ratio"
