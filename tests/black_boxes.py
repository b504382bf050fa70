"""Black boxes, bases as a stranger would write them, and errors measured at random points."""

import math

import numpy as np
import scipy

import adaptens as at
from adaptens.toolkit import QuadratureExpansion

BOREHOLE_RANGES = [
    (0.05, 0.15),
    (100, 50000),
    (63070, 115600),
    (990, 1110),
    (63.1, 116),
    (700, 820),
    (1120, 1680),
    (9855, 12045),
]


def borehole(x):
    well, influence, upper, upper_head, lower, lower_head, length, conductivity = x.T
    log = np.log(influence / well)
    resistance = 1 + 2 * length * upper / (log * well**2 * conductivity) + upper / lower
    return 2 * np.pi * upper * (upper_head - lower_head) / (log * resistance)


def reciprocal(x):
    return 1 / (1 + x.sum(axis=1))


class Recorded:
    """g, with all the points at which it was evaluated."""

    def __init__(self, g):
        self.g, self.batches = g, []

    def __call__(self, x):
        self.batches.append(x.copy())
        return self.g(x)

    @property
    def points(self):
        return np.vstack(self.batches)


class Cosine(at.Basis):
    name = "test_cosine"

    def evaluate(self, indices, x):
        k = indices[:, 0]
        return np.where(k == 0, 1, math.sqrt(2)) * np.cos(np.pi * np.outer(x, k))

    def integrals(self, indices):
        return np.where(indices[:, 0] == 0, 1.0, 0.0)

    def expand(self, function):
        return QuadratureExpansion(self, function, lambda count: np.linspace(0, 1, count // 7 + 2))


class ValuesOnly(at.Basis):
    """A family that tells nothing but its members' values."""

    def integrals(self, indices):
        return np.where(indices[:, 0] == 0, 1.0, 0.0)

    def expand(self, function):
        raise NotImplementedError


class Laguerre(ValuesOnly):
    """Under the exponential law that starts at 1e5 and has the scale 300."""

    name, domain = "test_laguerre", (1e5, math.inf)

    def evaluate(self, indices, x):
        return scipy.special.eval_laguerre(indices[:, 0], (x[:, None] - 1e5) / 300)

    def draw(self, random, count):
        return 1e5 + random.exponential(300, count)


class Chebyshev(ValuesOnly):
    name, domain = "test_chebyshev", (-1.0, 1.0)

    def evaluate(self, indices, x):
        k = indices[:, 0]
        return np.where(k == 0, 1, math.sqrt(2)) * np.cos(np.outer(np.arccos(x), k))

    def draw(self, random, count):
        return np.cos(np.pi * random.random(count))


class GaussianWaves(ValuesOnly):
    """Hermite functions, under Lebesgue's measure."""

    name, domain, mass = "test_gaussian_waves", (-math.inf, math.inf), math.inf

    def evaluate(self, indices, x):
        polynomials = at.basis("hermite").evaluate(indices, math.sqrt(2) * x)
        return polynomials * np.exp(-(x**2) / 2)[:, None] / np.pi**0.25


def random_points(bases, count=20_000):
    """Points that follow the bases' measures."""
    random = np.random.default_rng(7)

    def draw(basis):
        if hasattr(basis, "draw"):
            return basis.draw(random, count)
        if basis.name == "hermite":
            return random.normal(size=count)
        if basis.name == "finite":
            return random.choice(basis.size, count, p=basis.weights / basis.mass)
        return random.uniform(*basis.domain, count)

    return np.stack([draw(part) for basis in bases for part in basis.parts], axis=1).astype(float)


def relative_error(u, g):
    """On a small grid at all points, as random ones would miss its corners."""
    sizes = [basis.size if basis.size == basis.mass else math.inf for basis in u.bases]
    is_small = math.prod(sizes) <= 10**6
    x = np.indices(sizes, float).reshape(len(sizes), -1).T if is_small else random_points(u.bases)
    return np.linalg.norm(u(x) - g(x)) / np.linalg.norm(g(x))
