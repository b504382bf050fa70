"""The method "sweep", as `solve` sees it."""

from __future__ import annotations

import math
from typing import final

import numpy as np

from adaptens import Tensor
from adaptens.toolkit import (
    ArgumentError,
    Equation,
    Identity,
    Network,
    Tree,
)
from adaptens.toolkit.provisional import (
    EPS,
    CertifiedMethod,
    Eigenproblem,
    EigenStepper,
    KroneckerForm,
    Stepper,
)

from .active import NEEDS_FACTORS, ActiveSpace
from .alternation import InverseIteration
from .eigen.rounds import EigenRounds
from .parametric.norms import SpatialNorm
from .parametric.rounds import ParametricRounds
from .rounds import Rounds

_LARGE_MODE = 100  # about the size of a reduced space, so that a smaller mode would not shrink


@final
class Sweep(CertifiedMethod):
    """Alternating Galerkin solves with enrichment, for any operator that has a Kronecker form."""

    name = "sweep"

    def stepper(self, equation: Equation) -> Stepper:
        if parametric := self.fastest_stepper(equation):
            return parametric
        if (form := _form_of(equation)) is None:
            raise ArgumentError(NEEDS_FACTORS)
        return Rounds(equation, form)

    def eigen_stepper(self, problem: Eigenproblem) -> EigenStepper:
        return EigenRounds(problem)

    def fastest_stepper(self, equation: Equation) -> Stepper | None:
        """Sweeps in a reduced space, for a coercive operator whose spatial mode is worth it."""
        if not (equation.constants.coercivity > 0 or equation.error_sampler):
            return None
        form = equation.operator.parametric_form(len(equation.bases), math.inf)
        if form is None or equation.rhs.open_ended or len(form.order) < 2:
            return None
        is_coupled = any(not isinstance(F, Identity) for A_j in form.spatial[1:] for _, F in A_j)
        if not (is_coupled or equation.error_sampler):
            return None
        # In l2 the general sweeps serve a small mode as well, and show up false constants.
        is_small = (form.bases[form.order[0]].size or math.inf) < _LARGE_MODE
        if equation.metric.is_l2 and (is_small or equation.constants.given):
            return None
        norm = SpatialNorm.of(equation, form)
        return norm and ParametricRounds(equation, form, norm)

    def near_null_vector(self, equation: Equation, u: Tensor) -> Tensor | None:
        if (form := _form_of(equation)) is None:
            return None
        space = ActiveSpace(equation, form)
        space.activate(u, [], _NULL_SEARCH_MEMBERS)
        system = space.system(u * 0.0, 1e-10)
        random = np.random.default_rng(0)
        frames = [random.uniform(-0.5, 1.0, (len(frame), 1)) for frame in system.rhs.frames]
        cores = [np.ones([1] * core.ndim) for core in system.rhs.cores]
        start = Network(system.core.tree, [*(f / np.linalg.norm(f) for f in frames), *cores])
        rounding = EPS * equation.reach(u)
        with np.errstate(all="ignore"):
            try:
                search = InverseIteration(
                    system, start, _NULL_SEARCH_RANK, equation.constants.symmetric
                )
                for _ in range(_NULL_SEARCH_SWEEPS * search.length):
                    search.step(lambda _: rounding)
            except (FloatingPointError, np.linalg.LinAlgError):
                return None
        return space.tensor(search.sites.network())


# The search for a null vector gives only a start, so it is kept small.
_NULL_SEARCH_MEMBERS, _NULL_SEARCH_RANK, _NULL_SEARCH_SWEEPS = 16, 8, 4


def _form_of(equation: Equation) -> KroneckerForm | None:
    modes = len(equation.bases)
    if (
        equation.operator.open_ended
        or equation.rhs.open_ended
        or len(equation.operator.bases) != modes
    ):
        return None
    tree = equation.format.tree(modes)
    return equation.operator.kronecker_form(tree if tree.is_binary else Tree.linear(modes))
