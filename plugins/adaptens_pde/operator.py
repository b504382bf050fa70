"""Any sum of Kronecker products with differential factors, as a map from H1 to its dual.

`kron` and `kronsum` first build the *formal* operator, which treats each factor as an unbounded
matrix in l2. It does the arithmetic, holds the Kronecker form, and is applied in strong form: the
image of a finite sum of members is one again. This class adds what depends on the norm.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, reduce
from operator import add, matmul
from typing import Any, final

import numpy as np

from adaptens import Basis, Factor, Operator, Tensor
from adaptens.toolkit import (
    Approximation,
    ArgumentError,
    Array,
    Bounds,
    Metric,
    Preconditioner,
    Tree,
    largest_rank,
    singular_frames,
    supports,
)
from adaptens.toolkit.provisional import (
    KroneckerForm,
    KroneckerTerm,
    Stability,
    cached_property,
    index_range,
    norm_on_with_error,
    operator,
    sum_gain,
    uncancelled_norm,
)

from .factors import Differential
from .interval import Interval
from .model import model_inverse
from .monomials import (
    Monomial,
    continuity,
    monomials_of,
    norm_of_product,
    require_bounded_form,
    without_powers,
)
from .space import Space, space_of

_FEW_MODES = 12
_WEAK = 0.1  # couplings relative to lambda; the preconditioner is then all but exact
_WORTH_TRIMMING = 24  # an argument's rank; below it, the image takes a fraction of a second


@final
class DifferentialOperator(Operator):
    """The operator "differential".

    Args:
        formal: The operator "products" of its terms.
        reaction: If it is positive, the norm is the energy norm of -Laplace + reaction.
    """

    def __init__(self, formal: Operator, reaction: float) -> None:
        self.formal, self.bases, self._reaction = formal, formal.bases, reaction

    @staticmethod
    def of(formal: Operator, reaction: float = 0.0) -> DifferentialOperator:
        """From any operator that has `kronecker_terms`. Refuses what the norm cannot carry."""
        if (terms := formal.kronecker_terms()) is None:
            raise ArgumentError(
                "a core over differential factors must be sparse, so that each of its terms can "
                "be bounded: state the operator as a sum of kron and kronsum"
            )
        bases = list(formal.bases)
        for _, factors in terms:
            require_bounded_form(factors)
            for mode, factor in factors.items():
                if isinstance(factor, Differential):
                    bases[mode] = _with_conditions(mode, bases[mode], factor.basis)
        return DifferentialOperator(_products(terms, tuple(bases)), reaction)

    @cached_property
    def _summands(self) -> Sequence[KroneckerTerm]:
        return self.formal.kronecker_terms() or []

    @cached_property
    def _monomials(self) -> list[Monomial]:
        return list(monomials_of(self._summands))

    @cached_property
    def _space(self) -> Space:
        return space_of(self.bases, self._summands, self._monomials, self._reaction)

    def metric(self) -> Metric:
        return self._space.metric

    @cached_property
    def tree(self) -> str | None:  # type: ignore[override]
        """A train cuts one coupling of neighbours at an edge, and other trees cut two."""
        return "linear" if any(len(factors) == 2 for _, factors in self._summands) else None

    @cached_property
    def prefers_sweeps(self) -> bool:  # type: ignore[override]
        """Conjugate gradients win on weak couplings, and on many equal modes."""
        if not self._bounds.symmetric:
            return True
        couplings = (
            norm_of_product(weight, (F.bounds().norm for F in factors.values()))
            for weight, factors in self._summands
            if len(factors) > 1
        )
        is_weak = sum(couplings) * self._space.metric.embedding**2 < _WEAK * self._space.lower
        return not is_weak and (len(self.bases) <= _FEW_MODES or self.tree == "linear")

    @cached_property
    def _bounds(self) -> Bounds:
        space, formal = self._space, self.formal.bounds()
        bounded = [part for m in self._monomials for part in without_powers(m, space.confined)]
        norm = continuity(bounded, lambda _, B: B.bounds().norm, space.metric)
        norm = math.inf if space.advected else norm
        bounds = Bounds(norm, space.lower, space.upper, formal.symmetric, formal.guaranteed)
        return bounds.scaled(space.sign)

    def bounds(self) -> Bounds:
        return self._bounds

    def stability(self) -> Stability:
        self._require_outflow()
        return super().stability()

    def eigenvalue_floors(self, count: int) -> Array:
        self._require_outflow()
        space = self._space
        return space.coercivity.floors(count) if space.sign > 0 else np.full(count, -math.inf)

    def _require_outflow(self) -> None:
        """Refuses a flow through an interval that is held at both ends, as nothing can solve it."""
        for mode in self._space.advected:
            line = self._space.lines[mode]
            speeds = (m.coefficients[mode].bounds() for m in self._monomials if mode in m.block)
            is_closed = isinstance(line, Interval) and not any(line.neumann)
            if is_closed and all(b.lower > 0 or b.upper < 0 for b in speeds):
                raise ArgumentError(
                    f"A is of first order in variable {mode}, so u cannot vanish at both of its "
                    'ends: add a factor("stiffness"), or give the end where the flow leaves the '
                    'boundary "neumann"'
                )

    def norm_on(self, v: Tensor) -> float:
        return self._norm_if_bounded if self._norm_if_bounded < math.inf else self._norm_on(v)

    @cached_property
    def _norm_if_bounded(self) -> float:
        return math.inf if self._space.advected else self._norm_on(None)

    def _norm_on(self, v: Tensor | None) -> float:
        """Terms that cancel within a coefficient count in full, and so does its rounding."""
        space = self._space

        @cache
        def of_bounded(B: Factor) -> float:
            return max(uncancelled_norm(B), norm_on_with_error(B, B.basis.first(1)))

        def norm_of(mode: int, B: Factor) -> float:
            if v is None or of_bounded(B) < math.inf:
                return of_bounded(B)
            indices = supports(v)[mode]
            # A derivative reaches one member further.
            wider = index_range(0, int(indices[-1, 0]) + 2) if mode in space.lines else indices
            return norm_on_with_error(B, wider)

        def in_norm(monomial: Monomial) -> Monomial:
            """A derivative that the norm lacks counts by its size on the support."""
            mode = min(space.advected.intersection(monomial.block), default=None)
            if v is None or mode is None:
                return monomial
            rate = math.sqrt(space.lines[mode].largest_energy(supports(v)[mode]))
            return Monomial(rate * monomial.weight, monomial.coefficients, (None, None))

        norm = continuity(list(map(in_norm, self._monomials)), norm_of, space.metric)
        return sum_gain(len(self._monomials), len(self.bases)) * norm

    @cached_property
    def _applied(self) -> Operator:
        """The formal operator, with factors whose errors are all in one measure."""
        if all(factor.exact for _, factors in self._summands for factor in factors.values()):
            return self.formal
        return self._with_setting(embedding=self._space.metric.embedding)

    def _with_setting(self, **changes: Any) -> Operator:
        """The formal operator, with these changes to the setting of each differential factor."""

        @cache
        def told(F: Factor) -> Factor:
            if not isinstance(F, Differential):
                return F
            return replace(F, setting=replace(F.setting, **changes))

        terms = [(w, {m: told(F) for m, F in factors.items()}) for w, factors in self._summands]
        return _products(terms, self.bases)

    def size_of_terms(self, v: Tensor) -> float:
        """See `SizedImages`."""
        frames = singular_frames(v)[1]

        @cache
        def size(mode: int, F: Factor, is_mixed: bool) -> float:
            indices, vectors, values = frames[mode]
            if isinstance(F, Differential):
                return F.size_of_words(indices, vectors * values, is_mixed=is_mixed)
            return norm_on_with_error(F, indices)

        total = 0.0
        for weight, factors in self._summands:
            is_mixed = sum(isinstance(F, Differential) for F in factors.values()) > 1
            total += abs(weight) * math.prod(size(m, F, is_mixed) for m, F in factors.items())
        return sum_gain(len(self._summands), len(self.bases)) * total

    def strong_form(self) -> Operator:
        return self._strong or self

    @cached_property
    def _strong(self) -> Operator | None:
        if not any(any(line.neumann) for line in self._space.lines.values()):
            return None
        return DifferentialOperator(self._with_setting(strong=True), self._reaction)

    @cached_property
    def _bare_fluxes(self) -> set[int]:
        """The advected modes with a term (b u)'. The error of b u has no bound once derived."""
        return self._space.advected & {monomial.block[0] for monomial in self._monomials}

    def apply(self, v: Tensor, tol: float) -> Approximation:
        # The formal operator adds tails and defects in squares, as they are orthogonal in L2. In
        # the dual norm they are not, which costs at most sqrt(2).
        gain, trimmed = math.sqrt(2) * self._space.metric.embedding, self._trimmed(v, tol / 2)
        for mode in self._bare_fluxes:  # their errors are taken to be about as rough as v
            gain *= max(2 * math.sqrt(self._space.lines[mode].largest_energy(supports(v)[mode])), 1)
        image = self._applied.apply(trimmed.tensor, (tol - trimmed.error) / gain)
        guaranteed = image.guaranteed and trimmed.guaranteed and not self._bare_fluxes
        return Approximation(image.tensor, gain * image.error + trimmed.error, guaranteed)

    def _trimmed(self, v: Tensor, tol: float) -> Approximation:
        """A smaller argument, and a bound of the change in its image, which is at most `tol`.

        Couplings multiply the ranks, so that the image costs far more than this does.
        """
        metric, bounds = self._space.metric, self._bounds
        is_large = self.tree is not None and largest_rank(v) >= _WORTH_TRIMMING
        if not (is_large and tol and 0 < bounds.norm < math.inf):
            return Approximation(v)
        for share in (1.0, 0.3):
            smaller = metric.trimmed(v, share * tol / bounds.norm)
            change = v - smaller
            error = bounds.norm * (metric.norm(change) + 2 * metric.distance(change))
            if error <= tol:
                return Approximation(smaller, error, bounds.guaranteed)
        return Approximation(v)

    def kronecker_form(self, tree: Tree) -> KroneckerForm | None:
        return self.formal.kronecker_form(tree)

    def kronecker_terms(self) -> Sequence[KroneckerTerm]:
        return self._summands

    def caveats(self) -> tuple[str, ...]:
        return self.formal.caveats() + tuple(
            f"The error of (b u)' in variable {mode}, which has no term of second order, was "
            'estimated; give that variable a factor("stiffness") to get a proof.'
            for mode in sorted(self._bare_fluxes)
        )

    def transpose(self) -> Operator:
        adjoint = self.formal.T  # the bounds would overlook a tiny skew part
        return self if adjoint is self.formal else DifferentialOperator.of(adjoint, self._reaction)

    def inverse(self, metric: Metric) -> Preconditioner | None:
        return model_inverse(self._summands, self.bases, self._space.sign, metric)

    def shifted_inverse(self, shift: float, metric: Metric) -> Preconditioner | None:
        return model_inverse([*self._summands, (shift, {})], self.bases, self._space.sign, metric)

    def _formal_parts(self, operators: Sequence[Operator]) -> list[Operator | None]:
        """Each as a formal operator on their common bases, or None if it has no terms to join."""
        bases = max((A.bases for A in operators if isinstance(A, DifferentialOperator)), key=len)
        for part in operators:
            shared = len(part.bases)
            if shared <= len(bases) and part.bases != bases[:shared]:
                bases = (*map(_with_conditions, range(shared), bases, part.bases), *bases[shared:])

        def formal(part: Operator) -> Operator | None:
            if isinstance(part, DifferentialOperator):
                return part.formal if part.bases == bases else _products(part._summands, bases)
            is_plain = len(part.bases) == len(bases) and part.metric().is_l2
            terms = part.kronecker_terms() if is_plain else None
            return None if terms is None else _products(terms, bases)

        return [formal(part) for part in operators]

    def simplified_sum(self, terms: Sequence[tuple[float, Operator]]) -> Operator | None:
        weights, parts = zip(*terms, strict=True)
        formals = self._formal_parts(parts)
        joined = [(w, formal) for w, formal in zip(weights, formals, strict=True) if formal]
        others = [w * A for w, A, formal in zip(weights, parts, formals, strict=True) if not formal]
        if others and len(joined) == 1:
            return None
        total = joined[0][1].simplified_sum(joined)
        assert total is not None
        return reduce(add, others, DifferentialOperator(total, _largest_reaction(parts)))

    def simplified_product(self, operators: Sequence[Operator]) -> Operator | None:
        formals = [formal for formal in self._formal_parts(operators) if formal]
        if len(formals) < len(operators):
            return None
        try:
            return DifferentialOperator.of(reduce(matmul, formals), _largest_reaction(operators))
        except ArgumentError as error:
            raise ArgumentError(
                f"an operator with its own norm ({self._space.metric.name}) cannot stand in a "
                f"product like this one: {error}"
            ) from None


def _products(terms: Sequence[KroneckerTerm], bases: tuple[Basis, ...]) -> Operator:
    return operator("products", terms=terms, bases=bases)


def _largest_reaction(operators: Sequence[Operator]) -> float:
    """That of the strongest of their norms."""
    return max(A._reaction for A in operators if isinstance(A, DifferentialOperator))


def _with_conditions(mode: int, basis: Basis, other: Basis) -> Basis:
    """Of two bases of one mode, the one that states boundary conditions, if either does."""
    if basis is other:
        return basis
    if not basis.fits(other):
        raise ArgumentError(
            f"the operators have different bases in mode {mode}, {basis!r} and {other!r}: build "
            "both on the same bases"
        )
    return other if basis == other.without_conditions() else basis
