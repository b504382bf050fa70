"""One run of a method: its history, its limits, its progress and Ctrl-C.

`solve`, `eigs` and `evolve` share this loop. A method only yields iterates. Each of the three says
in a subclass how an iterate is recorded, and what the result is.
"""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from .._errors import DeadlineError
from .._interfaces.solution import Step
from .._interfaces.tensors.compression import largest_rank, total_support
from .._interfaces.tensors.tensor import Tensor
from .._machine import resident_bytes
from .._methods.equation import ContradictionError
from .._methods.estimation import SingularError
from .._resources import LIVE_COPIES, LONG_CALL, Budget, public_call, spending
from .options import Options
from .progress import Progress, Standing, reporting

T = TypeVar("T")  # an iterate
R = TypeVar("R")  # the result

_LEAST_METERED = 1e8  # bytes; less is lost among what Python and the compiler allocate
# Bytes for a request in a proof. With less, even small matrices would go without a bound.
_LEAST_FOR_PROOFS = 2.0**25


class Run(ABC, Generic[T, R]):
    """Asks for iterates until the tolerance or a limit is reached.

    Attributes:
        history: One `Step` for each iterate, in the user's scale.
        first_grace: The operations that the first iterate may take even after the deadline.
    """

    first_grace = math.inf

    def __init__(self, options: Options) -> None:
        self.options = options
        self.history: list[Step] = []
        self._budget = Budget(threads=options.threads)
        if _LEAST_METERED < options.max_memory < math.inf and resident_bytes() < math.inf:
            self._budget.ceiling = resident_bytes() + options.max_memory

    @abstractmethod
    def iterates(self) -> Iterator[T]:
        """The method's iterates. They end when it can make no further progress."""

    @abstractmethod
    def record(self, iterate: T) -> Standing:
        """Append a step to the history, and keep the iterate if it is the best so far."""

    @abstractmethod
    def diagnosis(self) -> str:
        """The status, if the iterates have ended."""

    def contradicted(self, error: ContradictionError) -> str:
        """Take note that the spectral bounds are false, and return what showed it."""
        return str(error)

    @abstractmethod
    def result(self, status: str, detail: str = "") -> R:
        """The best that the run has found."""

    def step(self, u: Tensor, error_bound: float, residual: float, rank: int = 0) -> Step:
        """The entry of the history for u. `rank` is the largest on the way to it."""
        return Step(
            error_bound,
            residual,
            largest_rank(u),
            total_support(u),
            self._budget.operations(),
            time.perf_counter() - self.options.started,
            max(largest_rank(u), rank),
        )

    def until_done(self, progress: Progress) -> R:
        """The result, once the tolerance or a limit is reached."""
        with spending(self._budget):
            status, detail = self._steps(progress)
        return self.result(status, detail)

    def _steps(self, progress: Progress) -> tuple[str, str]:
        limits, budget, iterates = self.options, self._budget, self.iterates()
        while True:
            try:
                # The limits bind the method alone, and only once there is something to return.
                budget.grace = 0.0 if self.history else self.first_grace
                if budget.grace < math.inf:
                    budget.deadline = limits.deadline
                if self.history:
                    budget.memory = limits.max_memory / LIVE_COPIES
                iterate = next(iterates)
                budget.deadline = budget.memory = math.inf
                standing = self.record(iterate)
            except StopIteration:
                return self.diagnosis(), ""
            except DeadlineError:
                return "max_seconds", ""
            except SingularError as error:
                return "singular", str(error)
            except ContradictionError as error:
                return "spectral_bounds_contradicted", self.contradicted(error)
            except MemoryError as error:
                if not self.history or (len(self.history) == 1 and limits.max_memory == math.inf):
                    raise
                return "max_memory", str(error)
            progress.show(len(self.history), self.history[-1], standing)
            if standing.is_done:
                return "converged", ""
            if len(self.history) >= limits.maxiter:
                return "maxiter", ""
            if time.perf_counter() >= limits.deadline:
                return "max_seconds", ""


def driven(
    options: Options,
    prepared: Callable[[], Run[T, R]],
    unstarted: Callable[[str, str], R],
) -> R:
    """The result of the run that `prepared` returns, which is where spectral bounds are proved.

    If a limit ends those proofs, `unstarted(status, detail)` is the result. Ctrl-C raises a
    `KeyboardInterrupt` whose attribute `solution` is the result so far, or None.
    """
    run = None
    # A quick, small proof is always completed, so that the tightest limits still give a bound.
    memory = max(options.max_memory / LIVE_COPIES, _LEAST_FOR_PROOFS)
    try:
        with reporting(options.progress, options.callback) as progress, public_call():
            try:
                with spending(Budget(options.deadline, memory, grace=LONG_CALL)):
                    run = prepared()
            except DeadlineError:
                return unstarted("max_seconds", "in the proof of the spectral bounds")
            except MemoryError as error:
                if options.max_memory == math.inf:
                    raise
                return unstarted("max_memory", str(error))
            return run.until_done(progress)
    except KeyboardInterrupt as interrupt:
        result = run.result("interrupted") if run and run.history else None
        interrupt.solution = result  # type: ignore[attr-defined]
        raise
