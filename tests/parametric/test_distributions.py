"""The problem "affine" under other laws, and with functions of the parameters as coefficients."""

import pickle

import numpy as np
import pytest
from affine_cases import at_point, blocks, error_by_rules, stiffness, uniform_rule
from scipy import special, stats

import adaptens as at

MATRICES, LOAD = blocks(12, 2)


def beta_rule(a, b, low, width):
    t, w = special.roots_jacobi(40, b - 1, a - 1)
    return low + width * (t + 1) / 2, w / w.sum()


def log_rule(low, high):
    exponents, w = uniform_rule(np.log(low), np.log(high), 90)
    return np.exp(exponents), w


def error_of(u, rules, middles, thetas=(np.asarray, np.asarray), loads=(LOAD,)):
    def exact(y):
        values = [theta(y_j) for theta, y_j in zip(thetas, y, strict=True)]
        return np.linalg.solve(at_point(MATRICES, values), at_point(loads, values))

    return error_by_rules(u, exact, at_point(MATRICES, middles), rules)


def test_the_mean_of_a_reciprocal():
    law = stats.beta(2, 3, 1, 4)
    problem = at.problem("affine", matrices=[[[0.0]], [[1.0]]], load=[1.0], distributions=[law])
    solution = at.solve(*problem, rtol=1e-9)
    y, w = beta_rule(2, 3, 1, 4)
    assert solution.guaranteed
    assert round(solution.u.mean(), 4) == 0.4264
    assert solution.u.mean() == pytest.approx(w @ (1 / y), abs=1e-9)
    assert solution.u.variance() == pytest.approx(w @ y**-2 - (w @ (1 / y)) ** 2, abs=1e-9)


@pytest.mark.parametrize("rtol", [1e-2, 1e-7])
@pytest.mark.parametrize(
    ("laws", "rules", "middles"),
    [
        (
            [stats.loguniform(0.02, 1), stats.uniform(1, 2)],
            [log_rule(0.02, 1), uniform_rule(1, 3)],
            [0.51, 2],
        ),
        (stats.beta(0.5, 0.7, loc=0.2), [beta_rule(0.5, 0.7, 0.2, 1)] * 2, [0.7, 0.7]),
    ],
    ids=["log-uniform", "singular beta"],
)
def test_the_bound_holds_in_the_given_measure(laws, rules, middles, rtol):
    loads = list(np.random.default_rng(0).normal(size=(3, 11)))
    problem = at.problem("affine", matrices=MATRICES, load=loads, distributions=laws)
    solution = at.solve(*problem, rtol=rtol)
    error = error_of(solution.u, rules, middles, loads=loads)
    assert solution.guaranteed
    assert solution.error_bound / 30 < error <= solution.error_bound
    assert error_of((1 + 3 * rtol) * solution.u, rules, middles, loads=loads) > solution.error_bound


def test_another_law_gives_an_estimate():
    law, (t, w) = stats.gamma(3, loc=0.5, scale=0.2), special.roots_genlaguerre(40, 2)
    problem = at.problem("affine", matrices=MATRICES, load=LOAD, distributions=law)
    solution = at.solve(*problem, rtol=1e-3)
    error = error_of(solution.u, [(0.5 + 0.2 * t, w / w.sum())] * 2, [law.median()] * 2)
    assert not solution.guaranteed
    assert "density" in solution.caveats[0]
    assert solution.error_bound / 30 < error <= solution.error_bound


@pytest.mark.parametrize("rtol", [1e-2, 1e-7])
def test_coefficients_in_the_matrix_and_in_the_load(rtol):
    thetas, loads = [np.exp, lambda y: 2 + np.sin(y)], [LOAD, np.arange(11.0), -LOAD]
    problem = at.problem(
        "affine",
        matrices=MATRICES,
        load=loads,
        distributions=[stats.beta(2, 2, -2, 2), stats.uniform(0, 6)],
        coefficients=thetas,
        derivative_bound=lambda n: 3.0,
    )
    solution = at.solve(*problem, rtol=rtol)
    rules, middles = [beta_rule(2, 2, -2, 2), uniform_rule(0, 6, 60)], [(1 + np.exp(-2)) / 2, 2]
    assert solution.guaranteed
    assert solution.u.bases[2].domain == (0, 6)
    error = error_of(solution.u, rules, middles, thetas, loads)
    assert solution.error_bound / 20 < error <= solution.error_bound


