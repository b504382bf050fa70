"""The outer loop: sweep on the active indices, let the residuals judge, and grow the indices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import final

import numpy as np

import adaptens as at
from adaptens import Tensor
from adaptens.toolkit import (
    ArgumentError,
    Array,
    Network,
    Tree,
    network_of,
    recompressed,
    tensor_from_network,
)
from adaptens.toolkit.provisional import (
    EPS,
    Eigenproblem,
    EigenStepper,
    RitzPairs,
    built_in_basis,
    completed_start,
    form_of_sum,
    forms_on_one_tree,
    relative_rounding,
    tensor_sum,
)

from ..active import LARGEST_DENSE, NEEDS_FACTORS, ActiveSpace
from ..aims import STAGE
from ..directions import enrichment
from ..endings import Ending, Pacer
from .block import BlockAlternation

_FIRST_SWEEPS = 3  # no limit of time binds the first round, so it is kept short


@final
class EigenRounds(EigenStepper):
    """Keeps what one round hands to the next."""

    def __init__(self, problem: Eigenproblem) -> None:
        equation, mass = problem.equation, problem.pencil.mass
        tree = equation.format.tree(len(equation.bases))
        operators = [equation.operator, mass.operator]
        forms = forms_on_one_tree(operators, tree if tree.is_binary else Tree.linear(tree.modes))
        if forms is None:
            raise ArgumentError(NEEDS_FACTORS)
        self._problem, self._mass = problem, forms[1]
        # A large mode is preconditioned by an inverse, which favours the values nearest to 0.
        is_large = any((basis.size or math.inf) > LARGEST_DENSE for basis in equation.bases)
        floor = float(problem.floors[0])
        self._shift = -floor if is_large and -math.inf < floor < 0 else 0.0
        form = form_of_sum([1.0, self._shift], forms) if self._shift else forms[0]
        self._space, self._pacer = ActiveSpace(equation, form), Pacer()
        self._sweeps: BlockAlternation | None = None
        self._ending = Ending.PAUSED
        self._aim = math.inf  # the residual that the last round was to reach
        self._previous = math.inf  # and the one from which it started
        self._caution = 1.0  # a factor on the aim, lowered when a round falls short of it
        self.patience = 4 if self._space.is_finite else 6

    def advance(
        self, vectors: Sequence[Tensor], last: RitzPairs | None
    ) -> tuple[list[Tensor], float]:
        problem, equation = self._problem, self._problem.equation
        metric = equation.metric
        vectors = vectors if last else completed_start(problem, vectors)
        is_exact = self._space.is_finite and not (last and any(r.error for r in last.residuals))
        if last and self._ending is Ending.REACHED and last.residual > self._aim:
            shortfall = 0.7 * self._aim / last.residual
            self._caution *= (
                max(shortfall, 1e-3) if is_exact else 1.0 if self._has_gained(last) else 1 / 3
            )
        self._previous = last.residual if last else math.inf

        v = vectors[0] / problem.pencil.mass.norm(vectors[0])
        size = max(map(equation.operator.norm_on, vectors)) or 1.0
        rounding = relative_rounding(len(v.bases)) * size * metric.noise(v)
        stage = (
            0.0
            if is_exact
            else STAGE * (last.residual if last else size * v.norm() / metric.embedding)
        )
        share = 0.8 if is_exact else 0.6

        def aim(values: Array) -> float:
            """The residual to reach, in the dual norm."""
            needed = problem.needed_residual(values) - (last.floor if last else 0.0)
            return max(stage, share * needed, rounding / 10)

        least = EPS * size * metric.norm(v) ** 2 / v.norm()
        try:
            with np.errstate(all="ignore"):
                if not (self._sweeps and is_exact and self._ending is not Ending.STAGNATED):
                    wanted = aim(last.values) if last else max(stage, rounding)
                    self._sweeps = self._prepared(vectors, last, wanted, size * metric.noise(v))
                sweeps = self._sweeps

                def tolerance(_: float) -> float:
                    """For the residuals of the Galerkin problem, in l2."""
                    wanted = aim(sweeps.values - self._shift) / metric.embedding
                    return max(self._caution * wanted, least)

                self._ending = self._pacer.round(
                    sweeps, tolerance, math.inf if last else _FIRST_SWEEPS
                )
                networks = sweeps.networks(tolerance)
        except (FloatingPointError, np.linalg.LinAlgError):
            self._ending, self._sweeps = Ending.OVERFLOWED, None
            return list(vectors), self._aim if last else size
        self._aim = aim(sweeps.values - self._shift)
        # This sheds the directions that the last steps added, and those of the other vectors.
        tol = 0.05 * self._caution * self._aim / size / math.sqrt(problem.count)
        found = [
            metric.recompress(self._space.tensor(network), tol, equation.max_rank)
            for network in networks
        ]
        if self._space.is_finite:
            return found, self._aim
        return [metric.coarsen(v, tol, equation.coarsener) for v in found], self._aim

    def _has_gained(self, last: RitzPairs) -> bool:
        return last.residual < 0.9 * self._previous

    def _prepared(
        self, vectors: Sequence[Tensor], last: RitzPairs | None, aim: float, size: float
    ) -> BlockAlternation:
        """New sweeps. `size` bounds the image of a unit vector on the active indices."""
        problem, equation, space = self._problem, self._problem.equation, self._space
        residuals = [residual.tensor for residual in last.residuals] if last else []
        wanted = (
            []
            if space.is_finite
            else [space.largest_part(r, vectors, 0.1 * aim) for r in residuals]
        )
        space.activate(vectors[0], [*vectors, *wanted], space.members_ahead(vectors) if last else 1)
        starts = [v / v.norm() for v in vectors]
        for number, residual in enumerate(residuals):
            direction = enrichment(residual, vectors[number])
            starts[number] += 1e-3 * aim / size / (direction.norm() or 1.0) * direction
        zero, accuracy = vectors[0] * 0.0, 0.01 * aim / size
        return BlockAlternation(
            space.system(zero, accuracy),
            space.system(zero, accuracy, self._mass),
            self._stacked(starts, 1e-5 * aim / size),
            equation.max_rank and equation.max_rank * problem.count,
            is_identity=not problem.pencil.mass.is_given,
        )

    def _stacked(self, vectors: Sequence[Tensor], tol: float) -> Network:
        """One network for all, within `tol`. Its root has a column for each."""
        networks = [self._space.network(v) for v in vectors]
        if len(networks) == 1:
            return networks[0]
        sizes = [*map(len, networks[0].frames), len(networks)]
        bases = [built_in_basis("finite", size=size) for size in sizes]
        indices = [basis.first(size) for basis, size in zip(bases, sizes, strict=True)]
        numbered = [
            n.extended([e[:, None]]) for n, e in zip(networks, np.eye(len(networks)), strict=True)
        ]
        format = at.format("ht", tree=numbered[0].tree)
        total = tensor_sum([tensor_from_network(bases, indices, n, format) for n in numbered])
        return network_of(recompressed(total, tol).tensor).without_last(np.eye(len(networks)))
