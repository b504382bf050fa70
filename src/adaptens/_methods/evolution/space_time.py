"""One step of time as a linear equation, in which time is the last mode.

Over a step of length tau, w is a polynomial of s = (t - start) / tau. The discontinuous Galerkin
method asks that

    M (dw/ds + (w(0) - u) l) + tau A w = tau f,

where u is the state at the start, and l stands for the value at s = 0. It damps what A would
magnify, so u may be truncated freely. What remains in the differential equation itself is the
residual of this one, plus M (w(0) - u) l. This is the formulation of Dolgov's tAMEn.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, final

import numpy as np

from ..._algebra.factors import Identity
from ..._algebra.kronecker_forms import form_of_sum, forms_on_one_tree
from ..._algebra.right_hand_sides import Rescalable
from ..._catalogue.constructors import built_in_basis, factor
from ..._interfaces.basis import Basis
from ..._interfaces.format import TensorFormat
from ..._interfaces.kronecker_form import KroneckerForm
from ..._interfaces.metric import Metric, Preconditioner
from ..._interfaces.operator import Operator
from ..._interfaces.rhs import Approximation, RightHandSide
from ..._interfaces.tensors.compression import recompressed
from ..._interfaces.tensors.conversion import (
    network_of,
    supports,
    tensor_from_network,
    uncancelled_magnitude,
)
from ..._interfaces.tensors.frames import frames_of, with_frames
from ..._interfaces.tensors.tensor import Tensor
from ..._linalg.bounds import Bounds, times
from ..._linalg.indices import filled
from ..._linalg.per_mode import PerMode
from ..._linalg.scale import Scale
from ..._linalg.tree import Tree
from ..._types import Array
from ..pencil import Pencil
from .polynomials import upwind_derivative


@final
class Clock:
    """Adds the mode of time to tensors of space, and takes it away again.

    Attributes:
        space: The format of states.
        format: That of steps. Its tree has the time above the root of the other.
        forms: The Kronecker forms of B and M on the tree of states, if they have any.
    """

    def __init__(self, pencil: Pencil, ht: TensorFormat[Any], tree: Tree) -> None:
        self.forms = forms_on_one_tree([pencil.operator, pencil.mass.operator], tree)
        tree = self.forms[0].core.tree if self.forms else tree
        self.space, self.format = ht.with_tree(tree), ht.with_tree(tree.extended(1))

    def times(self, u: Tensor, polynomial: Array) -> Tensor:
        """The product of a state and a polynomial of time, which is given by its coefficients."""
        basis = time_basis(len(polynomial))
        network = network_of(u.to(self.space)).extended([polynomial[:, None]])
        indices = [*supports(u), basis.first(len(polynomial))]
        return tensor_from_network((*u.bases, basis), indices, network, self.format)

    def state(self, w: Tensor, values: Array) -> Tensor:
        """w at the time at which the members have these values."""
        *indices, rows = supports(w)
        network = network_of(w).without_last(values[rows[:, 0]][None])
        return tensor_from_network(w.bases[:-1], indices, network, self.space)

    def mapped(self, w: Tensor, matrix: Array) -> Tensor:
        """w with a matrix applied to its coefficients in time. Their number may change."""
        *frames, (rows, frame) = frames_of(w)
        basis, full = time_basis(len(matrix)), filled(rows, frame, 0, matrix.shape[1])
        moved = with_frames(w, PerMode.of([*frames, (basis.first(len(matrix)), matrix @ full)]))
        return Tensor((*w.bases[:-1], basis), w.format, moved._stored)


@lru_cache(maxsize=64)
def time_basis(count: int) -> Basis:
    """Point n stands for Legendre's polynomial of degree n."""
    return built_in_basis("finite", size=count)


