"""Gradients, fields, Sobol indices of parts, and outputs with a bound."""

import itertools

import numpy as np
import pytest
from affine_cases import at_point, blocks, uniform_rule
from random_networks import random_network
from sampled_tensors import FORMATS, bases, formats
from scipy import stats

import adaptens as at
from adaptens.toolkit import Tree, tensor_from_network


def random_tensor(modes, format):
    indices = [basis.first(6) for basis in modes]
    random = np.random.default_rng(0)
    network = random_network(random, Tree.linear(len(modes)), [len(rows) for rows in indices])
    return tensor_from_network(modes, indices, network, format)


def random_points(parts, count):
    random = np.random.default_rng(1)
    return np.column_stack(
        [
            random.integers(part.size, size=count)
            if part.size
            else random.uniform(*np.clip(part.domain, -3, 3), count)
            for part in parts
        ]
    ).astype(float)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("name", ["spectral", "wavelets", "products"])
def test_the_gradient_against_difference_quotients(name, format):
    u = random_tensor(bases(name), formats(format))
    parts = [part for basis in u.bases for part in basis.parts]
    x, steps = random_points(parts, 9), np.diag([0 if part.size else 1e-6 for part in parts])
    quotients = np.column_stack([(u(x + step) - u(x - step)) / 2e-6 for step in steps])
    np.testing.assert_allclose(u.gradient(x), quotients, atol=1e-7 * np.abs(quotients).max())
    np.testing.assert_allclose(u.gradient(x[0]), u.gradient(x)[0], atol=1e-12)


def field_bases():
    law = at.basis("orthogonal", distribution=stats.uniform(1, 2))
    return [
        at.basis("finite", weights=[1, 2, 3, 1, 5]),
        law,
        at.basis("legendre"),
        at.basis("alpert", order=6),
    ]


@pytest.mark.parametrize("format", FORMATS)
def test_fields_are_the_values_at_all_points(format):
    u = random_tensor(field_bases(), formats(format))
    y = random_points(u.bases[1:], 7)
    expected = [[u([node, *row]) for node in range(5)] for row in y]
    np.testing.assert_allclose(u.fields(y), expected, atol=1e-12 * np.abs(expected).max())
    assert u.fields(y[0]).shape == (5,)
    assert u.fields(y[:0]).shape == (0, 5)


@pytest.mark.parametrize("format", FORMATS)
def test_sobol_indices_of_each_point_and_of_groups(format):
    u = random_tensor(field_bases(), formats(format))
    rules = [uniform_rule(*basis.domain, 6) for basis in u.bases[1:]]
    values, w = u.on_grid([np.arange(5), *(y for y, _ in rules)]), rules[0][1]

    def closed(group):
        means = values
        for axis in {1, 2, 3} - set(group):
            means = np.average(means, axis, w, keepdims=True)
        weights = np.einsum("i,j,k->ijk", w, w, w)
        centred = means - (weights * means).sum(axis=(1, 2, 3), keepdims=True)
        return (weights * centred**2).sum(axis=(1, 2, 3))

    indices, variance = u.sobol([3, 1, 2]), closed([1, 2, 3])
    first = [closed([j]) / variance for j in (3, 1, 2)]
    total = [1 - closed({1, 2, 3} - {j}) / variance for j in (3, 1, 2)]
    np.testing.assert_allclose(
        [indices.first_order, indices.total_order], [first, total], atol=1e-12
    )
    for group in itertools.combinations([1, 2, 3], 2):
        shares = closed(group) / variance
        np.testing.assert_allclose(indices.closed(group), shares, atol=1e-12)
        at_a_point = u.restrict({0: 2}).sobol()
        assert at_a_point.closed(np.array(group) - 1) == pytest.approx(shares[2])


def test_the_indices_of_a_whole_field_warn():
    u = random_tensor(field_bases(), at.format("ht"))
    with pytest.warns(UserWarning, match=r"sobol\(range\(1, 4\)\)") as caught:
        indices = u.sobol()
    assert caught[0].filename == __file__
    np.testing.assert_array_equal(indices.first_order, u.sobol(range(4)).first_order)


