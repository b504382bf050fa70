"""The systems in train cores, each from its cores to the proved solution, with default options."""

from __future__ import annotations

from typing import ClassVar

import adaptens as at

from .measured_solve import measures_solve, proved
from .train_errors import true_error
from .train_systems import SYSTEMS


@measures_solve
class Trains:
    params: ClassVar = [list(SYSTEMS)]
    param_names: ClassVar = ["system"]

    def setup(self, name: str) -> None:
        system = SYSTEMS[name]()
        self.operator, self.rhs, self.rtol = system.operator(), system.rhs(), system.rtol
        self.solve(name)  # loads the kernels that this system needs

    def solve(self, name: str) -> at.Solution:
        A, f = at.operator_from_tt_cores(self.operator), at.from_tt_cores(self.rhs)
        return proved(at.solve(A, f, rtol=self.rtol))

    def true_error(self, u: at.Tensor, name: str) -> float:
        return true_error(name, u.tt_cores())[0]


class ThreadsInSweeps:
    """The system "mixed", to a tolerance that takes its ranks to about 65."""

    params: ClassVar = [[1e-7]]
    param_names: ClassVar = ["rtol"]
    unit = "times as fast"

    def track_two_threads_over_one(self, rtol: float) -> float:
        system = SYSTEMS["mixed"]()
        A, f = at.operator_from_tt_cores(system.operator()), at.from_tt_cores(system.rhs())
        at.solve(A, f, rtol=1e-3)
        one, two = (at.solve(A, f, rtol=rtol, threads=threads) for threads in (1, 2))
        if one.error_bound != two.error_bound:
            raise RuntimeError("two threads did not give the result of one")
        return one.history[-1].seconds / two.history[-1].seconds