@final
class SpaceTime(Operator):
    """M x D + tau (B - shift M) x I, where D is the derivative with its jump."""

    prefers_sweeps = True

    def __init__(self, pencil: Pencil, clock: Clock, shift: float, tau: float, count: int) -> None:
        self._pencil, self._clock, self._tau = pencil, clock, tau
        self.bases = (*pencil.operator.bases, time_basis(count))
        derivative = upwind_derivative(count)
        self._matrix = derivative - tau * shift * np.eye(count)
        # Of the terms with M, from V to its dual. No entry is given credit for its sign.
        size = float(np.linalg.norm(derivative)) + abs(tau * shift)
        self._gain = size * self.metric().embedding ** 2
        self._shift = tau * shift

    def metric(self) -> Metric:
        return self._pencil.operator.metric()

    def bounds(self) -> Bounds:
        B, mass = self._pencil.operator.bounds(), self._pencil.mass
        return Bounds(self._tau * B.norm + self._gain * mass.largest, guaranteed=B.guaranteed)

    def norm_on(self, v: Tensor) -> float:
        B, M = self._pencil.operator, self._pencil.mass.operator
        return times(self._tau, B.norm_on(v)) + self._gain * M.norm_on(v)

    def apply(self, v: Tensor, tol: float) -> Approximation:
        embedding = self.metric().embedding
        change = self._pencil.mass.times(self._clock.mapped(v, self._matrix), tol / 4 / embedding)
        image = self._pencil.operator.apply(v, 0.75 * tol / self._tau)
        error = embedding * change.error + self._tau * image.error
        return Approximation(change.tensor + self._tau * image.tensor, error, image.guaranteed)

    def kronecker_form(self, tree: Tree) -> KroneckerForm | None:
        if self._clock.forms is None:
            return None
        in_time = Identity(self.bases[-1]), factor("matrix", self.bases[-1], matrix=self._matrix)
        forms = [
            KroneckerForm(form.core.extended([np.ones((1, 1))]), [*form.factors, (F,)])
            for form, F in zip(self._clock.forms, in_time, strict=True)
        ]
        return form_of_sum([self._tau, 1.0], forms)

    def preconditioner(self) -> Preconditioner | None:
        """Sweeps bring their own. Without them, time is inverted, and space if it has a way."""
        if self._clock.forms is not None:
            return None
        B, mass, count = self._pencil.operator, self._pencil.mass, len(self._matrix)
        m, identity = math.sqrt(mass.least * mass.largest), np.eye(count)
        if self.metric().is_l2:
            middle = self._tau * max(B.bounds().center, 0.0)
            return _Alternating(self._clock, _inverse(m * self._matrix + middle * identity))
        # One step of alternating directions. The eigenvalues of D have about the size omega.
        omega = 1.5 * count + abs(self._shift)
        in_time = 2 * omega / self._tau * _inverse(self._matrix + omega * identity)
        in_space = B.shifted_inverse(m * omega / self._tau, self.metric()) or B.preconditioner()
        return _Alternating(self._clock, in_time, in_space)

    def caveats(self) -> tuple[str, ...]:
        return self._pencil.operator.caveats()


def _inverse(matrix: Array) -> Array:
    return np.asarray(np.linalg.pinv(matrix), np.float64)


@final
class _Alternating(Preconditioner):
    """A matrix on the coefficients in time, and then perhaps an inverse in space."""

    def __init__(
        self, clock: Clock, in_time: Array, in_space: Preconditioner | None = None
    ) -> None:
        self._clock, self._in_time, self._in_space = clock, in_time, in_space

    def apply(self, r: Tensor, accuracy: float, tol: float) -> Tensor:
        r = self._clock.mapped(r, self._in_time)
        return (
            self._in_space.apply(r, accuracy, tol)
            if self._in_space
            else recompressed(r, tol).tensor
        )


@final
class Timed(Rescalable):
    """A right-hand side of space, times a polynomial of time."""

    def __init__(self, clock: Clock, rhs: RightHandSide, polynomial: Array) -> None:
        self._clock, self._rhs, self._polynomial = clock, rhs, polynomial
        self._size = float(np.linalg.norm(polynomial))
        self.bases = (*rhs.bases, time_basis(len(polynomial)))

    def magnitude(self) -> Scale:
        return uncancelled_magnitude(self._rhs) * self._size

    def scaled(self, weight: Scale) -> RightHandSide:
        return Timed(self._clock, self._rhs.scaled(weight), self._polynomial)

    def to_tolerance(self, tol: float, format: TensorFormat[Any]) -> Approximation:
        part = self._rhs.to_tolerance(tol / self._size, self._clock.space)
        tensor = self._clock.times(part.tensor, self._polynomial).to(format)
        return replace(part, tensor=tensor, error=self._size * part.error)

    def caveats(self) -> tuple[str, ...]:
        return self._rhs.caveats()
