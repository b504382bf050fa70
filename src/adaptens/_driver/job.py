"""One solve of a family, as it travels to a worker and back."""

from __future__ import annotations

import pickle
import threading
from dataclasses import dataclass
from typing import Any, final

from .. import _checks
from .._errors import AdaptensError, ArgumentTypeError
from .._interfaces.operator import Operator
from .._interfaces.rhs import RightHandSide
from .._interfaces.solution import Solution, Step
from .fingerprint import fingerprint
from .options import checked_options
from .progress import logger
from .solve import solve


@final
@dataclass(frozen=True)
class Outcome:
    """A solution with its fingerprint, if it has one, and whether `solve` ran in our process."""

    solution: Solution
    tag: str
    local: bool = True


@final
class Job:
    """A problem and the options of `solve`.

    Attributes:
        stored: What the folder holds for this position, if that meets the tolerance.
    """

    def __init__(
        self, problem: Any, options: dict[str, Any], stop: threading.Event, *, tagged: bool
    ) -> None:
        if not isinstance(problem, tuple | list) or len(problem) != 2:
            raise ArgumentTypeError(
                f"each entry of problems must be a pair (operator, rhs), not {problem!r:.80}"
            )
        remedy = "each entry of problems is a pair (operator, rhs)"
        self._operator: Operator = _checks.instance("operator", problem[0], Operator, remedy)
        self._rhs: RightHandSide = _checks.instance("rhs", problem[1], RightHandSide, remedy)
        self._options, self._tagged = options, tagged
        self._stop: threading.Event | None = stop
        self.stored: Outcome | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_stop": None}  # an event does not reach another process

    def is_done(self) -> bool:
        """Whether `stored` is the solution of this very problem."""
        return self.stored is not None and self.stored.tag == self._tag(self.stored.solution)

    def run(self) -> Outcome | None:
        """Solve, or return None if it is done."""
        try:
            self._check_stop()
            if self.is_done():  # the caller's processor may round unlike the workers'
                return None
            options: dict[str, Any] = self._options | {"callback": self._on_step, "progress": False}
            solution = solve(self._operator, self._rhs, **options)
            tag = self._tag(solution) if self._tagged and solution.converged else ""
            return Outcome(solution, tag, local=self._stop is not None)
        except Exception as error:
            # An exception that cannot be rebuilt would break a process pool for all the others.
            if self._stop is None and not _survives_pickling(error):
                raise AdaptensError(f"the solve raised {error!r}") from error
            raise

    def _on_step(self, step: Step) -> None:
        if (callback := self._options.get("callback")) is not None:
            callback(step)
        self._check_stop()

    def _check_stop(self) -> None:
        if self._stop is not None and self._stop.is_set():
            raise AdaptensError("solve_many was interrupted")

    def _tag(self, solution: Solution) -> str:
        """The fingerprint, or "" if there is none: the result then never counts as done."""
        options = checked_options(self._options)
        try:
            return fingerprint(self._operator, self._rhs, solution, options)
        except Exception as error:  # a stored tensor on other bases, say
            logger.debug("no fingerprint: %r", error)
            return ""


def _survives_pickling(error: Exception) -> bool:
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return False
    return True
