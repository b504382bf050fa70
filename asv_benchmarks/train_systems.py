"""Five systems on which solvers for tensor trains are commonly tested, in NumPy and SciPy alone.

An operator's cores have the shape (R, rows, columns, R'), and a vector's (r, n, r'). Every
right-hand side is a product of the norm 1.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import eigsh

Array = np.ndarray
Train = list[Array]


@dataclass(frozen=True)
class Chain:
    """The sum of own[i] on mode i, and of left x right on each pair of neighbours, if given."""

    own: list[Array]
    load: Array  # each mode's factor of the right-hand side, up to its norm
    rtol: float
    coupling: tuple[Array, Array] | None = None

    def operator(self) -> Train:
        """Channel 0 carries the finished terms, and the last one the identity."""
        one, zero = np.eye(len(self.load)), np.zeros_like(self.own[0])
        cores = []
        for own in self.own:
            if self.coupling is None:
                blocks = [[one, zero], [own, one]]
            else:
                left, right = self.coupling
                blocks = [[one, zero, zero], [right, zero, zero], [own, left, one]]
            cores.append(np.moveaxis(blocks, 1, 3))
        return _with_ends(cores)

    def rhs(self) -> Train:
        return [(self.load / np.linalg.norm(self.load))[None, :, None] for _ in self.own]

    def coercivity(self) -> float:
        """A lower bound of <A v, v> / <v, v>: A is a sum of operators on pairs of neighbours."""
        shares = [self.own[0], *(own / 2 for own in self.own[1:-1]), self.own[-1]]
        total = 0.0
        for first, second in pairwise(shares):
            pair = sparse.kronsum(second, first, format="csr")
            if self.coupling is not None:
                pair += sparse.kron(*map(sparse.csr_array, self.coupling))
            start = np.random.default_rng(0).normal(size=pair.shape[0])
            total += eigsh((pair + pair.T) / 2, 1, which="SA", v0=start, tol=1e-8)[0][0]
        return total


@dataclass(frozen=True)
class QuantisedLaplacian:
    """T x I + I x T for T = tridiag(-1, 2, -1) of size 2^bits, with a mode for each binary digit.

    The leading digit comes first, and the right-hand side is constant.
    """

    bits: int
    rtol: float

    def operator(self) -> Train:
        """The channels: finished terms, a carry to the row, a carry to the column, the identity."""
        one, zero, raised = np.eye(2), np.zeros((2, 2)), np.array([[0.0, 0.0], [1.0, 0.0]])
        leading = [
            [one, zero, zero, zero],
            [zero, raised.T, zero, zero],
            [zero, zero, raised, zero],
            [zero, raised, raised.T, one],
        ]
        trailing = [
            [one, zero, zero, zero],
            [-raised.T, zero, zero, zero],
            [-raised, zero, zero, zero],
            [_second_difference(2), zero, zero, one],
        ]
        variable = [*[leading] * (self.bits - 1), trailing]
        return _with_ends([np.moveaxis(blocks, 1, 3) for blocks in 2 * variable])

    def rhs(self) -> Train:
        return [np.full((1, 2, 1), np.sqrt(0.5)) for _ in range(2 * self.bits)]

    def solution(self) -> Array:
        """All its entries, by the sine transform, which diagonalises T."""
        n = 2**self.bits
        values = 4 * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2)) ** 2
        load = fft.dstn(np.full((n, n), 1 / n), 1, norm="ortho")
        return fft.dstn(load / np.add.outer(values, values), 1, norm="ortho").ravel()


System = Chain | QuantisedLaplacian


def _with_ends(cores: Train) -> Train:
    """The train that starts in the last channel and ends in the first."""
    return [np.ascontiguousarray(c) for c in (cores[0][-1:], *cores[1:-1], cores[-1][..., :1])]


def _second_difference(n: int) -> Array:
    return 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)


def convection() -> Chain:
    """-Laplace u + b . grad u on the unit cube, by upwind differences; all b_i are -10/sqrt(d)."""
    d, n = 10, 50
    h = 1 / (n + 1)
    forward = (np.eye(n, k=1) - np.eye(n)) / h
    own = _second_difference(n) / h**2 - 10 / np.sqrt(d) * forward
    return Chain([own] * d, np.ones(n), rtol=1e-8)


def mixed() -> Chain:
    """-div(a grad u) on the unit cube for a = tridiag(1/4, 1, 1/4), by central differences."""
    d, n = 10, 32
    h = 1 / (n + 1)
    central = (np.eye(n, k=1) - np.eye(n, k=-1)) / (2 * h)
    own = _second_difference(n) / h**2
    return Chain([own] * d, np.ones(n), rtol=1e-4, coupling=(-central / 2, central))


def cascade(d: int = 20) -> Chain:
    """I - Q for the generator Q of a signalling cascade: an implicit Euler step from no molecules.

    A molecule decays at the rate 0.07. The first species arises at the rate 0.7, and x molecules
    of one species produce the next at the rate x / (5 + x).
    """
    n = 64
    molecules = np.arange(n)
    gain, loss = np.eye(n, k=-1), np.diag(molecules[1:], 1)
    production, decay = (jumps - np.diag(jumps.sum(axis=0)) for jumps in (gain, loss))
    own = np.eye(n) / d - 0.07 * decay
    coupling = np.diag(molecules / (5 + molecules)), -production
    return Chain([own - 0.7 * production, *[own] * (d - 1)], np.eye(n)[0], 1e-6, coupling)


def oscillators() -> Chain:
    """The Henon-Heiles Hamiltonian, in Hermite functions.

    Its potential is |x|^2 / 2 plus 0.111803 times the sum of x_i^2 x_(i+1) - x_(i+1)^3 / 3.
    """
    d, n, strength = 20, 12, 0.111803
    steps = np.sqrt(np.arange(1, n + 1) / 2)  # one more function makes x^2 and x^3 exact
    x = np.diag(steps, 1) + np.diag(steps, -1)
    energies = np.diag(0.5 + np.arange(n))
    later = energies - strength / 3 * (x @ x @ x)[:n, :n]
    coupling = strength * (x @ x)[:n, :n], x[:n, :n]
    return Chain([energies, *[later] * (d - 1)], np.exp(-np.arange(n)), 1e-6, coupling)


def quantised() -> QuantisedLaplacian:
    """The five-point Laplacian on 1024 x 1024 points."""
    return QuantisedLaplacian(bits=10, rtol=1e-6)


SYSTEMS: dict[str, Callable[[], System]] = {
    make.__name__: make for make in (convection, mixed, cascade, oscillators, quantised)
}
