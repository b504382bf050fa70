"""An affine family of sparse matrices, in the energy norm of its midpoint's symmetric part.

In that norm this part acts as the identity, so the condition depends on how much the parameters
change the matrix, and not on the mesh. `corners` proves the bounds, `energy` changes to coordinates
in which the norm is l2, and `image` applies the operator in these.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any, final

import numpy as np

import adaptens as at
from adaptens.toolkit import (
    Approximation,
    ArgumentError,
    Array,
    Bounds,
    Coefficients,
    Indices,
    Integers,
    Metric,
    Preconditioner,
    Tree,
    count_operations,
    reserve,
)
from adaptens.toolkit.provisional import (
    EPS,
    AffineForm,
    KroneckerForm,
    Matrix,
    Parameter,
    absolute_norm,
    cached_property,
    caveats_of,
    relative_rounding,
    row_sum_norm,
    sparse,
)

from .corners import spectrum
from .energy import Energy, MidpointInverse
from .factors import as_products
from .image import MOST_FOR_A_FORM, apply_affine, on_train
from .rewritten import NOT_STEADY, Rewriting
from .spectrum import Pencil, nearly_symmetric, scaled, scales_of

_REMARK = ", whose Dirichlet rows and columns are replaced by a typical diagonal entry"


@final
class AffineMatrices(at.Operator):
    """The operator "affine_matrices": A_0 + sum of theta_j(y_j) A_j.

    It is held as S (H_0 + sum of t_j H_j) S, where t_j is theta_j mapped to [-1, 1]. M is the
    symmetric part of H_0. The diagonal matrix S brings the diagonal of M near 1, by powers of two.

    Args:
        matrices: [A_0, ..., A_m], in CSR format and of one size.
        parameters: theta_j for each j >= 1.
        rewritten: If Dirichlet rows have been rewritten, the fields of a `Rewriting`.
    """

    tree = "linear"

    def __init__(
        self,
        matrices: list[Matrix],
        parameters: Sequence[Parameter],
        rewritten: Mapping[str, Any] | None = None,
    ) -> None:
        self._parametric = [parameter.factor for parameter in parameters]
        self._ranges = [parameter.ends[1] - parameter.ends[0] for parameter in parameters]
        nodes = at.basis("finite", size=matrices[0].shape[0])
        self.bases = (nodes, *(T.basis for T in self._parametric))
        largest = [1.0, *(abs(p.centre) + p.radius for p in parameters)]
        with np.errstate(over="ignore", invalid="ignore"):
            kept, dropped = zip(*map(nearly_symmetric, matrices), strict=True)
            pairs = list(zip(parameters, kept[1:], strict=True))
            midpoint = sparse(sum((p.centre * a for p, a in pairs), kept[0]))
            absolute: Matrix = sum(y * abs(a) for y, a in zip(largest, kept, strict=True))
        # The limits leave room for products with scales and tolerances.
        if not 1e-200 < (size := row_sum_norm(absolute)) < 1e200:
            raise ArgumentError(
                f"matrices times their coefficients have the size {size:.3g}, which must lie "
                "between 1e-200 and 1e200: choose other units"
            )
        self._matrices, self._scales = (
            [midpoint, *(p.radius * a for p, a in pairs)],
            scales_of(midpoint),
        )
        self._is_symmetric = all(skew is not None for skew in dropped)
        symmetric_parts, skew_parts = self._parts()

        summands = len(matrices) + int(np.diff(absolute.indptr).max())
        self._size_in_l2 = absolute_norm(absolute)
        # In unit roundoffs. Dropping a skew part is an error of the same kind.
        rounding = summands * absolute_norm(scaled(absolute, self._scales))
        for y, skew in zip(largest, dropped, strict=True):
            if skew is not None and skew.nnz:
                rounding += y * row_sum_norm(scaled(skew, self._scales)) / (EPS / 2)
                self._size_in_l2 += y * row_sum_norm(skew) / relative_rounding(len(self.bases))
        pencil = Pencil(symmetric_parts[0], 2 * EPS * rounding)
        lower, upper = spectrum(pencil, symmetric_parts[1:], parameters, self._scales)
        self._bounds = Bounds(
            max(upper, -lower) + pencil.skew_norm(skew_parts),
            lower,
            upper,
            self._is_symmetric,
            guaranteed=all(T.bounds().guaranteed for T in self._parametric),
        )
        name = "the midpoint matrix" if self._is_symmetric else "the midpoint's symmetric part"
        self._energy, self._uncertainty = (
            Energy(pencil, self._scales, rounding, name + _REMARK * bool(rewritten)),
            pencil.uncertainty,
        )
        if rewritten:
            self._energy.rewriting, self._energy.steady_only = Rewriting(**rewritten), NOT_STEADY

    def _parts(self) -> tuple[list[Matrix], list[Matrix]]:
        """The symmetric parts of the H_j, and their skew parts if there are any."""
        terms = [scaled(matrix, self._scales) for matrix in self._matrices]
        if self._is_symmetric:
            return terms, []
        return [sparse(H / 2 + H.T / 2) for H in terms], [sparse(H / 2 - H.T / 2) for H in terms]

    def bounds(self) -> Bounds:
        return self._bounds

    def caveats(self) -> tuple[str, ...]:
        return caveats_of(self._parametric)

    def metric(self) -> Metric:
        return self._energy

    def simplified_sum(self, terms: Sequence[tuple[float, at.Operator]]) -> None:
        if rewriting := self._energy.rewriting:
            rewriting.check_summands([B for _, B in terms if B.metric() is not self._energy])

    def transpose(self) -> at.Operator:
        if self._is_symmetric:
            return self
        adjoint = copy.copy(self)  # it has the same norm, and the same bounds
        for cached in ("_factors", "_products"):
            vars(adjoint).pop(cached, None)
        adjoint._matrices = [sparse(matrix.T) for matrix in self._matrices]
        return adjoint

    def inverse(self, metric: Metric) -> Preconditioner | None:
        return (
            MidpointInverse(self._energy) if not metric.is_l2 else self.shifted_inverse(0, metric)
        )

    def shifted_inverse(self, shift: float, metric: Metric) -> Preconditioner | None:
        """The inverse of the midpoint matrix plus shift * I."""
        midpoint = self._factors[0] + shift * at.factor("identity", self.bases[0])
        inverse = at.kron({0: midpoint}, self.bases).inverse(metric)
        if inverse and self._parametric:
            inverse.exact = False  # it leaves the parameters out
        return inverse

    @cached_property
    def _factors(self) -> list[at.Factor]:
        return [at.factor("matrix", self.bases[0], matrix=matrix) for matrix in self._matrices]

    @cached_property
    def _products(self) -> at.Operator:
        return as_products(self._factors, self._parametric)

    def strong_form(self) -> at.Operator:
        """In nodal values. `apply` rounds relative to the energy, which a stiff node magnifies."""
        return self._products

    def size_of_terms(self, v: at.Tensor) -> float:
        """See `SizedImages`. It covers what the midpoint and the symmetric parts have lost."""
        return self._size_in_l2

    def kronecker_form(self, tree: Tree) -> KroneckerForm | None:
        return self._products.kronecker_form(tree) if len(self.bases) <= MOST_FOR_A_FORM else None

    def parametric_form(self, modes: int, tol: float) -> AffineForm | None:
        if modes != len(self.bases):
            return None
        spatial = [((1.0, factor),) for factor in self._factors]
        return AffineForm(self.bases, tuple(range(modes)), spatial, self._parametric)

    @cached_property
    def _norms(self) -> Array:
        """Of each H_j in the norm's coordinates. Only `apply` needs these costly proofs."""
        symmetric_parts, skew_parts = self._parts()
        pencil = Pencil(symmetric_parts[0], self._uncertainty)
        spread, diagonal = self._bounds.upper - self._bounds.lower, pencil.midpoint.diagonal()

        def norm(H: Matrix, t_range: float) -> float:
            """One term moves the spectrum no more than all do, which is sharp for a strong one."""
            is_strong = 4 * t_range * np.abs(H.diagonal() / diagonal).max() > spread
            return spread / t_range if is_strong else pencil.norm(H)

        norms = np.array([1.0, *map(norm, symmetric_parts[1:], self._ranges)])
        norms[: len(skew_parts)] += [pencil.skew_norm([part]) for part in skew_parts]
        return np.asarray(norms / (1 - pencil.factor_error))

    def apply(self, v: at.Tensor, tol: float) -> Approximation:
        energy = self._energy
        z = energy.from_solution(on_train(v, self.bases))
        tol /= energy.at_most(1.0)
        image = apply_affine(
            z, self._norms, self._images, tol, self._parametric, energy.spatial.to_residual
        )
        guaranteed = image.guaranteed and self._bounds.guaranteed
        return Approximation(image.tensor.to(v.format), energy.at_most(image.error), guaranteed)

    def _images(
        self, indices: Indices, frame: Array, ranks: Integers, tolerances: Array
    ) -> list[Coefficients]:
        """C^-1 H_j C^-T frame, exactly: from the norm's coordinates to the dual norm's."""
        coordinates = self._energy.spatial
        nodes, nodal = coordinates.to_solution(indices, frame)
        reserve(4 * len(nodes) * int(ranks.sum()), "the images of a frame")
        images = []
        for matrix, rank in zip(self._matrices, ranks.tolist(), strict=True):
            count_operations(2 * matrix.nnz * rank)
            images.append(Coefficients(*coordinates.from_residual(nodes, matrix @ nodal[:, :rank])))
        return images
