"""(I - (1/2) (pi/2 T) x ... x (pi/2 T)) u = f, where T integrates from 0, and its exact solution.

The solution is the Neumann series. Nothing of adaptens is used to compute it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from .distances import Pair, reduced, tree_distance
from .mesh import NODES, WEIGHTS, Array, Mesh, polynomials

_PI = Fraction("3.14159265358979323846264338327950288419716939937510582097494459230781640628")
_SERIES_TERMS = 32  # the rest has the norm 1.3e-10


@dataclass(frozen=True)
class CutCosine:
    """cos(frequency x) up to `end` and 0 beyond, scaled to the norm 1."""

    frequency: float
    end: Fraction

    @property
    def amplitude(self) -> float:
        twice = 2 * self.frequency
        return math.sqrt(2 / (self.end + math.sin(twice * self.end) / twice))

    def __call__(self, x: Array) -> Array:
        return np.where(x < float(self.end), self.amplitude * np.cos(self.frequency * x), 0.0)

    def derivative_bound(self, n: int) -> float:
        return self.amplitude * self.frequency**n


@dataclass(frozen=True)
class Equation:
    """The built-in "coupled" or "series"; if `varied`, each variable has a break of its own."""

    rhs: str
    d: int
    varied: bool = False

    def end(self, mode: int) -> Fraction:
        moved = 1 - Fraction(mode, 100 * self.d) if self.varied else 1
        return (3 if self.rhs == "coupled" else 1) / _PI * moved

    def function(self, term: int, mode: int) -> CutCosine:
        end = self.end(mode)
        frequency = math.pi / 2 if self.rhs == "coupled" else 2 * math.pi * (term + 1) / end
        return CutCosine(frequency, end)

    def load_weights(self) -> Array:
        return np.ones(1) if self.rhs == "coupled" else 0.5 ** np.arange(1, _SERIES_TERMS + 1)

    def load(self, mode: int, mesh: Mesh) -> Array:
        """One variable's functions in the terms of f."""
        functions = [self.function(term, mode) for term in range(len(self.load_weights()))]
        waves = np.stack([g.amplitude * np.cos(g.frequency * mesh.x) for g in functions], axis=2)
        return waves * mesh.before_jump[:, None, None]

    def weights(self) -> Array:
        """Of the terms of u, up to the power of the operator that is below rounding."""
        mesh = Mesh([], self.end(0))
        values, weights = self.load(0, mesh), [self.load_weights()]
        while True:
            values = math.pi / 2 * mesh.antiderivative(values)
            norms = np.linalg.norm(mesh.coordinates(values), axis=0)
            if weights[-1] @ norms**self.d < 1e-20:
                return np.concatenate(weights)
            weights.append(weights[-1] / 2)

    def solution(self, mode: int, mesh: Mesh, terms: int) -> Array:
        """One variable's functions in the terms of u."""
        powers = [self.load(mode, mesh)]
        while len(powers) * powers[0].shape[2] < terms:
            powers.append(math.pi / 2 * mesh.antiderivative(powers[-1]))
        return np.concatenate(powers, axis=2)

    def true_error(self, u: Any) -> float:
        """Of a tensor on Alpert bases, read through its network and its mother wavelets."""
        weights, basis, known = self.weights(), u.bases[0], {}
        scaling, wavelets = _on_halves(basis, -1), _on_halves(basis, 0)

        def leaf(node: Any) -> Pair:
            key = (self.end(node.mode), node.indices.tobytes(), node.frame.tobytes())
            if key in known:
                return known[key]
            pieces: dict[tuple[int, int], Array] = {}  # a cell's coefficients, (order, r)
            for (level, shift, k), row in zip(basis.labels(node.indices), node.frame, strict=True):
                for half, mother in enumerate(scaling if level < 0 else wavelets):
                    cell = (max(level, 0) + 1, 2 * shift + half)
                    pieces[cell] = pieces.get(cell, 0.0) + np.outer(mother[:, k], row)
            mesh = Mesh(pieces, self.end(node.mode))
            values = np.zeros((*mesh.x.shape, node.frame.shape[1]))
            for cell, coefficients in pieces.items():
                segments, table = mesh.polynomials(cell, basis.order)
                values[segments] += table @ coefficients
            exact = self.solution(node.mode, mesh, len(weights))
            known[key] = reduced(mesh.coordinates(values), mesh.coordinates(exact))
            return known[key]

        return tree_distance(u.network(), weights, leaf)


def _on_halves(basis: Any, level: int) -> list[Array]:
    """The members of level -1 or 0 in the orthonormal polynomials of each half of [0, 1]."""
    indices = basis.indices([(level, 0, k) for k in range(basis.order)])
    analysis = polynomials(NODES, basis.order).T * WEIGHTS / math.sqrt(2)
    return [analysis @ basis.evaluate(indices, (half + NODES) / 2) for half in (0, 1)]
