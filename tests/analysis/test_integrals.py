import math

import numpy as np
import pytest
from sampled_tensors import BASES, FORMATS, linear_products, sampled

import adaptens as at


def subsets(count):
    return [[0], [1], [2, 1], [3, 0, 2], [count - 1], range(1, count), range(count)]


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("bases", BASES)
def test_functionals_match_the_dense_array(bases, format):
    case = sampled(bases, format)
    u, values, count = case.u, case.values, len(case.axes)
    for variables in subsets(count):
        case.check(u.integrate(variables), case.integrated(values, variables), variables)
        case.check(u.mean(variables), case.mean(values, variables), variables)
        fixed = {k: case.axes[k][-1] for k in variables}
        rest = values[tuple(-1 if k in fixed else slice(None) for k in range(count))]
        case.check(u.restrict(fixed), rest, variables)
    assert u.integral() == u.integrate(range(count))
    assert u.mean() == u.mean(range(count))
    assert (0 * u).integral() == (0 * u).mean([0]).norm() == 0


@pytest.mark.parametrize("bases", BASES)
def test_weights_follow_the_order_of_the_variables(bases):
    case = sampled(bases, "ht")
    parts = [part for basis in case.u.bases for part in basis.parts]
    finite = next(k for k, part in enumerate(parts) if part.name == "finite" and k > 0)
    legendre = next(k for k, part in enumerate(parts) if part.name == "legendre")
    vector = np.arange(1, 1 + parts[finite].size)
    square = 3 * at.function(lambda x: x**2, parts[legendre])
    weights = {legendre: 3 * case.axes[legendre] ** 2, finite: vector}
    expected = case.integrated(case.values, [legendre, finite], weights)
    case.check(case.u.integrate([legendre, finite], [square, vector]), expected, weights)
    found = case.u.integrate([finite, legendre], [lambda x: x + 1, lambda x: 3 * x * x])
    case.check(found, expected, weights)


def test_a_weight_pairs_in_l2_on_a_basis_of_another_product():
    case = sampled("wavelets", "ht")
    expected = case.integrated(case.values, [0, 2], {0: case.axes[0]})
    case.check(case.u.integrate([0, 2], [lambda x: x, None]), expected, [0, 2])


def test_short_forms_of_the_arguments():
    u = at.from_tt_cores([np.array([1, 2, 3]).reshape(1, 3, 1)])
    for weights in ([1, 0, 2], [[1, 0, 2]], np.array([[1, 0, 2]]), lambda x: [1, 0, 2][int(x)]):
        assert u.integrate(np.int64(0), weights) == pytest.approx(7)
    assert u.integrate(k for k in [0]) == u.integrate({0}) == u.integrate(np.arange(1))
    assert u.integrate([]) is u.restrict({}) is u


@pytest.mark.parametrize("format", ["ht", "tt"])
def test_thousands_of_variables(format):
    d = 3000
    terms = np.repeat([[(0, 8), (0, 0.5)]], d // 2, axis=1)  # integrals 2^3000 and 2^-3000
    u = linear_products(terms, [1.0], format)
    assert u.integral() == pytest.approx(1, rel=1e-10)
    half = u.integrate(range(d // 2))
    assert len(half.bases) == d // 2
    assert half.log_norm() == pytest.approx(d / 2 * math.log(2 / math.sqrt(3)))
    assert u.restrict(dict.fromkeys(range(1, d), 0.5))(0.25) == pytest.approx(0.5, rel=1e-10)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda u: u.mean([2]), ValueError, "from 0 to 1"),
        (lambda u: u.mean(-1), ValueError, "from 0 to 1"),
        (lambda u: u.variance([0, 0]), ValueError, "twice"),
        (lambda u: u.integrate(0.5), TypeError, "variables"),
        (lambda u: u.integrate([0, 1], [None]), ValueError, "one entry for each"),
        (lambda u: u.integrate([0], 2.0), TypeError, "weights"),
        (lambda u: u.integrate([0], [[1, 2]]), at.AdaptensError, "finite"),
        (lambda u: u.integrate([0], [lambda x: 1j * x]), TypeError, "complex"),
        (lambda u: u.integrate(0, at.function(1, at.basis("hermite"))), ValueError, "that basis"),
        (lambda u: u.restrict([0.5]), TypeError, "dict"),
        (lambda u: u.restrict({1: 2}), ValueError, "outside"),
        (lambda u: u.restrict({1: math.nan}), ValueError, "finite"),
    ],
)
def test_bad_arguments_are_refused(call, error, words):
    with pytest.raises(error, match=words):
        call(linear_products([[(1, 2), (0, 1)]], [1.0]))
