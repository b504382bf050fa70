"""Small finite element families, and a solution's error against dense solves."""

import itertools

import numpy as np
from scipy import sparse


def stiffness(a, widths=None):
    """Linear elements on (0, 1) with the value a[k] on cell k, without the two end nodes."""
    k = np.asarray(a) / (1 / len(a) if widths is None else widths)
    return sparse.diags_array([-k[1:-1], k[:-1] + k[1:], -k[1:-1]], offsets=[-1, 0, 1]).tocsr()


def blocks(cells, count):
    owner = np.arange(cells) * count // cells
    matrices = [stiffness(1.0 * (owner == j)) for j in range(count)]
    return [0 * matrices[0], *matrices], np.full(cells - 1, 1 / cells)


def waves(cells, amplitudes):
    x = (np.arange(cells) + 0.5) / cells
    terms = [stiffness(c * np.cos(j * np.pi * x)) for j, c in enumerate(amplitudes, 1)]
    return [stiffness(np.ones(cells)), *terms], np.full(cells - 1, 1 / cells)


def at_point(terms, y):
    dense = [own.toarray() if sparse.issparse(own) else own for own in terms]
    return dense[0] + sum(y_j * own for y_j, own in zip(y, dense[1:], strict=False))


def uniform_rule(low, high, count=24):
    t, w = np.polynomial.legendre.leggauss(count)
    return (low + high) / 2 + (high - low) / 2 * t, w / 2


def error_by_rules(u, exact, norm_matrix, rules):
    """The root of the mean of e^T M e, by a product of rules (points, probabilities)."""
    values, total = u.on_grid([np.arange(len(norm_matrix)), *(y for y, _ in rules)]), 0.0
    for index in itertools.product(*(range(len(y)) for y, _ in rules)):
        y, w = np.reshape([(y[k], w[k]) for (y, w), k in zip(rules, index, strict=True)], (-1, 2)).T
        error = exact(y) - values[:, *index]
        total += np.prod(w) * (error @ norm_matrix @ error)
    return np.sqrt(total)


def energy_error(u, matrices, loads, intervals, count=24):
    """The error in the bound's own norm, for uniform parameters."""

    def exact(y):
        return np.linalg.solve(at_point(matrices, y), at_point(loads, y))

    midpoint = at_point(matrices, np.mean(intervals, axis=1))
    return error_by_rules(u, exact, midpoint, [uniform_rule(*ends, count) for ends in intervals])


def square(n, a):
    """The five-point matrix on n x n cells with the values a, without the boundary nodes."""
    a = np.reshape(a, (n, n))
    slope, one = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(n, n - 1)), np.eye(n - 1)
    edges = [
        (sparse.kron(slope, one), a[:, 1:] + a[:, :-1]),
        (sparse.kron(one, slope), a[1:] + a[:-1]),
    ]
    return sparse.csr_array(sum(D.T @ sparse.diags_array(w.ravel() / 2) @ D for D, w in edges))


def quarters(n):
    """[0, and the matrices of the four quarters of the square], and a uniform load."""
    half = 2 * np.arange(n) // n
    matrices = [square(n, 1.0 * (2 * half[:, None] + half == j)) for j in range(4)]
    return [0 * matrices[0], *matrices], np.full((n - 1) ** 2, n**-2.0)
