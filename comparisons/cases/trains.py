"""The five systems in train cores, which both libraries are handed as they are."""

from __future__ import annotations

import math
import time
from typing import Any

from asv_benchmarks.train_errors import true_error
from asv_benchmarks.train_systems import SYSTEMS, Train

from .timing import Figures, timed

_MOST_SWEEPS = 60


def _relative_error(name: str, cores: Train) -> float:
    error, norm = true_error(name, cores)
    return error / norm


def _figures(name: str, cores: Train) -> Figures:
    return {
        "error": _relative_error(name, cores),
        "tolerance": SYSTEMS[name]().rtol,
        "rank": max(len(core) for core in cores),
    }


def adaptens(name: str) -> Figures:
    """The time covers reading the cores, solving, and proving the bound."""
    import adaptens as at

    system = SYSTEMS[name]()
    operator, rhs = system.operator(), system.rhs()

    def solve() -> at.Solution:
        return at.solve(
            at.operator_from_tt_cores(operator), at.from_tt_cores(rhs), rtol=system.rtol
        )

    solve()
    solution = timed(solve)
    if not solution.guaranteed:
        raise RuntimeError(f"the bound is not proved: {solution.caveats}")
    return {**_figures(name, solution.u.tt_cores()), "bound": solution.relative_error_bound}


class Amen:
    """torchTT's AMEn on one system. Its random enrichment is the same in every call."""

    def __init__(self, name: str) -> None:
        import torch
        import torchtt

        if not torchtt.cpp_enabled():
            raise RuntimeError(
                "torchTT lacks its C++ backend: install a compiler, then torchTT again"
            )
        torch.set_num_threads(1)
        system = SYSTEMS[name]()
        self._name, self._rtol = name, system.rtol
        self._seed, self._solve = torch.default_generator.manual_seed, torchtt.solvers.amen_solve
        self._A, self._f = (
            torchtt.TT([torch.from_numpy(core) for core in cores])
            for cores in (system.operator(), system.rhs())
        )

    def solve(self, eps_over_rtol: float = 1, from_rhs: bool = False, **options: Any) -> Train:
        """The other options are those of `amen_solve`."""
        self._seed(0)
        start = self._f.clone() if from_rhs else None
        u = self._solve(self._A, self._f, x0=start, eps=eps_over_rtol * self._rtol, **options)
        return [core.numpy() for core in u.cores]

    def attempt(self, settings: dict[str, Any], sweeps: int) -> tuple[float, float]:
        """The true error over the tolerance, and the processor time of the solve."""
        start = time.process_time()
        u = self.solve(nswp=sweeps, **settings)
        seconds = time.process_time() - start
        return _relative_error(self._name, u) / self._rtol, seconds

    def fewest_sweeps(
        self, settings: dict[str, Any], guess: int = 1, longest: float = math.inf
    ) -> tuple[int, float]:
        """That bring the true error within the tolerance, and their time.

        The time is infinite if no number of sweeps does so in the `longest` time.
        """
        sweeps, last = guess, math.inf
        miss, seconds = self.attempt(settings, sweeps)
        while not miss <= 1:
            has_stopped = miss == last or math.isnan(miss)  # by AMEn's own test, or by a failure
            if has_stopped or seconds > longest or sweeps == _MOST_SWEEPS:
                return sweeps, math.inf
            sweeps, last = sweeps + 1, miss
            miss, seconds = self.attempt(settings, sweeps)
        while 1 < sweeps <= guess and (fewer := self.attempt(settings, sweeps - 1))[0] <= 1:
            sweeps, seconds = sweeps - 1, fewer[1]
        return sweeps, seconds


def amen(name: str, **settings: Any) -> Figures:
    """The time covers `amen_solve` alone. With settings, it stops after the fewest sweeps.

    Without, it has torchTT's defaults, and the system's tolerance as that of its residual.
    """
    peer = Amen(name)
    peer.solve(nswp=1)
    if settings:
        settings["nswp"], seconds = peer.fewest_sweeps(settings)
        if seconds == math.inf:
            raise RuntimeError("these settings miss the tolerance: run tune_amen.py again")
    return _figures(name, timed(lambda: peer.solve(**settings)))