@pytest.mark.parametrize("rtol", [3e-2, 1e-5])
def test_an_output_has_a_bound_of_its_own(rtol, tmp_path):
    matrices, load = blocks(40, 2)
    problem = at.problem("affine", matrices=matrices, load=load, intervals=(0.1, 1))
    solution, weights = at.solve(*problem, rtol=rtol), np.cos(np.arange(39) / 9)
    y, w = uniform_rule(0.1, 1, 40)
    exact = np.array(
        [[weights @ np.linalg.solve(at_point(matrices, [a, b]), load) for b in y] for a in y]
    )
    output = solution.integrate([0], [weights])
    error, mean = np.sqrt(w @ (output.u.on_grid([y, y]) - exact) ** 2 @ w), w @ exact @ w
    dual = np.sqrt(weights @ np.linalg.solve(at_point(matrices, [0.55, 0.55]), weights))
    assert output.guaranteed
    assert output.error_norm == "L2"
    assert output.error_bound / 100 < error <= output.error_bound
    assert output.error_bound == pytest.approx(dual * solution.error_bound, rel=1e-3)
    assert abs(output.u.mean() - mean) <= output.error_bound
    deviation = np.sqrt(w @ (exact - mean) ** 2 @ w)
    assert abs(np.sqrt(output.u.variance()) - deviation) <= output.error_bound
    solution.save(tmp_path / "solution.npz")
    assert (
        at.load(tmp_path / "solution.npz").integrate([0], [weights]).error_bound
        >= 0.999 * output.error_bound
    )


def test_the_bound_of_an_output_can_be_sharp():
    """All the error lies along the weight, on a domain whose measure is not 1."""
    x = at.basis("legendre", domain=(0, 9))
    wave = at.function(lambda t: 1e-3 * np.cos(t), x, derivative_bound=lambda n: 1e-3)
    f = at.outer([at.function(1, x)] * 2) + at.outer(
        [at.function(lambda t: t - 4.5, x, derivative_bound=lambda n: 4.5 * (n < 2)), wave]
    )
    solution = at.solve(at.identity([x, x]), f, rtol=2e-3)
    output = solution.integrate([0], [lambda t: t - 4.5])
    t, w = uniform_rule(0, 9, 30)
    error = np.sqrt(9 * w @ (output.u(t) - 60.75e-3 * np.cos(t)) ** 2)
    assert 0.5 * output.error_bound < error <= output.error_bound


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda u: u.fields(np.ones((2, 4))), r"parameters must have the shape \(n, 3\)"),
        (lambda u: u.fields([1.5, 0.5, 7.0]), "variable 3"),
        (lambda u: u.restrict({0: 1}).fields([0.5, 0.5]), "finite variable 0"),
        (lambda u: u.gradient([0, 1.5, 0.5]), "points must have the shape"),
        (lambda u: u.sobol([0, 1, 2]), "all but one finite variable"),
        (lambda u: u.sobol([1, 2, 3]).closed([0, 1]), "group holds variable 0"),
        (lambda u: u.sobol([1, 2, 3]).plot(), "differ from point to point"),
        (lambda u: at.solve(at.identity(u.bases), u).integrate(range(4)), "use functional"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(at.AdaptensError, match=message):
        call(random_tensor(field_bases(), at.format("ht")))


@pytest.mark.parametrize("statistic", ["mean", "variance", "sobol"])
def test_an_infinite_measure_has_no_statistics(statistic):
    u = random_tensor([at.basis("legendre"), at.basis("hermite_functions")], at.format("ht"))
    with pytest.raises(at.AdaptensError, match="use integrate"):
        getattr(u, statistic)()
    assert u.variance([0]).norm() > 0


@pytest.mark.parametrize("is_one_mode", [False, True])
def test_the_bound_covers_a_long_sum(is_one_mode):
    bases = [at.basis("finite", size=100_000), at.basis("finite", size=2)]
    bases = [at.basis("product", bases=bases)] if is_one_mode else bases
    f = at.outer([at.function(1, basis) for basis in bases])
    output = at.solve(3 * at.identity(bases), f, rtol=1e-13).integrate(0)
    errors = output.u(np.array([[0], [1]])) - 100_000 / 3
    assert np.linalg.norm(errors) <= output.error_bound < 1e-8
