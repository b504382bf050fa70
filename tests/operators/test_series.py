"""Series of operators and of right-hand sides, with their tails in the bound."""

import numpy as np
import pytest
from true_errors import full, gauss_rule, kron, tensor_grid

import adaptens as at

BASIS = at.basis("finite", size=3)
ONES = at.outer([at.function(1, BASIS)] * 3)


def contraction(k):
    matrix = np.random.default_rng(k).normal(size=(3, 3))
    return matrix / np.linalg.norm(matrix, 2)


def term(k):
    return 0.3 * 0.6**k * at.kron([at.factor("matrix", BASIS, matrix=contraction(k))] * 3)


@pytest.mark.parametrize("rtol", [1e-2, 1e-9])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_series_of_operators(rtol, transposed):
    A = at.identity([BASIS] * 3) - at.series(term, lambda n: 0.75 * 0.6**n)
    matrix = np.eye(27) - sum(0.3 * 0.6**k * kron([contraction(k)] * 3) for k in range(80))
    solution = at.solve(A.T if transposed else A, ONES, rtol=rtol)
    exact = np.linalg.solve(matrix.T if transposed else matrix, np.ones(27))
    assert solution.guaranteed
    assert np.linalg.norm(full(solution.u) - exact) <= solution.error_bound


def test_the_cut_scales_with_the_argument():
    A = at.series(lambda k: 0.5**k * at.identity([BASIS] * 3), lambda n: 2 * 0.5**n)
    v = 1e6 * ONES.approximate()
    image = A.apply(v, 1.0)
    assert (image.tensor - 2 * v).norm() <= image.error * (1 + 1e-6) <= 1.0


@pytest.mark.parametrize("format", ["ht", "tt"])
def test_modes_are_switched_on_as_needed(format):
    basis = at.basis("legendre", domain=(-1, 1), measure="probability")
    y = at.factor("multiply", basis, function=lambda y: y, derivative_bound=lambda n: float(n < 2))
    A = at.identity([basis]) + at.series(
        lambda k: 0.5 * 0.1**k * at.kron({k: y}, [basis] * (k + 1)), lambda n: 0.5 * 0.1**n / 0.9
    )
    f = at.outer([at.function(1, basis)])
    loose, tight = (at.solve(A, f, rtol=rtol, format=format) for rtol in (1e-2, 1e-4))
    d = len(tight.u.bases)
    assert 1 < len(loose.u.bases) < d
    assert (loose.u - tight.u).norm() <= loose.error_bound + tight.error_bound
    points = np.random.default_rng(0).uniform(-1, 1, (20_000, d + 3))
    misfit = tight.u(points[:, :d]) - 1 / (1 + points @ (0.5 * 0.1 ** np.arange(d + 3)))
    assert tight.error_bound / 20 < np.sqrt(np.mean(misfit**2)) <= tight.error_bound


def test_a_series_of_right_hand_sides():
    basis = at.basis("legendre")

    def power(k):
        return 0.5**k * at.outer([at.function(lambda x: x**k, basis)] * 2)

    u = at.series(power, lambda n: 2 * 0.5**n).approximate(atol=1e-9)
    points, weights = tensor_grid(gauss_rule([0, 1], 40), 2)
    assert np.sqrt(weights @ (u(points) - 1 / (1 - points.prod(axis=1) / 2)) ** 2) <= 1e-9


@pytest.mark.parametrize("tail", [lambda n: 1.0, lambda n: float(n + 1), lambda n: np.inf])
def test_a_tail_that_does_not_fall_is_refused(tail):
    with pytest.raises(ValueError, match="tail does not fall"):
        at.series(term, tail)


def test_a_tail_that_levels_off_ends_with_a_status():
    f = at.series(lambda k: 0.5**k * ONES, lambda n: 11 * 0.5**n + 0.01)
    with pytest.warns(at.ConvergenceWarning):
        solution = at.solve(at.identity([BASIS] * 3), f, atol=1e-6)
    assert np.linalg.norm(full(solution.u) - 2) <= solution.error_bound < 0.1


def test_a_tail_below_its_own_terms_is_refused():
    f = at.series(lambda k: 0.5**k * ONES, lambda n: 0.1**n)
    with pytest.raises(ValueError, match="tail is too small"):
        at.solve(at.identity([BASIS] * 3), f)


@pytest.mark.parametrize(
    ("term", "tail", "named"),
    [
        (lambda k: 3, lambda n: 0.5**n, r"term\(0\)"),
        (lambda k: ONES if k else term(k), lambda n: 0.5**n, r"term\(1\)"),
        (term, lambda n: np.nan, r"tail\(0\)"),
        (term, lambda n: -1.0, r"tail\(0\)"),
        (term, 0.5, "tail"),
    ],
)
def test_bad_terms_and_tails_are_named(term, tail, named):
    with pytest.raises(at.AdaptensError, match=named):
        at.series(term, tail)
