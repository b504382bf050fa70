"""The factor "diagonal", which scales each member of any basis by a number.

Its action is exact, so the only difficulty is its spectral bounds, which are the range of those
numbers. On a small basis all of them are listed. Otherwise the bounds are the user's promises, or
are estimated: the numbers are sampled in bands of ever finer members, and the trend of the bands'
maxima is extrapolated. Every number that is used later is checked against the bounds.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, final

import numpy as np

from adaptens import Basis, Factor
from adaptens.toolkit import (
    ArgumentError,
    ArgumentTypeError,
    Array,
    Bounds,
    Coefficients,
    Eigenspace,
    Indices,
    count_operations,
    locate,
    real_array,
    real_number,
)
from adaptens.toolkit.provisional import NumberedBasis, check_norm, optional_norm

from .finite import Finite
from .matrix import diagonal_matrix

_MAX_LISTED = 2**22  # members; listing calls the user's function once for each, from Python
# Index sets whose values are kept, since a solve applies a factor to the same set many times.
_KEPT_SETS = 64
_PROBES = 12  # labels from the start of each band that watch the callable: all of the first 28


def diagonal_factor(
    basis: Basis, *, values: Any, norm_bound: float | None = None, lower_bound: float | None = None
) -> Factor:
    """Member `label` is scaled by `values(label)`, or on a finite basis by an array's entry."""
    norm = optional_norm(norm_bound)
    lower = -math.inf if lower_bound is None else real_number("lower_bound", lower_bound)
    if callable(values) and (basis.size is None or basis.size > _MAX_LISTED):
        labels, bands = _bands(basis, values)
        probes = [label for band in labels for label in [*band[:-1][:_PROBES], band[-1]]]
        return Diagonal(basis, values, _sampled_bounds(bands, norm, lower), probes)
    if basis.size is None:
        raise ArgumentTypeError(f"values must be a callable v(label) on the infinite {basis!r}")
    if callable(values):
        values = _values_at(values, basis.labels(basis.first(basis.size)))
    listed = real_array("values", values, 1)
    if len(listed) != basis.size:
        raise ArgumentError(f"values must have {basis.size} entries, not {len(listed)}")
    _check_promises(listed, norm, lower)
    if isinstance(basis, Finite):
        return diagonal_matrix(basis, listed)
    return Diagonal(basis, listed, Bounds(lower=listed.min(), upper=listed.max(), symmetric=True))


@final
class Diagonal(Factor):
    """A diagonal factor whose values come from a callable, or from an array over all members.

    The callable is read late, so it is sampled at the labels `probes` now, and again before each
    use.
    """

    projects = exact = True

    def __init__(
        self,
        basis: Basis,
        values: Callable[[Any], Any] | Array,
        bounds: Bounds,
        probes: list[Any] | None = None,
    ) -> None:
        self.basis, self._values, self._bounds = basis, values, bounds
        self._values_by_set: dict[bytes, Array] = {}
        self._probes = probes or []
        self._sample = _values_at(values, self._probes) if callable(values) else values

    def _key(self) -> tuple[Any, ...]:
        function = id(self._values) if callable(self._values) else None
        return self.basis, self._bounds, function, self._sample.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Diagonal) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash((self.basis, self._bounds, self._sample.tobytes()))

    def __repr__(self) -> str:
        return f"<diagonal on {self.basis!r}>"

    def bounds(self) -> Bounds:
        return self._bounds

    def caveats(self) -> tuple[str, ...]:
        if self._bounds.guaranteed:
            return ()
        return (
            'The values of factor("diagonal") were only sampled, so their range is an estimate; '
            "give its norm_bound, or its lower_bound if they clearly grow without bound, to get a "
            "proof.",
        )

    def apply(self, indices: Indices, frame: Array, tol: float) -> Coefficients:
        count_operations(frame.size)
        return Coefficients(indices, self._on(indices)[:, None] * frame)

    def norm_on(self, indices: Indices) -> float:
        return float(np.abs(self._on(indices)).max())

    def diagonalise(self, indices: Indices, frame: Array, accuracy: float) -> Eigenspace:
        return Eigenspace(indices, None, self._on(indices).copy())

    def _on(self, indices: Indices) -> Array:
        """The values on an index set, (len(indices),)."""
        key = indices.tobytes()
        values = self._values_by_set.get(key)
        if values is None:
            if callable(self._values):
                values = self._checked(self._values, self.basis.labels(indices))
            else:
                values = self._values[locate(indices, self.basis.first(len(self._values)))]
            if len(self._values_by_set) >= _KEPT_SETS:
                self._values_by_set.clear()
            self._values_by_set[key] = values
        return values

    def _checked(self, function: Callable[[Any], Any], labels: list[Any]) -> Array:
        """The values at these labels. A changed callable, or a value out of bounds, is refused."""
        changed = _values_at(function, self._probes) != self._sample
        if changed.any():
            label = self._probes[changed.argmax()]
            raise ArgumentError(
                f"values has changed since the factor was built: values({label!r}) now gives "
                "another result. If it was made in a loop, bind the loop's variable, as in "
                "lambda n, k=k: ..."
            )
        values, low, high = _values_at(function, labels), self._bounds.lower, self._bounds.upper
        rounding = 1e-12 * np.abs(values)
        outside = (values + rounding < low) | (values - rounding > high)
        if outside.any():
            row = int(outside.argmax())
            raise ArgumentError(
                f"values({labels[row]!r}) is {values[row]:.6g}, outside the factor's bounds "
                f"[{low:.6g}, {high:.6g}]: give a true norm_bound and lower_bound"
            )
        return values


