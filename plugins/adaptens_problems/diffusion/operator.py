"""-div(a grad u) + c u on the unit cube, as a map from H1_0 to its dual."""

from __future__ import annotations

from typing import final

from adaptens import Operator, Tensor
from adaptens.toolkit import (
    Approximation,
    Bounds,
    Metric,
    Preconditioner,
    recompressed,
)

from .sobolev import SobolevMetric


@final
class DiffusionOperator(Operator):
    """`principal` plus `reaction`, in strong form: a polynomial's image is again a polynomial.

    `separable` is the Kronecker sum that is nearest to it: `principal` itself, if it can be.
    """

    def __init__(
        self,
        principal: Operator,
        reaction: Operator | None,
        separable: Operator,
        metric: SobolevMetric,
        bounds: Bounds,
    ) -> None:
        self.bases = principal.bases
        self._principal, self._reaction, self._separable = principal, reaction, separable
        self._metric, self._bounds = metric, bounds

    def bounds(self) -> Bounds:
        return self._bounds

    def caveats(self) -> tuple[str, ...]:
        return self._principal.caveats() + (self._reaction.caveats() if self._reaction else ())

    def metric(self) -> Metric:
        return self._metric

    def apply(self, v: Tensor, tol: float) -> Approximation:
        if self._reaction is None:
            return self._principal.apply(v, tol)
        flux = self._principal.apply(v, tol / 2)  # its factors report their errors in H^-1
        embedding = self._metric.embedding
        mass = self._reaction.apply(v, max(tol - flux.error, tol / 2) / embedding)
        error, guaranteed = flux.error + embedding * mass.error, flux.guaranteed and mass.guaranteed
        return Approximation(flux.tensor + mass.tensor, error, guaranteed)

    def preconditioner(self) -> Preconditioner:
        inverse = self._separable.inverse(self._metric)
        assert inverse is not None
        exact = self._reaction is None and self._separable is self._principal
        return _SeparableInverse(inverse, self._bounds.lower / self._metric.embedding, exact)


class _SeparableInverse(Preconditioner):
    def __init__(self, inverse: Preconditioner, lowest: float, exact: bool) -> None:
        self._inverse, self._lowest, self.exact = inverse, lowest, exact

    def apply(self, r: Tensor, accuracy: float, tol: float) -> Tensor:
        # An L2 error e of r moves the result by at most e / lowest.
        return self._inverse.apply(recompressed(r, tol * self._lowest).tensor, accuracy, tol)
