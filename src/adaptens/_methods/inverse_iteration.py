"""An estimate of the least singular value sigma, by loose inverse iteration with A and A^T.

Every w gives sigma <= ||A w|| / ||w||. Solving with A^T and A in turn magnifies the singular
vectors that belong to sigma, and so lowers that quotient. The estimate can only err on the large
side, and is never a proof. Its effort is bounded: each solve stops at a residual of 0.3%, and has
caps on its work, its ranks and its indices.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import final

import numpy as np

from .._algebra.symmetry import adjoint
from .._interfaces.method import Iterate, Method
from .._interfaces.operator import Operator
from .._interfaces.tensors.compression import coarsened, recompressed
from .._interfaces.tensors.conversion import supports, tensor_from_columns, tensor_sum, zero_tensor
from .._interfaces.tensors.tensor import Tensor
from .._linalg.indices import union
from .._linalg.per_mode import PerMode
from .._linalg.rounding import relative_rounding
from .._linalg.scale import Scale
from .._resources import operations_so_far
from .equation import Equation

# The relative accuracy of vectors and norms here. The estimate is halved before it is used, so a
# few per cent do not matter.
_LOOSE = 0.05
# A solve magnifies only what is larger than its residual, and at the start the vector that is
# sought may be a small part of the right-hand side.
_RESIDUAL = 0.003
_SETTLED = 0.85  # the iteration ends when a step leaves more than this share of the quotient
# Before the third step, the quotient may rest only because the start was poor. If it still falls at
# the last, A is taken to be singular.
_LEAST_STEPS, _MOST_STEPS = 3, 10
# This cap and the next keep a solve cheap, at the risk of missing a vector that needs more.
_MOST_RANK = 64
_MOST_ITERATES = 200  # of one auxiliary solve
# A solve ends at this many members of an infinite basis, or 8 times those of its right-hand side.
_MOST_MEMBERS, _MOST_GROWTH = 512, 8
# A solve that gains no digit, with an operator of this condition, is put down to singularity.
SUSPICIOUS_CONDITION = 1e6
_RANDOM_MEMBERS = 16  # of an infinite basis, in the random start


@final
@dataclass(eq=False)
class LeastQuotient:
    """The least ||A w|| / ||w|| seen so far.

    Attributes:
        operator_norm: The largest norm of A on the support of such a w.
        diverges: Whether some solve has run out of indices, or the quotient would not settle.
    """

    equation: Equation
    value: float = math.inf
    operator_norm: float = 0.0
    diverges: bool = False

    def observe(self, w: Tensor, image_bound: float) -> None:
        """Take note of a w for which ||A w|| or ||A^T w|| is at most `image_bound`."""
        norm = self.equation.metric.norm(w)
        if norm and image_bound < self.value * norm:
            self.value = image_bound / norm
            self.operator_norm = max(self.operator_norm, self.equation.reach(w))

    def measure(self, operator: Operator, w: Tensor) -> None:
        """Apply A or A^T to w, accurately enough to see a quotient near the least."""
        metric = self.equation.metric
        # The image may be far smaller than expected, so tighten until it exceeds its error.
        tol = 1e-3 * min(self.value, self.equation.reach(w)) * metric.norm(w)
        for _ in range(4 if tol else 0):
            image = operator.apply(w, tol)
            norm = metric.dual_norm(image.tensor)
            # An error that no tolerance removes may as well lower the norm as raise it.
            self.observe(w, norm + (image.error if image.error <= 1.5 * tol else 0.0))
            if image.error <= norm:
                return
            tol /= 1e4

    @property
    def condition(self) -> float:
        """An estimate of the condition number of A, from below."""
        return self.operator_norm / self.value if self.value else math.inf

    @property
    def shows_singularity(self) -> bool:
        """Whether sigma seems to be 0, or so small that rounding would swamp every bound."""
        rounding = relative_rounding(len(self.equation.bases))
        return self.diverges or self.condition * rounding > _LOOSE


def inverse_iteration(
    method: Method, equation: Equation, start: Tensor, least: LeastQuotient, work: float
) -> bool:
    """Lower `least`, from a vector near `start`. Returns whether its solves succeeded.

    Each solve ends at the first iterate after `work` operations.
    """
    if least.shows_singularity:
        return False
    operators = [adjoint(equation.operator) or equation.operator, equation.operator]
    v, previous = _start_vector(method, equation, start, least), math.inf
    for step in range(_MOST_STEPS):
        if least.shows_singularity:
            return False
        operator, v = operators[step % 2], v / v.norm()
        direct = equation.direct and operator is equation.operator
        auxiliary = equation.with_rhs(v, operator=operator, direct=direct)
        best = _bounded_solve(method, auxiliary, least, work)
        v_norm, x_norm = equation.metric.dual_norm(v), equation.metric.norm(best.u)
        is_solved = best.residual <= 3 * _LOOSE * v_norm
        if not (is_solved or least.shows_singularity):
            # What no solve removes may lie in the null space of the transpose.
            least.measure(operators[1 - step % 2], auxiliary.residual(best.u, _LOOSE / 100).tensor)
        if best.residual > v_norm / 2 or not x_norm:
            least.diverges |= least.condition > SUSPICIOUS_CONDITION
            return False
        quotient = (v_norm + best.residual) / x_norm
        if step + 1 >= _LEAST_STEPS and quotient > _SETTLED * previous:
            return is_solved
        v, previous = _compressed(best.u, equation), min(quotient, previous)
    least.diverges = True
    return False


def _bounded_solve(
    method: Method, equation: Equation, least: LeastQuotient, work: float
) -> Iterate:
    """The iterate with the least residual, among those that the allowed work reaches."""
    best, most_work = None, operations_so_far() + work
    for iterate in rough_solutions(method, equation, _RESIDUAL, least):
        if best is None or iterate.residual < best.residual:
            best = iterate
        if operations_so_far() > most_work:
            break
    assert best is not None
    return best


def rough_solutions(
    method: Method, equation: Equation, rtol: float, least: LeastQuotient
) -> Iterator[Iterate]:
    """The method's iterates from zero on, until the residual is `rtol` times f. None has a bound.

    The method is told the least quotient as sigma, and the error that goes with that residual.
    """
    f = equation.approximate_rhs(equation.rhs_bound() * _LOOSE / 10).tensor
    f_norm, zero = equation.metric.dual_norm(f), zero_tensor(equation.bases, equation.format)
    sigma = min(least.value, equation.reach(f)) or 1.0
    rough = equation.with_rhs(
        equation.rhs,
        constants=replace(equation.constants, least_singular=sigma),
        rtol=0.0,
        atol=rtol * f_norm / sigma,
        max_rank=min(_MOST_RANK, equation.max_rank or _MOST_RANK),
    )
    support = SupportWatch(f)
    for iterate in islice(method.iterate(rough, zero), _MOST_ITERATES):
        error = rough.latest.error - rough.latest.unresolved if rough.latest else 0.0
        least.observe(iterate.u, f_norm + iterate.residual + error)
        is_far = iterate.residual > 3 * _LOOSE * f_norm
        least.diverges |= support.shows_divergence(iterate.u) or (support.is_large and is_far)
        yield replace(iterate, error_bound=math.inf, final=False)
        if least.shows_singularity or support.is_large:
            return


@final
class SupportWatch:
    """Detects a solve whose solution does not exist: its norm keeps growing with its support.

    Attributes:
        is_large: Whether the last iterate had more members than a rough solve should need.
    """

    def __init__(self, f: Tensor) -> None:
        self._most_members = max(_MOST_MEMBERS, _MOST_GROWTH * _largest_support(f))
        self._earlier_norm, self.is_large = math.inf, False

    def shows_divergence(self, u: Tensor) -> bool:
        """Whether the norm has grown markedly since the support was half the large size."""
        members = _largest_support(u)
        if members <= self._most_members / 2 and u.norm():
            self._earlier_norm = u.norm()
        self.is_large = members > self._most_members
        return self.is_large and self._earlier_norm < _SETTLED * u.norm()


def _largest_support(v: Tensor) -> int:
    """The largest number of indices in a mode with an infinite basis."""
    pairs = zip(v.bases, supports(v), strict=True)
    return max((len(indices) for basis, indices in pairs if basis.size is None), default=0)


def _compressed(v: Tensor, equation: Equation) -> Tensor:
    """v with lower ranks and fewer indices, to the loose accuracy, and in the solution space."""
    v = recompressed(v, _LOOSE * v.norm()).tensor
    return equation.metric.admit(coarsened(v, _LOOSE * v.norm(), equation.coarsener).tensor)


def _start_vector(
    method: Method, equation: Equation, start: Tensor, least: LeastQuotient
) -> Tensor:
    """`start` plus a random tensor of rank one, each normalised, and then compressed.

    The method's `near_null_vector`, if it has one, takes the place of the random tensor.
    """
    random, columns = np.random.default_rng(0), []
    for basis, support in zip(start.bases, supports(start), strict=True):
        indices = union([support, basis.first(basis.size or _RANDOM_MEMBERS)])[0]
        # A positive mean keeps a product of many modes from missing all smooth vectors.
        columns.append((indices, random.uniform(-0.5, 1.0, len(indices))))
    parts = [tensor_from_columns(start.bases, PerMode.of(columns), start.format), start]
    if (candidate := method.near_null_vector(equation, start)) is not None:
        least.measure(equation.operator, candidate)
        parts[0] = candidate
    units = [part.scaled(Scale.of(1.0) / part.magnitude()) for part in parts if part.magnitude()]
    # The weights differ, so that parallel parts cannot cancel.
    weighted = [weight * unit for weight, unit in zip((0.5, 1.0), units, strict=False)]
    return _compressed(tensor_sum(weighted), equation)
