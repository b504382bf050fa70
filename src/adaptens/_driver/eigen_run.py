"""The run of `eigs`: its best pairs, and its status."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import final

import numpy as np

from .._interfaces.eigenpairs import Eigenpairs
from .._interfaces.tensors.conversion import with_size_of_terms
from .._interfaces.tensors.tensor import Tensor
from .._linalg.network import read_only
from .._linalg.rounding import rounded_down
from .._linalg.scale import Scale
from .._methods.eigen.problem import Eigenproblem, EigenStepper, RitzPairs
from .caveats import caveats_of_eigenproblem
from .options import Options
from .progress import Standing
from .run import Run
from .statuses import eigen_message, obstacle
from .unbounded import step_without_bound

_NO_BOUNDS = (
    "The run ended before it had measured any vector, so there are no bounds. Raise {limit}."
)


@final
class EigenRun(Run[RitzPairs, Eigenpairs]):
    """Drives a stepper on a pencil whose eigenvalues are the user's over `unit`, a power of two."""

    def __init__(
        self,
        problem: Eigenproblem,
        stepper: EigenStepper,
        guesses: Sequence[Tensor],
        unit: float,
        options: Options,
    ) -> None:
        super().__init__(options)
        self._problem, self._stepper, self._unit = problem, stepper, unit
        equation = problem.equation
        self._guesses = [equation.metric.admit(guess.to(equation.format)) for guess in guesses]
        self._best: RitzPairs | None = None

    def iterates(self) -> Iterator[RitzPairs]:
        return self._problem.iterates(self._stepper, self._guesses)

    def record(self, iterate: RitzPairs) -> Standing:
        excess = self._problem.excess(iterate)
        worst, is_met = int(excess.argmax()), bool(excess.max() <= 1)
        if is_met or self._best is None or _is_better(iterate, self._best):
            self._best = iterate
        bound, residual = float(iterate.radii[worst]), iterate.residuals[worst].norm
        unit = self._unit
        self.history.append(self.step(iterate.vectors[worst], unit * bound, unit * residual))
        return Standing(unit * float(self._problem.targets(iterate.values)[worst]), is_met)

    def diagnosis(self) -> str:
        assert self._best is not None
        if self._problem.seems_unbounded:
            return "unbounded_below"
        worst = self._best.residuals[int(self._problem.excess(self._best).argmax())]
        return obstacle(worst, worst.bound, self.history, self.options.max_rank)

    def result(self, status: str, detail: str = "") -> Eigenpairs:
        problem, best, unit = self._problem, self._best, self._unit
        caveats = caveats_of_eigenproblem(problem, status)
        if best is None or status == "spectral_bounds_contradicted":
            vectors = best.vectors if best else [problem.equation.rhs] * problem.count
            unbounded = pairs_without_bounds(vectors, self.options, status, detail)  # type: ignore[arg-type]
            return replace(unbounded, caveats=caveats)
        converged = bool(problem.excess(best).max() <= 1)
        if converged:
            status, detail = "converged", ""
        floor = max(best.floors[0], best.values[0] - best.radii[0] if best.lowest else -math.inf)
        lower = unit * float(rounded_down(rounded_down(floor) - problem.pencil.shift))
        root = Scale.of(math.sqrt(problem.pencil.mass.weight))
        underflow = math.ulp(0.0) if unit < 1 else 0.0  # of the products with the unit
        return Eigenpairs(
            values=read_only(unit * (best.values - problem.pencil.shift)),
            vectors=tuple(with_size_of_terms(v.scaled(root), None) for v in best.vectors),
            error_bounds=read_only(unit * best.radii + underflow),
            lower_bound=lower - underflow,
            complete=best.lowest == problem.count and not caveats,
            guaranteed=not caveats,
            converged=converged,
            status=status,
            message=eigen_message(status, detail),
            history=tuple(self.history),
            caveats=caveats,
            _target=unit * float(problem.targets(best.values)[problem.excess(best).argmax()]),
        )


def _is_better(new: RitzPairs, old: RitzPairs) -> bool:
    """Lower values win over smaller bounds, once they show that the old ones are not the lowest."""
    return bool((new.values < old.values - old.radii).any() or new.radii.max() <= old.radii.max())


def pairs_without_bounds(
    vectors: Sequence[Tensor], options: Options, status: str, detail: str
) -> Eigenpairs:
    """The vectors, of which nothing is claimed."""
    return Eigenpairs(
        values=np.full(len(vectors), math.nan),
        vectors=tuple(vectors),
        error_bounds=np.full(len(vectors), math.inf),
        lower_bound=-math.inf,
        complete=False,
        guaranteed=False,
        converged=False,
        status=status,
        message=eigen_message(status, detail),
        history=(step_without_bound(vectors[0], options, status),),
        caveats=(_NO_BOUNDS.format(limit=status),),
    )
