"""Search for AMEn's fastest settings on each system in train cores, for amen_settings.json.

The starts are the stored settings, and the defaults with each preconditioner. From each, the
fastest first, one setting is changed at a time until no change is faster or the time is up.
A setting's time is that of the fewest sweeps that bring the true error within the tolerance.
"""

from __future__ import annotations

import argparse
import json
import math
import os
import sys
import time
from operator import attrgetter
from typing import Any, NamedTuple

from cases.trains import SYSTEMS, Amen
from measuring import environment
from rows import TUNED_AMEN

Settings = dict[str, Any]

CHOICES: dict[str, list[Any]] = {
    "eps_over_rtol": [0.1, 0.3, 1, 3, 10, 30, 100, 300, 1e3, 1e4, 1e5],
    "kickrank": [1, 2, 3, 4, 6, 8, 12, 16, 24],
    "local_iterations": [3, 5, 10, 20, 40, 80, 160],
    "resets": [1, 2, 4],
    "max_full": [1, 64, 256, 1024, 4096],
    "from_rhs": [False, True],
    "preconditioner": [None, "c", "r"],
}
_START = {  # torchTT's defaults, with its residual tolerance at the system's
    "eps_over_rtol": 1,
    "kickrank": 4,
    "local_iterations": 40,
    "resets": 2,
    "max_full": 256,
    "from_rhs": False,
}
_LONGEST = 3.0  # seconds for one solve
_GAIN = 0.97  # a smaller one is taken for noise
_LOSS = 1.2  # a larger one ends the search in its direction


class Trial(NamedTuple):
    seconds: float  # infinite if the settings miss the tolerance, or were given up as too slow
    sweeps: int
    settings: Settings


class Search:
    def __init__(self, name: str, seconds: float) -> None:
        self._name, self._peer = name, Amen(name)
        self._known: dict[str, Trial] = {}
        self._peer.attempt({}, 1)  # finds the reference solution, which is no part of the search
        self._deadline = time.process_time() + seconds

    def fastest(self, stored: Settings | None) -> Settings:
        starts = [{**_START, "preconditioner": kind} for kind in CHOICES["preconditioner"]]
        nothing, by_time = Trial(math.inf, 1, {}), attrgetter("seconds")
        trials = [self._trial(start, nothing) for start in (stored, *starts) if start]
        best = min(map(self._descend, sorted(trials, key=by_time)), key=by_time)
        if best.seconds == math.inf:
            raise RuntimeError(f"no setting solves {self._name} within {_LONGEST} s")
        return best.settings

    def _descend(self, best: Trial) -> Trial:
        before = None
        while best != before:
            before = best
            for option, values in CHOICES.items():
                at = values.index(best.settings[option])
                best = self._walk(best, option, values[at + 1 :])
                best = self._walk(best, option, values[:at][::-1])
        ending = "out of time" if self._is_over() else "no change is faster"
        print(f"{self._name}, {ending}: {best}", flush=True)
        return best

    def _walk(self, best: Trial, option: str, values: list[Any]) -> Trial:
        for value in values:
            if self._is_over():
                break
            other = self._trial({**best.settings, option: value}, best)
            if other.seconds < _GAIN * best.seconds:
                best = other
            elif other.seconds > _LOSS * best.seconds and option != "preconditioner":  # no order
                break
        return best

    def _trial(self, settings: Settings, rival: Trial) -> Trial:
        key = json.dumps(settings, sort_keys=True)
        if key not in self._known:
            longest = min(_LOSS * rival.seconds, _LONGEST)
            sweeps, seconds = self._peer.fewest_sweeps(settings, rival.sweeps, longest)
            if seconds < longest:  # close enough for noise to decide
                seconds = min(seconds, self._peer.attempt(settings, sweeps)[1])
            self._known[key] = Trial(seconds, sweeps, settings)
        return self._known[key]

    def _is_over(self) -> bool:
        return time.process_time() > self._deadline


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SYSTEMS, help="these systems alone")
    parser.add_argument("--seconds", type=float, default=70, help="of search for each system")
    options = parser.parse_args()
    if environment() != dict(os.environ):  # BLAS has read it already
        os.execve(sys.executable, sys.orig_argv, environment())
    stored = json.loads(TUNED_AMEN.read_text())
    for name in options.only or SYSTEMS:
        stored[name] = Search(name, options.seconds).fastest(stored.get(name))
        TUNED_AMEN.write_text(json.dumps(stored, indent=2) + "\n")


if __name__ == "__main__":
    main()
