"""What the factor "kernel" is on any basis, apart from its action."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

from .._fitting.kernel_fit import fit_kernel
from .._fitting.kernel_fit_operator import KernelFit
from .._interfaces.basis import Basis
from .._interfaces.factor import Factor
from .._linalg.bounds import Bounds


@dataclass(unsafe_hash=True)
class KernelFactor(Factor):
    """The operator v -> the integral of kernel(x, y) v(y) dy. A subclass supplies `apply`.

    `apply` should hand its argument to `fit.apply` as a piecewise polynomial, project the image
    on the basis, and count `fit.error` times the argument's norm as its defect.

    Attributes:
        basis: A basis of one variable on an interval.
        fit: The piecewise polynomial that stands in for the kernel.
    """

    basis: Basis
    fit: KernelFit

    def __post_init__(self) -> None:
        self.projects = self.fit.error <= 1e-14 * self.fit.scale  # a defect as small as rounding

    @classmethod
    def of(
        cls,
        basis: Basis,
        kernel: Any,
        breaks: Any = None,
        derivative_bound: Callable[[int], float] | None = None,
        norm_bound: float | None = None,
    ) -> Self:
        """The factor for the options of factor("kernel"), which `fit_kernel` explains."""
        return cls(basis, fit_kernel(kernel, basis.domain, breaks, derivative_bound, norm_bound))

    def __repr__(self) -> str:
        return f"<kernel on {self.basis!r}>"

    def bounds(self) -> Bounds:
        return self.fit.bounds

    def caveats(self) -> tuple[str, ...]:
        return self.fit.caveats

    def rounding_error(self) -> float:
        return self.fit.hidden_skew if self.bounds().symmetric else 0.0

    def transpose(self) -> Factor:
        transposed = self.fit.transposed()
        return self if transposed is self.fit else replace(self, fit=transposed)
