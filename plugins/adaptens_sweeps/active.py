"""The active indices of each mode, and the Galerkin system on them.

All members of a finite basis are active. On an infinite one, the active indices are those of the
iterate, and those on which the residual has its largest contractions. Where a factor has a
`form_domain`, the unknowns are coordinates in the part of that domain which the indices span.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import final

import numpy as np

import adaptens as at
from adaptens import Basis, Factor, Tensor
from adaptens.toolkit import (
    ArgumentError,
    Array,
    Equation,
    Identity,
    Indices,
    Integers,
    Network,
    PerMode,
    coarsened,
    gather,
    locate,
    network_of,
    reserve,
    supports,
    tensor_from_network,
    union,
)
from adaptens.toolkit.provisional import (
    FormDomain,
    KroneckerForm,
    cached_property,
    dense,
    entries,
    interruptibly,
    sparse,
    total_support,
)

from .legs import NO_IDENTITY, Matrices
from .system import GalerkinSystem

# Up to the first size, a mode's eigenvectors cost less than sparse factorisations at many shifts.
# Beyond the second they cost more than any factorisation that has the same memory.
LARGEST_DENSE, _LARGEST_FILLED = 400, 2000
_DENSE_SHARE = 1 / 16  # of nonzero entries, from which a sparse factor fills in completely
_SUPPORT_GROWTH = 4  # the most by which the residual multiplies the active indices in a round
_LEAD = 1.5  # the growth of a run of leading members, where the residual asks for the next one
NEEDS_FACTORS = (
    'method="sweep" needs an operator that is built from factors, by kron, kronsum, cores, and '
    'sums and products of these, and a fixed number of variables: use method="auto" for this one'
)


@final
class ActiveSpace:
    """The product of one index set a mode. Modes with equal bases and factors share their set."""

    def __init__(self, equation: Equation, form: KroneckerForm) -> None:
        self._equation, self._form = equation, form
        self._factors = _factors_of(form)
        self._format = at.format("ht", tree=form.core.tree)
        self.indices = PerMode.of(equation.bases).map(lambda basis: basis.first(1))
        self._domains = self._factors.map(_form_domain)
        self._members: PerMode[Array | None] = self._factors.map(lambda _: None)
        self.is_constrained = any(self._domains.distinct)
        self.is_finite = all(basis.size is not None for basis in equation.bases)

    def activate(self, u: Tensor, wanted: Sequence[Tensor], least: int | Integers = 1) -> bool:
        """Take the supports of u and `wanted`, and `least` first members. True if a set changed."""
        groups: dict[Hashable, list[int]] = {}
        for mode, kind in enumerate(self._factors.kind.tolist()):
            # Modes that the data treat differently would pay for each other's indices.
            data = [supports(v)[mode].tobytes() for v in wanted[:1]]
            groups.setdefault((kind, *data), []).append(mode)
        spaces: dict[int, tuple[Indices, Array | None]] = {}
        counts = np.broadcast_to(least, len(self._factors))
        for modes in groups.values():
            grown = self._grown(modes, u, wanted, int(counts[modes].max()))
            domain = self._domains[modes[0]]
            spaces |= dict.fromkeys(modes, domain.members(grown) if domain else (grown, None))
        old, new = self.indices, PerMode.of(spaces[mode] for mode in range(len(spaces)))
        self.indices, self._members = new.map(lambda pair: pair[0]), new.map(lambda pair: pair[1])
        return not all(map(np.array_equal, old, self.indices))

    def members_ahead(self, coarse: Sequence[Tensor]) -> Integers:
        """How many first members each mode should have, for iterates without needless indices.

        What boundary conditions keep out of the space is a residual on the same indices, so the
        residual asks for no further ones there.
        """
        counts = np.ones(len(self._domains), np.int64)
        for mode, has_conditions in enumerate(self._has_conditions):
            if has_conditions:
                counts[mode] = _LEAD * max(int(supports(v)[mode][-1, 0]) for v in coarse) + 3
        return counts

    @cached_property
    def _has_conditions(self) -> PerMode[bool]:
        def of_mode(pair: tuple[FormDomain | None, Basis]) -> bool:
            domain, basis = pair
            rows, columns = domain.members(basis.first(4))[1].shape if domain else (0, 0)
            return bool(columns < rows)

        return PerMode.zip(self._domains, PerMode.of(self._equation.bases)).map(of_mode)

    def _grown(self, modes: list[int], u: Tensor, wanted: Sequence[Tensor], least: int) -> Indices:
        basis = self._equation.bases[modes[0]]
        if basis.size is not None:
            return basis.first(basis.size)
        known = union([basis.first(least), *(supports(u)[mode] for mode in modes)])[0]
        grown = union([known, *(supports(v)[mode] for v in wanted for mode in modes)])[0]
        # A banded operator's residual reaches one band further each time, which is too slow.
        leading = _leading_members(basis, grown)
        if leading > _leading_members(basis, known):
            grown = union([grown, basis.first(int(_LEAD * leading) + 1)])[0]
        return grown

    def largest_part(self, residual: Tensor, known: Sequence[Tensor], tol: float) -> Tensor:
        """The residual on the indices that carry all but `tol` of it, if there are few enough."""
        equation = self._equation
        most = _SUPPORT_GROWTH * max(*map(total_support, known), 8 * len(equation.bases))
        while True:
            residual = coarsened(
                residual, tol / equation.metric.embedding, equation.coarsener
            ).tensor
            if total_support(residual) <= most:
                return residual
            tol = max(2 * tol, 1e-6 * residual.norm())

    def system(self, f: Tensor, tol: float, form: KroneckerForm | None = None) -> GalerkinSystem:
        """With this right-hand side, and the factors' matrices to the relative accuracy `tol`.

        `form` is that of another operator on the same tree, such as a mass.
        """
        return self._system_on(self.indices, f, tol, form)

    def normal_equations(self, f: Tensor, tol: float) -> GalerkinSystem:
        """The system whose solution has the least residual, on these indices and beyond them."""
        wider = PerMode.zip(self._factors, self.indices).map(lambda pair: _reached(*pair))
        columns = PerMode.zip(self.indices, wider).map(lambda pair: locate(*pair))
        return self._system_on(wider, f, tol).normal_equations(columns)

    def _system_on(
        self, indices: PerMode[Indices], f: Tensor, tol: float, form: KroneckerForm | None = None
    ) -> GalerkinSystem:
        # For each list of factors and index set: the matrices, and their relative error.
        cache: dict[Hashable, tuple[Matrices, float]] = self._equation.cache.setdefault(
            ActiveSpace, {}
        )
        given = _factors_of(form) if form else self._factors
        # The operator's own factors decide a mode's boundary conditions, for a mass too.
        modes = PerMode.zip(given, indices, self._members, self._factors)
        keys = modes.map(lambda mode: (mode[0], mode[1].tobytes(), mode[3]))
        for key in [key for key in cache if key[1] not in {rows for _, rows, _ in keys.distinct}]:  # type: ignore[index]
            del cache[key]
        for key, (factors, rows, members, _) in zip(keys.distinct, modes.distinct, strict=True):
            if key not in cache or cache[key][1] > tol:  # with a margin, to serve later rounds too
                cache[key] = _galerkin_matrices(factors, rows, members, tol / 16)
        matrices = keys.map(lambda key: cache[key][0])
        return GalerkinSystem(
            _without_exponent((form or self._form).core), matrices, self.network(f, indices)
        )

    def network(self, v: Tensor, indices: PerMode[Indices] | None = None) -> Network:
        """v on the operator's tree, with one row for each active index."""
        if len(v.bases) > self._form.core.tree.modes:  # a series may bring a mode late
            raise ArgumentError(NEEDS_FACTORS)
        if v.format.tree(len(v.bases)) != self._form.core.tree:
            v = v.to(self._format)
        network = network_of(v)
        rows = zip(supports(v), network.frames, indices or self.indices, strict=True)
        pairs = zip(self._members, (gather(*mode) for mode in rows), strict=True)
        frames = (frame if members is None else members.T @ frame for members, frame in pairs)
        return _without_exponent(network.with_frames(frames))

    def tensor(self, network: Network) -> Tensor:
        """The inverse of `network`, in the equation's format."""
        if self.is_constrained:
            pairs = zip(self._members, network.frames, strict=True)
            network = network.with_frames(
                frame if members is None else members @ frame for members, frame in pairs
            )
        return tensor_from_network(
            self._equation.bases, self.indices, network, self._equation.format
        )


