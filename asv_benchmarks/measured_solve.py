"""What every benchmark of a whole solve records."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import adaptens as at

from .peak_memory import tracks_memory


def measures_solve(cls: Any) -> Any:
    """Give a class with a method `solve(*params)` the benchmarks of time, memory and size.

    With a method `true_error(u, *params)`, it also gets one of the bound's sharpness.
    """

    def solved(self: Any, *params: Any) -> at.Solution:
        solution: at.Solution = self.solve(*params)
        if not solution.converged:
            raise RuntimeError(solution.message)
        return solution

    def track_memory_solve(self: Any, *params: Any) -> None:
        solved(self, *params)

    def add(name: str, read: Callable[[at.Solution], Any], **attributes: Any) -> None:
        def benchmark(self: Any, *params: Any) -> Any:
            return read(solved(self, *params))

        benchmark.__name__ = name
        benchmark.__dict__.update(attributes)
        setattr(cls, name, benchmark)

    add("time_solve", lambda solution: None, number=1, repeat=(1, 10, 5.0), rounds=1)
    cls.track_memory_solve = tracks_memory(track_memory_solve)
    add("track_operations", lambda solution: solution.history[-1].operations, unit="flops")
    add("track_rank", lambda solution: max(solution.u.ranks), unit="rank")
    if hasattr(cls, "true_error"):

        def track_bound_over_true_error(self: Any, *params: Any) -> float:
            solution = solved(self, *params)
            ratio: float = solution.error_bound / self.true_error(solution.u, *params)
            if not ratio >= 1:
                raise RuntimeError(f"the bound is only {ratio:.3g} times the true error")
            return ratio

        track_bound_over_true_error.unit = "ratio"
        cls.track_bound_over_true_error = track_bound_over_true_error
    if not hasattr(cls, "setup"):
        cls.setup = lambda self, *params: warm_up()
    return cls


def proved(solution: at.Solution) -> at.Solution:
    """The same solution. A benchmark fails if it gains time by estimating what it should prove."""
    if not solution.guaranteed:
        raise RuntimeError(" ".join(solution.caveats))
    return solution


def warm_up() -> None:
    """Load the compiled kernels, so that they are no part of the time."""
    at.solve(*at.problem("volterra", d=3, rhs="series"), atol=1e-2)
    at.solve(*at.problem("poisson", d=3), rtol=1e-2)
