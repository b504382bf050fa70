"""Quadrature references for the tests of wavelets and kernels. They use only `evaluate`."""

import numpy as np
from numpy.polynomial.legendre import leggauss


def rule(points, nodes=12):
    """Gauss nodes and weights on the segments between these points."""
    points = np.unique(np.asarray(points, dtype=float))
    x, w = leggauss(nodes)
    widths = np.diff(points)[:, None]
    return (points[:-1, None] + widths * (x + 1) / 2).ravel(), (widths * w / 2).ravel()


def mesh(basis, *index_sets, breaks=()):
    """Points between which all these members are polynomials."""
    t = set(np.linspace(0, 1, 33))
    for indices in index_sets:
        for level, shift, _ in basis.labels(indices):
            t.update((shift + j / 2) / 2 ** max(level, 0) for j in range(3))
    low, high = basis.domain
    return np.unique([*(low + (high - low) * np.array(sorted(t))), *map(float, breaks)])


def index_set(basis, labels):
    return np.unique(basis.indices(labels), axis=0)


def scattered(basis, count, depth, rank, seed=0):
    """Members that form no tree and no whole cells, with a random frame."""
    rng = np.random.default_rng(seed)
    levels = rng.integers(0, depth, count).tolist()
    labels = [(n, int(rng.integers(2**n)), int(rng.integers(basis.order))) for n in levels]
    indices = index_set(basis, [*labels, (-1, 0, basis.order - 1)])
    return indices, rng.normal(size=(len(indices), rank))


def errors(basis, found, exact, points):
    """The true tail and defect of `found`, where exact(x) gives the values, (len(x), r)."""
    x, w = rule(points, max(20, 2 * getattr(basis, "order", 0)))
    w = w * basis.mass / (basis.domain[1] - basis.domain[0])
    members, values = basis.evaluate(found.indices, x), exact(x).reshape(len(x), -1)
    coefficients = members.T @ (w[:, None] * values)
    tail = np.sqrt(w @ np.square(values - members @ coefficients).sum(axis=1))
    return tail, np.linalg.norm(coefficients - found.values.reshape(coefficients.shape))


def integral_operator(kernel, v, points):
    """x -> the integral of kernel(x, y) v(y) dy, by a rule that also splits at y = x."""
    points = np.unique(points)
    y, w = rule(points, 20)
    weighted, segment = w[:, None] * v(y), np.repeat(np.arange(len(points) - 1), 20)
    s, ws = rule([0, 1], 20)

    def image(x):
        own = np.searchsorted(points, x, side="right") - 1
        total = np.where(segment == own[:, None], 0, kernel(x[:, None], y)) @ weighted
        for a, b in [(points[own], x), (x, points[own + 1])]:
            near = a[:, None] + (b - a)[:, None] * s
            values = v(near.ravel()).reshape(*near.shape, -1)
            total += np.einsum("xy,xyr->xr", kernel(x[:, None], near) * np.outer(b - a, ws), values)
        return total

    return image
