"""The paper's APPLY, for factors that offer only their compressed matrices."""

import numpy as np
import pytest
from toeplitz_factors import Algebraic, Geometric

import adaptens as at
from adaptens.testing import ConformanceError, check_factor, parametrize_with_checks
from adaptens.toolkit import Bounds, PerMode, tensor_from_columns

FACTORS = {"geometric": Geometric(), "algebraic": Algebraic()}
each_factor = pytest.mark.parametrize("F", FACTORS.values(), ids=FACTORS)


def first(count):
    return np.arange(count)[:, None]


def filled(indices, values, count):
    result = np.zeros((count, values.shape[1]))
    result[indices[:, 0]] = values
    return result


@parametrize_with_checks({name: (F, {"reference": F.dense}) for name, F in FACTORS.items()})
def test_conformance(subject, check):
    check(subject)


@pytest.mark.parametrize("F", [Geometric(), Geometric(0.8), Algebraic()])
@pytest.mark.parametrize("scale", [1.0, 1e-200])
def test_tolerance_is_kept(F, scale):
    rng, count = np.random.default_rng(0), 20_000
    indices = np.sort(rng.choice(300, 100, replace=False))[:, None]
    frame = rng.permutation(rng.standard_normal((100, 3)) * (1.0 + first(100)) ** -3)
    exact = F.dense(first(count), indices) @ frame
    for tol in 10.0 ** -np.arange(12):
        image = F.apply(indices, scale * frame, scale * tol)
        error = np.linalg.norm(filled(image.indices, image.values / scale, count) - exact)
        assert error <= image.defect / scale <= image.error / scale <= tol


def sizes_and_work(F, frame, tolerances):
    sizes, work = [], []

    class Counting(type(F)):
        def compressed(self, level, columns):
            rows, matrix = super().compressed(level, columns)
            work[-1] += matrix.nnz
            return rows, matrix

    for tol in tolerances:
        work.append(0)
        sizes.append(len(Counting().apply(first(len(frame)), frame, tol).indices))
    return sizes, work


@pytest.mark.parametrize(("decay", "rate"), [(2.5, 1 / 2), (3.5, 1 / 3), (9.0, 1 / 4)])
def test_support_and_work_grow_like_the_worse_of_argument_and_factor(decay, rate):
    """Coefficients k^-(s + 1/2) need tol^(-1/s) terms, and the factor allows s up to 4."""
    tolerances = np.geomspace(1e-4, 1e-9, 16)
    for counts in sizes_and_work(Algebraic(), (1.0 + first(2**17)) ** -decay, tolerances):
        slope = -np.polyfit(np.log(tolerances), np.log(counts), 1)[0]
        assert rate - 0.05 < slope < rate + 0.08


def test_support_grows_like_the_logarithm_under_geometric_decay():
    sizes, _ = sizes_and_work(Geometric(), np.ones((1, 1)), 10.0 ** -np.arange(2, 14))
    assert set(np.diff(sizes)) == {1}


def overlaps(node, vectors):
    """Of a network's columns, with each other and with the Kronecker power of each vector."""
    if hasattr(node, "frame"):
        return node.frame.T @ node.frame, vectors[node.indices[:, 0]].T @ node.frame
    parts = [overlaps(child, vectors) for child in node.children]
    if len(parts) == 1:
        return node.core.T @ parts[0][0] @ node.core, parts[0][1] @ node.core
    (gram_a, a), (gram_b, b) = parts
    gram = np.einsum("abr,ac,bd,cds->rs", node.core, gram_a, gram_b, node.core, optimize=True)
    return gram, np.einsum("abr,ka,kb->kr", node.core, a, b)


@each_factor
@pytest.mark.parametrize(
    ("d", "method"), [(1, "auto"), (3, "auto"), (3, "richardson"), (32, "auto")]
)
def test_bound_of_a_solve_holds(F, d, method):
    """(I - F x ... x F / 2) u = g x ... x g is solved by the sum of 2^-k F^k g x ... x F^k g."""
    g = 0.7 ** np.arange(20) / np.linalg.norm(0.7 ** np.arange(20))
    f = tensor_from_columns((F.basis,) * d, PerMode.of([(first(20), g)] * d), at.format("ht"))
    solution = at.solve(at.identity(f.bases) - 0.5 * at.kron([F] * d), f, rtol=1e-4, method=method)

    matrix, powers = F.dense(first(600), first(600)), [np.pad(g, (0, 580))]
    for _ in range(50):
        powers.append(matrix @ powers[-1])
    vectors, weights = np.array(powers).T, 0.5 ** np.arange(51)
    square, mixed = overlaps(solution.u.network(), vectors)
    exact_square = weights @ (vectors.T @ vectors) ** d @ weights
    error = np.sqrt(square.item() - 2 * weights @ mixed[:, 0] + exact_square)

    assert solution.converged
    assert solution.guaranteed
    assert solution.error_bound / 20 < error <= solution.error_bound
    assert (solution.u - f).norm() > 0.05  # the factor matters


def test_a_false_error_sequence_is_caught():
    class Boastful(Geometric):
        def error(self, level):
            return super().error(level + 1)

    with pytest.raises(ConformanceError, match=r"errors_hold: .* understated"):
        check_factor(Boastful())


def test_a_tolerance_out_of_reach_gives_the_best_there_is():
    class Slow(Algebraic):
        def error(self, level):
            return 1 / (1 + level)

    image = Slow().apply(first(1), np.ones((1, 1)), 0.0)
    assert 0.01 < image.error < 0.1
    assert len(image.indices) <= 2**18


def test_an_unknown_norm_drops_no_index():
    class Unbounded(Geometric):
        def bounds(self):
            return Bounds(symmetric=True)

    assert Unbounded().apply(first(50), 0.1 ** first(50), 1e-6).error <= 1e-6


@pytest.mark.parametrize(
    "spoil", [lambda i, m: (i[::-1], m), lambda i, m: (i[:, 0], m), lambda i, m: (i, 1j * m)]
)
def test_malformed_matrices_are_refused(spoil):
    class Malformed(Geometric):
        def compressed(self, level, columns):
            return spoil(*super().compressed(level, columns))

    with pytest.raises(ValueError, match=r"Malformed\.compressed must give an index set"):
        Malformed().apply(first(4), np.ones((4, 1)), 1e-3)