def _values_at(function: Callable[[Any], Any], labels: list[Any]) -> Array:
    values = []
    with np.errstate(all="ignore"):
        for label in labels:
            try:
                value = function(label)
                values.append(float(value) if isinstance(value, int) else value)
            except (ArithmeticError, LookupError, TypeError, ValueError) as error:
                raise ArgumentError(
                    f"values raised {error!r} at the label {label!r}: it must take one label, "
                    "and be defined for all"
                ) from error
    return real_array("what values returns", values, 1)


def _check_promises(values: Array, norm: float, lower: float) -> None:
    check_norm("norm_bound", norm, float(np.abs(values).max()))
    if values.min() < lower - 1e-12 * abs(lower):
        raise ArgumentError(
            f"lower_bound is {lower:g}, but the values reach {values.min():.6g}: lower it"
        )


def _sampled_bounds(bands: list[Array], norm: float, lower: float) -> Bounds:
    """Bounds from the promises `norm` and `lower`, and from samples where those say nothing."""
    _check_promises(np.concatenate(bands), norm, lower)
    if norm < math.inf:  # the promises alone, so that nothing sampled passes as proved
        return Bounds(norm, lower, symmetric=True)
    upper = _supremum(bands)
    if lower > -math.inf:
        return Bounds(lower=lower, upper=upper, symmetric=True, guaranteed=upper == math.inf)
    lower = -_supremum([-band for band in bands]) + 0.0
    return Bounds(lower=lower, upper=upper, symmetric=True, guaranteed=False)


def _bands(basis: Basis, function: Any) -> tuple[list[list[Any]], list[Array]]:
    """The labels and the values on bands of members. Band p ends with member 4^p.

    Listing all members stops at 4^7. A numbered basis goes on to 4^12, with the last 64 members of
    each band beyond 4096. These limits trade the time of calls from Python against how late a
    change of trend is still seen.
    """
    band_labels: list[list[Any]] = []
    bands: list[Array] = []
    earlier_labels: set[Any] = set()
    numbered = isinstance(basis, NumberedBasis)
    for power in range(13 if numbered else 8):
        count = 4**power
        if numbered:
            labels = list(range(count // 4 if count <= 4096 else count - 64, count))
        else:
            labels = [
                label for label in basis.labels(basis.first(count)) if label not in earlier_labels
            ]
            earlier_labels.update(labels)
        try:
            bands.append(_values_at(function, labels))
            band_labels.append(labels)
        except ArgumentError:  # growth such as 2^n overflows; `apply` reports it if it gets there
            # `_supremum` needs four bands.
            if power < 4:
                raise
            break
        # Settled values end the search before a formula such as 1 / n! becomes costly.
        if count >= 1024 and np.ptp(np.concatenate([bands[-2][-64:], bands[-1]])) == 0:
            break
    return band_labels, bands


def _supremum(bands: list[Array]) -> float:
    """An estimate of the supremum, from the last three rises of the running maximum.

    The thresholds trade a wider range, which slows a solve, against one that a later value breaks.
    """
    running_maxima = np.maximum.accumulate([band.max() for band in bands]).tolist()
    first_rise, second_rise, last_rise = np.diff(running_maxima[-4:]).tolist()
    largest = running_maxima[-1]
    spread = largest - min(float(band.min()) for band in bands)
    # The maximum lies among the first 16 members.
    if largest == running_maxima[-(len(running_maxima) // 2) - 2] and largest == running_maxima[2]:
        return float(largest)
    # Rises that do not shrink mean growth without bound, as that of log(n).
    is_rising = last_rise >= 0.95 * second_rise and last_rise > 1e-2 * spread
    if is_rising and (second_rise or first_rise):
        return math.inf
    if min(first_rise, second_rise, last_rise) > 0 and last_rise < 0.95 * second_rise:
        # Twice the remainder of a geometric series.
        margin = 2 * last_rise * last_rise / (second_rise - last_rise)
    else:
        settled = np.ptp(bands[-1][-64:]) <= 1e-12 * spread and not last_rise
        margin = 0.0 if settled else max(1e-3 * spread, 2 * last_rise)
    # Values of one sign that come close to zero are taken to tend to it.
    return 0.0 if largest <= 0 and largest + 1.5 * margin >= 0 else float(largest + margin)