def _factors_of(form: KroneckerForm) -> PerMode[tuple[Factor, ...]]:
    return PerMode.of(map(tuple, form.factors), key=lambda factors: factors)


def _form_domain(factors: tuple[Factor, ...]) -> FormDomain | None:
    return next((factor.form_domain for factor in factors if factor.form_domain), None)


def _without_exponent(network: Network) -> Network:
    return Network(
        network.tree, [*network.arrays[:-1], np.ldexp(network.arrays[-1], network.exponent)]
    )


def _reached(factors: tuple[Factor, ...], indices: Indices) -> Indices:
    """These indices, and those on which the factors' images of them have nearly all their norm."""
    if len(indices) == factors[0].basis.size:
        return indices
    generic = np.random.default_rng(0).uniform(1, 2, (len(indices), 1))
    images = [factor.apply(indices, generic, 1e-3 * factor.norm_on(indices)) for factor in factors]
    return union([indices, *(image.indices for image in images)])[0]


def _leading_members(basis: Basis, indices: Indices) -> int:
    """About the largest count for which `indices` holds `basis.first(count)`."""
    low, high = 0, len(indices) + 1
    while high - low > 1:
        middle = (low + high) // 2
        holds = (locate(basis.first(middle), indices) >= 0).all()
        low, high = (middle, high) if holds else (low, middle)
    return low


def _galerkin_matrices(
    factors: tuple[Factor, ...], indices: Indices, members: Array | None, tol: float
) -> tuple[Matrices, float]:
    """The matrices, and their largest relative error."""
    norms = [factor.norm_on(indices) for factor in factors]
    sections = [
        f.galerkin_matrix(indices, tol * norm) for f, norm in zip(factors, norms, strict=True)
    ]
    matrices = [section.matrix for section in sections]
    if members is not None:
        flops = 4 * len(sections) * members.size * len(members)
        matrices = interruptibly(
            lambda: [members.T @ (s.matrix @ members) for s in sections], flops
        )
    size = matrices[0].shape[0]
    is_filled = max(entries(matrix).size for matrix in matrices) > _DENSE_SHARE * size**2
    identity = next((k for k, f in enumerate(factors) if isinstance(f, Identity)), NO_IDENTITY)
    error = tol if any(section.error for section in sections) else 0.0
    if size > (_LARGEST_FILLED if is_filled else LARGEST_DENSE):
        return Matrices([sparse(matrix) for matrix in matrices], identity), error
    reserve(2 * len(factors) * size**2, "the Galerkin matrices of a mode")
    return Matrices(np.array([dense(matrix) for matrix in matrices]), identity), error
