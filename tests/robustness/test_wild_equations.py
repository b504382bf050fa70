"""Random equations whose entries span 30 orders of magnitude, and whose terms cancel.

Each is built twice, by the library's arithmetic and in fractions. A solve need not converge, but a
guaranteed bound must hold.
"""

import math
from fractions import Fraction

import numpy as np
import pytest
from rationals import exact, exact_error, exact_solve
from scipy import sparse
from solve_cases import quietly

import adaptens as at


def wild_factor(rng, basis):
    """A factor that is well conditioned in the end, and its exact matrix."""
    size = basis.size

    def pair(entries):
        given = sparse.csr_array(entries) if rng.random() < 0.3 else entries
        return at.factor("matrix", basis, matrix=given), exact(entries)

    core = np.eye(size) + 0.15 * rng.normal(size=(size, size))
    core = (core + core.T) / 2 if rng.random() < 0.5 else core
    scales = 10 ** rng.uniform(-15, 15, size)
    match rng.integers(5):
        case 0:  # scaled apart, and back
            (K, k), (D, d) = pair(core * np.outer(scales, scales)), pair(np.diag(1 / scales))
            return D @ K @ D, d @ k @ d
        case 1:  # nearly equal terms with huge weights
            weight, G = 10 ** rng.uniform(0, 15), rng.normal(size=(size, size))
            (S, s), (G, g), (H, h) = (
                pair(core),
                pair(G),
                pair(G + 0.1 / weight * rng.normal(size=G.shape)),
            )
            return S + weight * G - weight * H, s + Fraction(weight) * (g - h)
        case 2:  # a badly conditioned matrix, and its computed inverse
            Q = np.linalg.qr(rng.normal(size=(size, size)))[0]
            K = Q * np.logspace(0, rng.uniform(0, 14), size) @ Q.T
            (P, p), (K, k) = pair(core @ np.linalg.inv(K)), pair(K)
            return P @ K, p @ k
        case 3:  # one term, added and taken away at several scales
            (S, s), (G, g) = pair(core), pair(rng.normal(size=(size, size)))
            a, b = 10 ** rng.uniform(0, 30, 2)
            return S + a * G + b * G / 3 - a * G - (b * G) / 3, s
    return pair(core * scales[0] ** rng.choice([0, 1]))


def wild_equation(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 4, rng.integers(1, 4))
    weights = [10 ** rng.uniform(-1, 1, n) if rng.random() < 0.2 else None for n in sizes]
    bases = [
        at.basis("finite", size=int(n), weights=w) for n, w in zip(sizes, weights, strict=True)
    ]
    A, stated = 0, 0
    for weight in [1, *rng.uniform(-0.2, 0.2, rng.integers(3))]:
        factors, product = [], exact([[weight]])
        for basis in bases:
            factor, entries = wild_factor(rng, basis)
            factors, product = [*factors, factor], np.kron(product, entries)
        A, stated = A + weight * at.kron(factors), stated + product
    vectors = [rng.normal(size=n) * 10 ** rng.uniform(-15, 15, n) for n in sizes]
    nearby = [
        vectors[0] * (1 + 10 ** rng.uniform(-14, 0) * rng.normal(size=sizes[0])),
        *vectors[1:],
    ]
    f, values = 0, 0
    for sign, columns in [(1, vectors), (-1, nearby)][: rng.integers(1, 3)]:
        term, product = at.outer(list(map(at.function, columns, bases))), exact([sign])
        for column in columns:
            product = np.kron(product, exact(column))
        f, values = f + sign * term, values + product
    options = {
        "format": rng.choice(["ht", "tt", "tucker"]),
        "method": rng.choice(["auto", "sweep"]),
    }
    return A, f, exact_solve(stated, values), {name: str(v) for name, v in options.items()}


def error_over_bound(seed):
    A, f, u, options = wild_equation(seed)
    solution = quietly(A, f, rtol=1e-12, maxiter=60, **options)
    return exact_error(solution.u, u) / solution.error_bound if solution.guaranteed else math.nan


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_the_bound_holds(first):
    ratios = np.array([error_over_bound(seed) for seed in range(first, first + 50)])
    assert np.count_nonzero(ratios > 1e-3) > 30  # most are proved, and not by a useless bound
    assert np.nanmax(ratios) <= 1


@pytest.mark.parametrize("seed", range(30))
def test_sparse_arithmetic_is_exact_up_to_its_counted_error(seed):
    rng, size = np.random.default_rng(seed), 70
    basis = at.basis("finite", size=size)
    given = [sparse.csr_array(1.0 * (rng.random((size, size)) < 0.02)) for _ in range(3)]
    for entries in given:
        entries.data = rng.normal(size=entries.nnz) * 10 ** rng.uniform(-15, 15, entries.nnz)
    F, G, H = (at.factor("matrix", basis, matrix=entries) for entries in given)
    factor = (0.3 * F + G.T / 7) @ (H - 0.1 * F)
    f, g, h = map(exact, given)
    left, right = Fraction(0.3) * f + g.T / 7, h - Fraction(0.1) * f
    stated = np.array([sum((row[k] * right[k] for k in row.nonzero()[0]), 0 * row) for row in left])
    held = factor.apply(basis.first(size), np.eye(size), 0.0).values
    error = np.linalg.norm((exact(held) - stated).astype(float), 2)
    assert error <= factor.rounding_error() <= 1e-15 * np.linalg.norm(held)


@pytest.mark.parametrize("length", [1e-6, 1.0, 1e3, 1e6])
@pytest.mark.parametrize("name", ["alpert", "legendre"])
def test_a_long_domain(name, length):
    """u - (1 / 2 L) times its integral from 0 is 1, so u = exp(x / 2 L)."""
    basis = at.basis(name, domain=(0, length))
    A = at.identity([basis]) - at.kron([at.factor("volterra", basis)]) / (2 * length)
    solution = at.solve(A, at.outer([at.function(1, basis)]), rtol=1e-9)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    t = (np.arange(512)[:, None] + (nodes + 1) / 2) / 512
    difference = solution.u.on_grid([length * t.ravel()]).reshape(t.shape) - np.exp(t / 2)
    assert math.sqrt(length / 1024 * np.sum(difference**2 @ weights)) <= solution.error_bound
    assert (solution.guaranteed, solution.error_norm) == (True, "L2")
