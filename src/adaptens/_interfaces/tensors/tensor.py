"""The public tensor class. It checks arguments, and leaves the work to other modules."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from types import ModuleType
from typing import TYPE_CHECKING, Any, cast, final

import numpy as np

from ... import _checks
from ..._caching import cached_property
from ..._linalg.network import Node, linked, read_only
from ..._linalg.scale import Scale
from ..._resources import public_call
from ..._types import Array, Indices
from ..basis import Basis
from ..coarsener import as_coarsener
from ..format import TensorFormat, as_format
from ..rhs import Approximation, RightHandSide
from . import stored
from .stored import Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..._analysis.sobol import SobolIndices

_DEFAULT_RTOL = 1e-12  # a little above rounding, so that by default only rounding is removed


def _analysis() -> ModuleType:
    """The layer above, which is written in terms of `Tensor`, and so is imported on first use."""
    from ..._analysis import tensor_methods

    return tensor_methods


@final
class Tensor(RightHandSide):
    """A function of many variables with finitely many coefficients, held in a low-rank format.

    It is an immutable value, and has `+ - *`; `u * v` is the pointwise product. `norm`, `inner`,
    `recompress` and `coarsen` use the l2 norm of the coefficients. Get one from `solve`,
    `approximate`, `from_array`, `from_tt_cores` or `load`.

    Attributes:
        bases: One basis for each mode that is switched on.
        format: The format that holds it.
    """

    def __init__(self, bases: tuple[Basis, ...], format: TensorFormat[Any], *terms: Stored) -> None:
        self.bases = bases
        self.format = format
        self._terms = terms  # added up when first needed, so a long sum takes one sweep

    @property
    def _stored(self) -> Stored:
        if len(terms := self._terms) > 1:
            with public_call():
                self._terms = terms = (stored.add_up(self.format, terms),)
        return terms[0]

    @cached_property
    def ranks(self) -> tuple[int, ...]:
        """The rank of every node of the network, parents before children, so the root's 1 first."""
        order = self.format.tree(len(self.bases)).preorder
        return tuple(self.format.ranks(self._stored.data).take(order).tolist())

    def support(self, mode: int) -> Indices:
        """The index set of one mode. `bases[mode].labels` tells what its rows stand for."""
        mode = _checks.integer("mode", mode, -len(self.bases), len(self.bases) - 1)
        return read_only(self._stored.indices[mode])

    def norm(self) -> float:
        """The l2 norm of the coefficients. It may over- or underflow; `log_norm` does not."""
        return float(self.magnitude())

    def log_norm(self) -> float:
        """The natural logarithm of the norm."""
        return self.magnitude().log()

    @public_call()
    def inner(self, v: Tensor) -> float:
        """The inner product of the coefficients."""
        from .conversion import aligned

        _checks.instance("v", v, Tensor, "call its approximate() first")
        x, y = aligned([self, v])
        return float(stored.inner(x.format, x._stored, y._stored))

    @public_call()
    def recompress(self, *, rtol: float | None = None, atol: float | None = None) -> Tensor:
        """A tensor of lower ranks within `atol`, or `rtol` times the norm (default 1e-12)."""
        from .compression import recompressed, within

        return within(self, *_checks.tolerances(rtol, atol, _DEFAULT_RTOL), recompressed)

    @public_call()
    def coarsen(
        self, *, rtol: float | None = None, atol: float | None = None, coarsener: Any = "sort"
    ) -> Tensor:
        """A tensor with fewer indices within `atol`, or `rtol` times the norm (default 1e-12)."""
        from .compression import coarsened, within

        chosen = as_coarsener(coarsener)
        tolerances = _checks.tolerances(rtol, atol, _DEFAULT_RTOL)
        return within(self, *tolerances, lambda v, tol: coarsened(v, tol, chosen))

    @public_call()
    def to(self, format: Any) -> Tensor:
        """The same tensor, up to rounding, in another format: a name or an object."""
        if (target := as_format(format)) == self.format:
            return self
        source = self._stored
        data = stored.take_in(self.format.network(source.data), target)
        return Tensor(
            self.bases,
            target,
            Stored.of(
                target, source.indices, data, source.scale, source.size_of_terms, source.steps + 1
            ),
        )

    @public_call()
    def network(self) -> Node:
        """The root of a tree of cores and frames, whatever the format."""
        return linked(stored.flat_network(self.format, self._stored), self._stored.indices)

    @public_call()
    def tt_cores(self) -> list[Array]:
        """Train cores of shape (r, n, r'), as other libraries hold them.

        On a "finite" basis, n runs over all its points and the entries are values. On any
        other, n runs over the rows of `support(mode)` and the entries are coefficients.
        """
        return cast(list[Array], _analysis().tt_cores(self))

    @public_call()
    def save(self, path: str | PathLike[str]) -> None:
        """Write to a file that `load` reads. An existing file is replaced atomically."""
        from ..._files import save

        save(self, path)

    @public_call()
    def __call__(self, points: Any) -> Any:
        """The values at an (n, variables) array of points, or the value at one point."""
        return _analysis().evaluate(self, points)

    @public_call()
    def gradient(self, points: Any) -> Array:
        """The partial derivatives, (n, variables), at such points. A finite variable has 0."""
        return cast(Array, _analysis().gradient(self, points))

    @public_call()
    def fields(self, parameters: Any) -> Array:
        """All values of a finite variable 0, (n, size), at each row of the other variables."""
        return cast(Array, _analysis().fields(self, parameters))

    @public_call()
    def on_grid(self, axes: Sequence[Any]) -> Array:
        """The values on the product of one array of points for each variable."""
        return cast(Array, _analysis().on_grid(self, axes))

    @public_call()
    def integral(self) -> float:
        """The integral over all variables, against the measures of the bases."""
        return cast(float, _analysis().integral(self))

    @public_call()
    def integrate(self, variables: Any, weights: Sequence[Any] | None = None) -> Any:
        """Integrate out `variables`, each against its weight: a function, a vector or None.

        Returns a tensor of the other variables, or a float if there are none.
        """
        return _analysis().integrate(self, variables, weights)

    @public_call()
    def restrict(self, values: Mapping[int, float]) -> Any:
        """Fix each variable at its value. Returns a tensor of the others, or a float."""
        return _analysis().restrict(self, values)

    @public_call()
    def mean(self, variables: Any = None) -> Any:
        """The mean over `variables`, by default all: a tensor of the others, or a float."""
        return _analysis().mean(self, variables)

    @public_call()
    def variance(self, variables: Any = None) -> Any:
        """The variance over `variables`, by default all: a tensor of the others, or a float."""
        return _analysis().variance(self, variables)

    @public_call()
    def sobol(self, variables: Any = None) -> SobolIndices:
        """Each variable's share of the variance over `variables`, by default all.

        One finite variable may remain, such as a node's number: each point then has its indices.
        """
        return cast("SobolIndices", _analysis().sobol(self, variables))

    @public_call()
    def plot(self, variables: Any = 0, at: Mapping[int, float] | None = None) -> Figure:
        """Draw the slice along one variable or two, with the others fixed as in `at`."""
        from ..._plots import plot_slice

        return plot_slice(self, variables, at)

    def __mul__(self, other: float | Tensor) -> Any:
        if not isinstance(other, Tensor):
            return super().__mul__(other)
        with public_call():
            return _analysis().product(self, other)

    def norm_bound(self) -> float:
        return float(self._stored.size(self.format))

    def magnitude(self) -> Scale:
        return abs(self._stored.scale) * self.format.norm(self._stored.data)

    def scaled(self, weight: Scale) -> Tensor:
        return Tensor(self.bases, self.format, *(term.times(weight) for term in self._terms))

    def to_tolerance(self, tol: float, format: TensorFormat[Any]) -> Approximation:
        return Approximation(self.to(format))

    def __reduce__(self) -> tuple[Any, ...]:
        return Tensor, (self.bases, self.format, self._stored)

    def __repr__(self) -> str:
        indices = self._stored.indices
        sizes = np.array([len(rows) for rows in indices.distinct])
        return (
            f"<Tensor of {len(self.bases)} modes in {self.format.name!r}: ranks up to "
            f"{max(self.ranks)}, up to {sizes.max()} indices a mode>"
        )
