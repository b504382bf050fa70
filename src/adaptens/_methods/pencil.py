"""A beside a mass M, shifted so that its residuals can be measured in the norm of its own space.

`eigs` and `evolve` measure errors in the norm of M, but a residual lies in the dual of the space V
of A. Garding's inequality joins the two. For B = A + shift M, it says that

    ||v||_V^2  <=  a <M v, v> + b <B v, v>.

If V is l2, then b = 0. Otherwise a = 0, and the shift is chosen to make B coercive in V.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, final

from .._algebra.operators import OperatorSum
from .._errors import ArgumentError
from .._interfaces.coarsener import Coarsener
from .._interfaces.kronecker_form import KroneckerForm
from .._interfaces.metric import Metric
from .._interfaces.operator import Operator
from .._interfaces.rhs import Approximation
from .._interfaces.tensors.tensor import Tensor
from .._linalg.bounds import Bounds
from .._linalg.rounding import EPS
from .._linalg.tree import Tree
from .constants import stability_of
from .mass import Mass

_SHIFTS = 4  # to try, each 16 times the last; each costs a proof
_WELL_CONDITIONED = 100  # an A with a larger Lambda / lambda is shifted though it is coercive
_NO_GARDING = (
    "No multiple of the mass was found that makes A coercive in its norm, so residuals were "
    "measured in L2, without the errors of the coefficients. A proof needs diffusion that is "
    "positive everywhere, and a potential that is bounded from below."
)


@final
@dataclass(frozen=True, eq=False)
class Pencil:
    """`operator` is B, and `a` and `b` are the constants of Garding's inequality."""

    operator: Operator
    mass: Mass
    shift: float
    a: float
    b: float

    @staticmethod
    def of(A: Operator, mass: Mass, floor: float, unit: float) -> Pencil:
        """For A >= floor * M, where `floor` may be -inf. `unit` is a typical eigenvalue, or 0."""
        metric, norm = A.metric(), A.bounds().norm
        if metric.is_l2:
            return Pencil(A, mass, 0.0, (1 + 2 * EPS) / mass.least, 0.0)
        if floor == -math.inf and (-A).eigenvalue_floors(1)[0] > -math.inf:
            raise ArgumentError(
                "A is bounded from above, and no bound from below was found. If it is negative "
                'definite like +Laplace, pass -A. If a flow enters at a "neumann" end, make that '
                'end "dirichlet"'
            )
        # About the eigenvalue at which the norm's two parts, if it has two, are equally large.
        natural = norm / metric.embedding**2 / mass.largest if 0 < norm < math.inf else 0.0
        first = (natural or unit or abs(floor) or 1.0) - (2 * floor if -math.inf < floor < 0 else 0)
        shifts = [0.0] * (floor > 0) + [first * 16**k for k in range(_SHIFTS)]
        for shift in shifts if first < math.inf else ():
            B = A + shift * mass.operator if shift else A
            stability = stability_of(B)
            least = 0.0 if shift else norm / _WELL_CONDITIONED if norm < math.inf else math.inf
            if stability.coercivity > least and (stability.guaranteed or not B.bounds().guaranteed):
                return Pencil(B, mass, shift, 0.0, (1 + 2 * EPS) / stability.coercivity)
        return Pencil(_InL2(A), mass, 0.0, 1 / mass.least, 0.0)

    def weight(self, value: Any) -> Any:
        """a + b * value, which bounds ||v||_V^2 for a unit v with <B v, v> = value."""
        return self.a + self.b * value


@final
class _InL2(Operator):
    """An operator with a norm of its own, whose images are taken for functions in L2."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self._metric = operator, _L2Within(operator.metric())
        self.bases, self.tree = operator.bases, operator.tree

    def bounds(self) -> Bounds:
        return Bounds(symmetric=self._operator.bounds().symmetric, guaranteed=False)

    def metric(self) -> Metric:
        return self._metric

    def apply(self, v: Tensor, tol: float) -> Approximation:
        image = self._operator.apply(v, tol / self._stretch(v))
        return Approximation(image.tensor, self._stretch(v) * image.error, guaranteed=False)

    def norm_on(self, v: Tensor) -> float:
        return self._operator.norm_on(v) * self._stretch(v) ** 2

    def _stretch(self, v: Tensor) -> float:
        """The largest ratio of the operator's own norm to that of L2, on the support of v."""
        metric = self._operator.metric()
        return metric.noise(v) / v.norm() if v.norm() else 1 / metric.embedding

    def transpose(self) -> Operator:
        return _InL2(self._operator.T)

    def simplified_sum(self, terms: Sequence[tuple[float, Operator]]) -> Operator:
        parts = [(w, A._operator if isinstance(A, _InL2) else A) for w, A in terms]
        return _InL2(OperatorSum.of(parts))

    def kronecker_form(self, tree: Tree) -> KroneckerForm | None:
        return self._operator.kronecker_form(tree)

    def caveats(self) -> tuple[str, ...]:
        return (_NO_GARDING, *self._operator.caveats())


@final
class _L2Within(Metric):
    """The norm of L2, on the functions that meet the boundary conditions of another space."""

    def __init__(self, space: Metric) -> None:
        super().__init__()
        self._space = space

    def admit(self, v: Tensor) -> Tensor:
        return self._space.admit(v)

    def coarsen(self, v: Tensor, tol: float, coarsener: Coarsener) -> Tensor:
        return self._space.coarsen(v, tol / self._space.embedding, coarsener)
