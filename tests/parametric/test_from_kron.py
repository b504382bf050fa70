"""Affine families that a user builds from `kron` get what `problem("affine")` gets."""

import itertools

import numpy as np
import pytest
from numpy.polynomial import legendre
from scipy import sparse

import adaptens as at


def blocks(cells):
    """The five-point stiffness matrices of the four quarters of the unit square."""
    slope = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(cells, cells - 1))
    one = sparse.eye_array(cells - 1)
    halves = [np.arange(cells) < cells // 2, np.arange(cells) >= cells // 2]
    on_edges = [slope.T @ sparse.diags_array(1.0 * half) @ slope for half in halves]
    on_nodes = [sparse.diags_array((1.0 * half[1:] + half[:-1]) / 2) @ one for half in halves]
    return [
        sparse.kron(on_edges[i], on_nodes[j]) + sparse.kron(on_nodes[i], on_edges[j])
        for i, j in itertools.product(range(2), repeat=2)
    ]


def variable(basis, slope=1.0, offset=0.0):
    size = abs(slope) * max(map(abs, basis.domain)) + abs(offset)
    return at.factor(
        "multiply",
        basis,
        function=lambda y: slope * y + offset,
        derivative_bound=lambda n: [size, abs(slope), 0.0][min(n, 2)],
    )


def thermal_block(cells, low=0.1):
    parts = blocks(cells)
    x = at.basis("finite", size=(cells - 1) ** 2)
    y = at.basis("legendre", domain=(low, 1), measure="probability")
    bases = [x, *[y] * 4]
    A = sum(
        at.kron({0: at.factor("matrix", x, matrix=part), j: variable(y)}, bases)
        for j, part in enumerate(parts, 1)
    )
    return A, at.outer([at.function(1, basis) for basis in bases]), parts


@pytest.mark.parametrize("format", ["ht", "tt"])
def test_the_thermal_block_is_solved_with_a_proof(format):
    A, f, parts = thermal_block(6)
    solution = at.solve(A, f, rtol=1e-3, format=format)
    t, w = legendre.leggauss(14)
    y, w = 0.55 + 0.45 * t, w / 2
    points = np.array(list(itertools.product(y, repeat=4)))
    matrices = np.tensordot(points, [part.toarray() for part in parts], 1)
    exact = np.linalg.solve(matrices, np.ones(25)).T
    errors = solution.u.on_grid([np.arange(25), y, y, y, y]).reshape(25, -1) - exact
    error = np.sqrt((errors**2).sum(axis=0) @ np.einsum("i,j,k,l->ijkl", w, w, w, w).ravel())
    assert solution.guaranteed
    assert 0.01 * solution.error_bound < error <= solution.error_bound


def test_its_coercivity_is_that_of_the_worst_corner():
    A, _, parts = thermal_block(12)
    least = 0.1 * np.linalg.eigvalsh(sum(parts).toarray())[0]
    assert 0.5 * least < A.stability().coercivity <= least


@pytest.mark.parametrize("tol", [1e-1, 1e-3, 1e-9])
@pytest.mark.parametrize("measure", ["lebesgue", "probability"])
def test_the_affine_engine_applies_the_operator_that_was_built(tol, measure):
    rng = np.random.default_rng(0)
    x = at.basis("finite", size=30)
    domains = [(-1, 1), (0, 3), (-5, -2), (0.1, 1), (-1, 1), (2, 2.5)]
    bases = [x, *(at.basis("legendre", domain=domain, measure=measure) for domain in domains)]

    def term(mode):
        matrix = at.factor("matrix", x, matrix=rng.normal(size=(30, 30)) / 10)
        return 0.3**mode * at.kron(
            {0: matrix, mode: variable(bases[mode], *rng.normal(size=2))}, bases
        )

    terms = [*map(term, [1, 2, 3, 4, 5, 6, 2]), at.kron({3: variable(bases[3])}, bases)]
    A = sum(terms)
    assert A.tree == "linear"  # the structure has been seen

    def product():
        waves = [lambda y, k=k: np.cos(k * y) for k in rng.uniform(0, 1, 6)]
        return at.outer(list(map(at.function, [rng.normal(size=30), *waves], bases)))

    v = sum(0.7**k * product() for k in range(20)).approximate(rtol=1e-8, format="tt")
    v = v / v.norm()
    assert max(v.ranks) > 12  # small images are formed whole
    image = A.apply(v, tol)
    exact = sum(each.apply(v, 0.0).tensor for each in terms)
    assert (image.tensor - exact).norm() <= image.error + 1e-12 <= tol + 1e-12