def test_a_coefficient_with_a_kink():
    thetas = [lambda y: 1 + np.abs(y), None]
    problem = at.problem(
        "affine",
        matrices=MATRICES,
        load=LOAD,
        intervals=[(-1, 1), (1, 2)],
        coefficients=thetas,
        breaks=[0],
        derivative_bound=lambda n: 2.0 * (n < 2),
    )
    solution = at.solve(*problem, rtol=1e-3)
    y, w = uniform_rule(0, 1, 80)
    rules = [(np.concatenate([-y, y]), np.tile(w / 2, 2)), uniform_rule(1, 2, 8)]
    assert solution.guaranteed
    assert error_of(solution.u, rules, [1.5, 1.5], [thetas[0], np.asarray]) <= solution.error_bound


def test_a_coefficient_that_is_only_sampled_says_so():
    theta = np.vectorize(lambda y: 2 + float(special.j0(float(y))))
    problem = at.problem("affine", matrices=MATRICES, load=LOAD, coefficients=theta)
    solution = at.solve(*problem, rtol=1e-4)
    assert not solution.guaranteed
    assert solution.caveats


def test_problem_and_solution_survive_a_pickle_and_a_file(tmp_path):
    laws = [stats.beta(2, 3, 1, 4), stats.loguniform(0.1, 1)]
    problem = at.problem("affine", matrices=MATRICES, load=LOAD, distributions=laws)
    solution = at.solve(*pickle.loads(pickle.dumps(problem)), rtol=1e-3)
    solution.save(tmp_path / "solution.npz")
    loaded = at.load(tmp_path / "solution.npz")
    assert loaded.u.bases == problem[0].bases
    assert loaded.u.fields([2.0, 0.5]) == pytest.approx(solution.u.fields([2.0, 0.5]))


K = stiffness(np.ones(4))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"distributions": stats.norm(0, 0.1)}, r"distributions\[0\].*vanish"),
        ({"matrices": [0 * K, K], "distributions": stats.beta(2, 3)}, "vanish"),
        ({"matrices": [0 * K, K], "distributions": stats.expon()}, "vanish"),
        ({"matrices": [K, -K], "distributions": stats.expon(scale=1e-4)}, "vanish"),
        ({"matrices": [0 * K, K], "coefficients": np.square}, "vanish"),
        ({"distributions": stats.lognorm(0.5)}, r"distributions\[0\].*heavy"),
        ({"distributions": stats.poisson(3)}, "discrete"),
        ({"distributions": stats.beta}, "frozen"),
        ({"distributions": "uniform"}, "frozen"),
        ({"distributions": stats.beta(-1, 2)}, "valid shapes"),
        ({"distributions": [stats.uniform()] * 2}, "distributions must have one entry"),
        ({"distributions": stats.uniform(), "intervals": (0, 1)}, "does not go with"),
        ({"coefficients": [np.exp] * 2}, "coefficients must have one entry"),
        ({"coefficients": [lambda y: y * np.nan]}, r"coefficients\[0\]"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(at.AdaptensError, match=message):
        at.problem("affine", **{"matrices": [K, K / 2], "load": np.ones(3), **changes})


@pytest.mark.parametrize("family", [stats.uniform, stats.beta(2, 3).dist])
def test_a_law_that_rounding_has_stretched_gives_an_estimate(family):
    def solved(scale):
        law = family(*[2, 3][: family.numargs], loc=1e8, scale=scale)
        matrices = [np.eye(2), 1e-8 * np.eye(2)]
        return at.solve(*at.problem("affine", matrices=matrices, load=[1, 1], distributions=law))

    assert "Rounding has moved an end" in solved(0.1).caveats[0]
    assert solved((1e8 + 0.1) - 1e8).guaranteed
