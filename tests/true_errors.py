"""True errors of computed solutions, by quadrature and by dense algebra."""

import itertools
import math
from functools import reduce

import numpy as np
from numpy.polynomial import Polynomial, legendre


def gauss_rule(edges, points=12):
    x, w = legendre.leggauss(points)
    edges = np.asarray(edges, dtype=float)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (x + 1)).ravel(), (half * w).ravel()


def wavelet_rule(u, breaks=()):
    """A rule on [0, 1] that is exact on every cell of every mode of u."""
    edges = {*np.linspace(0, 1, 33), *breaks}
    for mode, basis in enumerate(u.bases):
        for level, shift, _ in basis.labels(u.support(mode)):
            edges.update((shift + half) / 2 ** max(level, 0) for half in (0, 0.5, 1))
    return gauss_rule(sorted(edges))


def l2_distance(u, weights, columns, rule):
    """The L2 distance of u from the sum of weights[k] * prod_i columns(i, x)[:, k].

    Both sides are carried up the tree in common orthonormal coordinates, so nothing cancels.
    """
    x, root_weight = rule[0], np.sqrt(rule[1])[:, None]

    def coordinates(node):
        if hasattr(node, "frame"):
            own = u.bases[node.mode].synthesis(node.indices, node.frame)(x) * root_weight
            exact = columns(node.mode, x) * root_weight
        else:
            own, exact = node.core, np.ones((1, len(weights)))
            for child_own, child_exact in map(coordinates, node.children):
                own = np.tensordot(own, child_own, (0, 1))
                exact = (exact[:, None] * child_exact).reshape(-1, len(weights))
            own = own.reshape(len(own), -1).T
        triangle = np.linalg.qr(np.hstack([own, exact]), mode="r")
        return triangle[:, : own.shape[1]], triangle[:, own.shape[1] :]

    own, exact = coordinates(u.network())
    return float(np.linalg.norm(own[:, 0] - exact @ weights))


def cut_cosine_powers(amplitude, frequency, end, count):
    """x -> the columns (pi/2 T)^n g, n < count, for g = amplitude cos(frequency x) up to `end`."""
    left, right, pieces = Polynomial([0.0]), Polynomial([0.0]), []
    wave = complex(amplitude)  # the left piece is left(x) + Re(wave exp(i frequency x))
    for _ in range(count):
        pieces.append((left, wave, right))
        wave *= math.pi / 2 / (1j * frequency)
        left = math.pi / 2 * left.integ() - wave.real
        at_end = left(end) + (wave * np.exp(1j * frequency * end)).real
        right = math.pi / 2 * right.integ() + at_end  # a polynomial in x - end

    def columns(x):
        waves = np.exp(1j * frequency * x)
        values = [np.where(x < end, p(x) + (w * waves).real, q(x - end)) for p, w, q in pieces]
        return np.stack(values, axis=1)

    return columns


def volterra_error(u, rhs):
    """Against the Neumann series of the built-in problem."""
    count = 14 if len(u.bases) < 3 else 7
    if rhs == "coupled":
        end = 3 / math.pi
        terms = [(1.0, math.sqrt(2 * math.pi / (3 + math.sin(3))), math.pi / 2)]
    else:
        end = 1 / math.pi
        weights = [1.0] if rhs == "rank1" else 0.5 ** np.arange(1, 27)
        terms = [
            (w, math.sqrt(2 * math.pi), 2 * math.pi**2 * (k + 1)) for k, w in enumerate(weights)
        ]
        count = 1 if len(u.bases) >= 8 else count
    powers = [cut_cosine_powers(a, frequency, end, count) for _, a, frequency in terms]
    rule = wavelet_rule(u, [end])
    table = np.hstack([columns(rule[0]) for columns in powers])
    weights = np.array([w * 0.5**n for w, _, _ in terms for n in range(count)])
    return l2_distance(u, weights, lambda mode, x: table, rule)


def full(u):
    """The values of a tensor on finite bases, as one vector."""
    return u.on_grid([np.arange(basis.size) for basis in u.bases]).ravel()


def kron(matrices):
    return reduce(np.kron, matrices)


def placed(matrices, sizes):
    """The Kronecker product of {mode: matrix} and identities."""
    return kron([matrices.get(mode, np.eye(size)) for mode, size in enumerate(sizes)])


def tensor_grid(rule, d):
    """The points, (n^d, d), and the weights of a product rule."""
    return np.array(list(itertools.product(rule[0], repeat=d))), kron([rule[1]] * d)
