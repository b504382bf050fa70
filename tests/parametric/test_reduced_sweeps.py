"""Sweeps in a reduced space, and the residual's norm from Gram matrices."""

import numpy as np
import pytest
from adaptens_operators.affine import spectrum
from adaptens_sweeps.parametric.space import ReducedSpace
from affine_cases import at_point, blocks, energy_error, quarters, waves
from scipy import sparse
from scipy.sparse.linalg import spsolve

import adaptens as at
from adaptens._methods.gram_residual import gram_residual
from adaptens.toolkit import padded


def sampled_error(u, matrices, load, interval, norm):
    points = np.random.default_rng(3).uniform(*interval, (60, len(matrices) - 1))
    systems = (sum(c * K for c, K in zip([1, *y], matrices, strict=True)) for y in points)
    errors = u.fields(points) - [spsolve(sparse.csc_array(K), load) for K in systems]
    return np.sqrt(np.vdot(errors @ norm, errors) / len(points))


@pytest.mark.parametrize(("low", "rtol"), [(0.1, 1e-3), (0.1, 1e-7), (0.005, 1e-2)])
def test_touching_blocks_take_few_rounds(low, rtol):
    matrices, load = quarters(16)
    problem = at.problem("affine", matrices=matrices, load=load, intervals=(low, 1))
    solution = at.solve(*problem, rtol=rtol)
    norm = (1 + low) / 2 * sum(matrices)
    assert solution.guaranteed
    assert len(solution.history) <= 6
    assert sampled_error(solution.u, matrices, load, (low, 1), norm) <= solution.error_bound


def test_an_operator_from_kron_is_reduced_too(monkeypatch):
    """Its large mode is neither the first, nor measured in energy."""
    matrices, load = blocks(200, 2)
    nodes, y = (
        at.basis("finite", size=199),
        at.basis("legendre", domain=(1, 3), measure="probability"),
    )
    times_y = at.factor(
        "multiply", y, function=lambda y: y, derivative_bound=lambda n: 3.0 * (n < 2)
    )
    K = [at.factor("matrix", nodes, matrix=own) for own in matrices[1:]]
    bases = [y, nodes, y]
    A = at.kron({0: times_y, 1: K[0]}, bases) + at.kron({1: K[1], 2: times_y}, bases)
    f = at.outer([at.function(1, y), at.function(load, nodes), at.function(1, y)])
    sizes, enrich = [], ReducedSpace.enrich
    monkeypatch.setattr(ReducedSpace, "enrich", lambda *given: sizes.append(1) or enrich(*given))
    solution = at.solve(A, f, rtol=1e-5)
    t, w = np.polynomial.legendre.leggauss(16)
    exact = [[np.linalg.solve(at_point(matrices, [a, b]), load) for b in t + 2] for a in t + 2]
    errors = solution.u.on_grid([t + 2, np.arange(199), t + 2]) - np.swapaxes(exact, 1, 2)
    assert sizes
    assert solution.guaranteed
    assert np.sqrt(w @ np.square(errors).sum(axis=1) @ w / 4) <= solution.error_bound


def test_degrees_adapt_to_each_parameter():
    matrices, load = waves(40, [0.8, 0.05, 1e-3])
    u = at.solve(*at.problem("affine", matrices=matrices, load=load), rtol=1e-5).u
    degrees = [len(indices) for indices in at.toolkit.supports(u)][1:]
    assert degrees[0] > 2 * degrees[1] > 2 * degrees[2]


def test_the_proof_of_lambda_takes_few_factorisations(monkeypatch):
    sizes, of = [], spectrum.Cholesky.of
    monkeypatch.setattr(spectrum.Cholesky, "of", lambda A: sizes.append(A.shape[0]) or of(A))
    matrices, load = waves(200, 0.5 / np.arange(1, 41) ** 2)
    solution = at.solve(*at.problem("affine", matrices=matrices, load=load), rtol=1e-2)
    assert solution.guaranteed
    assert len(sizes) <= 5


def test_a_load_whose_first_terms_are_zero():
    matrices, load = blocks(12, 2)
    A, f = at.problem("affine", matrices=matrices, load=load, intervals=(0.5, 1))
    late = at.series(lambda k: (k == 12) * 0.5**k * f, lambda n: 2 * 0.5**n * f.norm_bound())
    solution = at.solve(A, late, rtol=1e-3)
    error = energy_error(solution.u, matrices, [load / 2**12], [(0.5, 1)] * 2, 10)
    assert error <= solution.error_bound


def test_a_start_is_used():
    matrices, load = blocks(30, 2)
    problem = at.problem("affine", matrices=matrices, load=load, intervals=(0.1, 1))
    rough = at.solve(*problem, rtol=1e-2)
    fine = at.solve(*problem, rtol=1e-6, x0=rough.u)
    assert fine.history[0].error_bound < rough.history[0].error_bound / 20
    assert energy_error(fine.u, matrices, [load], [(0.1, 1)] * 2, 40) <= fine.error_bound


@pytest.mark.parametrize("seed", range(6))
def test_the_gram_matrices_give_the_norm_of_the_formed_residual(seed):
    random = np.random.default_rng(seed)
    matrices, _ = waves(
        1500 if seed == 0 else 9, 0.4 * 0.02 ** random.random(seed + 1) / (seed + 1)
    )
    loads = list(random.normal(size=(len(matrices), matrices[0].shape[0])))
    thetas = [np.sin if seed % 2 and j % 2 == 0 else None for j in range(seed + 1)]
    A, f = at.problem(
        "affine", matrices=matrices, load=loads, coefficients=thetas, derivative_bound=lambda n: 1.0
    )
    metric, u = A.metric(), at.solve(A, f, rtol=0.05).u
    f = padded(f.to_tolerance(0.0, u.format).tensor, u.bases)
    formed = metric.dual_norm(f - A.apply(u, 1e-11).tensor)
    form = A.parametric_form(len(A.bases), np.inf)
    for tol in (formed / 10, formed / 500):
        norm, error, guaranteed = gram_residual(form, metric.coordinates(0), u, f, tol)
        assert guaranteed
        assert error <= tol
        assert norm - error - 3 * tol <= formed <= norm + error + 1e-11
    assert gram_residual(form, metric.coordinates(0), u, f, 1e-10 * formed) is None
