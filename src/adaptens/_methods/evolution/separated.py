"""The march for a Kronecker sum without a source, in which each mode evolves by itself.

The exponential of a Kronecker sum is the Kronecker product of those of its modes. So each frame U
of the start, (n, r), is evolved as a tensor of two modes, and equal modes only once. Let the result
Y_i err by e_i in the Frobenius norm, and let g_i = ||Y_i|| + e_i. Replacing one mode after another
shows that the whole errs by at most the start's norm times the product of the g_i times the sum of
e_i / g_i.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from ..._catalogue.constructors import built_in_basis, kron
from ..._interfaces.basis import Basis
from ..._interfaces.factor import Factor
from ..._interfaces.operator import Operator
from ..._interfaces.tensors.compression import largest_rank
from ..._interfaces.tensors.conversion import network_of, supports, tensor_from_network
from ..._interfaces.tensors.frames import frames_of, with_frames
from ..._interfaces.tensors.tensor import Tensor
from ..._linalg.indices import filled
from ..._linalg.network import Network
from ..._linalg.per_mode import PerMode
from ..._linalg.rounding import EPS, relative_rounding
from ..._linalg.scale import Scale
from ..._linalg.tree import Tree
from ..._types import Array, Indices
from .allowance import Allowance
from .march import LARGEST_NORM, March, State, Stride
from .problem import Evolution

# A mode's march costs about what four modes cost in a march of all. A step is not reported before
# all modes are done, so their number is limited too.
_REPEATS, _MOST_KINDS = 4, 16
_FOR_MODES = 0.7  # of a target; the start takes up to 0.15

Statement = Callable[[Operator, Tensor], Evolution]
"""From an operator and a start to their equation, without a mass and with a proved rate."""


@final
@dataclass(frozen=True, eq=False)
class KroneckerSum:
    """A is `shift` times I plus, for each mode, weight * factor or nothing."""

    shift: float
    terms: PerMode[tuple[float, Factor] | None]
    stated: Statement

    @staticmethod
    def of(A: Operator, stated: Statement) -> KroneckerSum | None:
        """None if A is none."""
        terms = A.kronecker_terms()
        if terms is None or any(len(factors) > 1 for _, factors in terms):
            return None
        by_mode = {m: (w, F) for w, factors in terms for m, F in factors.items()}
        listed = PerMode.of(map(by_mode.get, range(len(A.bases))), key=lambda term: term)
        return KroneckerSum(math.fsum(w for w, factors in terms if not factors), listed, stated)


@final
@dataclass(frozen=True, eq=False)
class _Evolved:
    """One mode at all times. All but `decay` is to be multiplied by exp(-decay t)."""

    frames: list[tuple[Indices, Array]]
    gains: Array
    errors: Array
    floors: Array
    decay: float


@final
class SeparatedMarch(March):
    """It takes one stride through all times. If few modes are alike, it marches as any other."""

    def __init__(
        self,
        problem: Evolution,
        times: Array,
        allowance: Allowance,
        previous: March | None,
        operator: KroneckerSum,
    ) -> None:
        super().__init__(problem, times, allowance, previous)
        self._operator = operator
        # From the last march: at each time, the gain of each mode, and the bound of the norm.
        self._known: tuple[PerMode[Array], Array] | None = getattr(previous, "_known", None)

    def strides_from(self, u: Tensor) -> Iterator[Stride]:
        problem, times = self._problem, self._times
        frames = frames_of(u)
        alike = PerMode.of(frames, key=lambda f: (f[0].tobytes(), f[1].shape, f[1].tobytes()))
        jobs = PerMode.zip(self._operator.terms, alike)
        is_varied = len(jobs.distinct) > min(len(jobs) / _REPEATS, _MOST_KINDS)
        # The ranks of the start stay as they are, so this march cannot lower them.
        if is_varied or not u.norm() or largest_rank(u) > (problem.equation.max_rank or math.inf):
            yield from super().strides_from(u)
            return
        examples = np.unique(jobs.kind, return_index=True)[1].tolist()
        modes = PerMode([self._evolved(mode, *jobs[mode]) for mode in examples], jobs.kind)
        counts = modes.counts()
        gains, errors, floors = (
            np.array([getattr(mode, name) for mode in modes.distinct])
            for name in ("gains", "errors", "floors")
        )
        decays = [
            self._operator.shift,
            -problem.decay,
            *(counts * [m.decay for m in modes.distinct]),
        ]
        states, sizes = {}, np.zeros(len(times))
        reached = int(np.isfinite(gains).all(axis=0).cumprod().sum())
        for number, t in enumerate(times[:reached].tolist()):
            unit = Scale.exp(-math.fsum(decays) * t)
            size = unit * u.magnitude() * Scale.exp(float(counts @ np.log(gains[:, number])))
            if float(size) > LARGEST_NORM:
                break
            # Exponents are rounded relative to their terms.
            exponents = t * math.fsum(map(abs, decays)) + float(
                counts @ np.abs(np.log(gains[:, number]))
            )
            rounding = relative_rounding(len(jobs)) + 4 * EPS * exponents
            bound, floor = (
                (
                    size * (float(counts @ (part[:, number] / gains[:, number])) + rounding)
                ).rounded_up()
                + ledger.bound(t)
                for part, ledger in ((errors, self._errors), (floors, self._floors))
            )
            state = with_frames(u, modes.map(lambda mode: mode.frames[number])).scaled(unit)  # noqa: B023
            states[number], sizes[number] = (
                State(t, state, bound * (1 + rounding), floor),
                float(size),
            )
        self._known = modes.map(lambda mode: mode.gains), sizes
        if states:
            yield Stride(states[len(states) - 1], states, 0.0, largest_rank(u))

    def _evolved(
        self, mode: int, term: tuple[float, Factor] | None, frame: tuple[Indices, Array]
    ) -> _Evolved:
        times, modes = self._times, len(self._operator.terms)
        if term is None:
            zeros = np.zeros(len(times))
            return _Evolved([frame] * len(times), zeros + 1 + 4 * EPS, zeros, zeros, 0.0)
        start = _as_tensor(self._problem.equation.bases[mode], frame, self._problem)
        inner = self._operator.stated(term[0] * kron({0: term[1]}, start.bases), start)
        targets = np.full(len(times), math.nan)
        if self._known:
            gains, sizes = self._known
            with np.errstate(divide="ignore", over="ignore"):
                relative = np.minimum(self._allowance.targets / sizes[: len(times)], 0.1)
            targets = _FOR_MODES * relative / modes * gains[mode][: len(times)]
        local = self._allowance.local / modes
        march = March(
            inner, times, Allowance(inner.semigroup, times, targets, local, 0 * times), None
        )
        states = [state for stride in march.strides() for state in stride.states.values()]
        self._problem.equation.estimates |= inner.equation.estimates
        self.obstacle = march.obstacle or self.obstacle
        states += [
            replace(states[-1] if states else State(0.0, start, 0.0, 0.0), bound=math.inf)
        ] * (len(times) - len(states))
        frames = [_as_frame(state.u) for state in states]
        errors, floors = np.array([(state.bound, state.floor) for state in states]).T
        norms = np.array([np.linalg.norm(matrix, 2) for _, matrix in frames]) * (1 + 4 * EPS)
        return _Evolved(frames, norms + errors, errors, floors, inner.decay)


def _as_tensor(basis: Basis, frame: tuple[Indices, Array], problem: Evolution) -> Tensor:
    """With a second mode that numbers the columns."""
    rank = frame[1].shape[1]
    columns, identity = built_in_basis("finite", size=rank), np.eye(rank)
    network = Network(Tree.linear(2), [frame[1], identity, identity[:, :, None]])
    format = problem.clock.space.with_tree("linear")
    return tensor_from_network((basis, columns), [frame[0], columns.first(rank)], network, format)


def _as_frame(v: Tensor) -> tuple[Indices, Array]:
    """The inverse of `_as_tensor`."""
    network, (rows, columns) = network_of(v), supports(v)
    left, right, core = network.arrays
    matrix = left @ core[:, :, 0] @ filled(columns, right, 0, v.bases[1].size or 0).T
    return rows, np.ldexp(matrix, network.exponent)
