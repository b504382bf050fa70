"""A record follows NumPy's types, also where they matter on a set that no check meets."""

import math

import numba
import numpy as np
import pytest

import adaptens as at
from adaptens.toolkit import UserFunction, fit_piecewise

INSIDE = np.array([0.3 + 5e-11])


def overlapping(x):
    return [x < 0.3 + 1e-10, x > 0.3]


def narrow(x):
    return abs(x - 0.3) < 1e-10


def written(y, x, value):
    y[narrow(x)] = value
    return y


def through_an_alias(x):
    y = np.ones_like(x)
    written(y.astype(float, copy=False), x, 5)
    return y


def compared_into_floats(x):
    y = np.zeros_like(x)
    np.less(x, 0.3 + 1e-10, out=y)
    return y + (x > 0.3)


def not_nan(x):
    y = np.sqrt((x - 0.3) ** 2 - 1e-20)
    return np.where(y == y, 1, 5)


@pytest.mark.parametrize(
    "g",
    [
        lambda x: np.stack(overlapping(x)).sum(axis=0),
        lambda x: np.mean(np.stack(overlapping(x)), axis=0),
        lambda x: np.stack([*overlapping(x), x]).sum(axis=0),
        lambda x: np.add(*np.stack([*overlapping(x), x])[:2]),
        lambda x: np.stack([x < 0.3 + 1e-10] * 2).prod(axis=0) + (x > 0.3),
        lambda x: np.add(*overlapping(x), dtype=float),
        lambda x: np.add(*overlapping(x)),
        lambda x: sum(overlapping(x)),
        lambda x: written(np.where(x < 2, 1, 0), x, 3),
        lambda x: written(np.where(x < 2, 1.0, 0), x, 0.5),
        lambda x: written((x < 2) / 2, x, 0.25),
        lambda x: np.float32(0.5) * x + 0.1 * narrow(x),
        through_an_alias,
        compared_into_floats,
    ],
)
def test_the_record_has_the_value_that_numpy_computes(g):
    fit = fit_piecewise(UserFunction(g), (0, 1))
    assert fit.guaranteed
    np.testing.assert_allclose(fit(INSIDE), g(INSIDE), atol=1e-12)


@pytest.mark.parametrize(
    ("g", "words"),
    [
        (lambda x: np.sum(overlapping(x), axis=0), "comparisons in a list"),
        (lambda x: written(np.where(x < 2, 1, 0), x, 0.5), "an array of int"),
        (lambda x: written(2 * (x < 2) - 1, x, 0.5), "an array of int"),
        (lambda x: written(x > 2, x, 5), "an array of bool"),
        (lambda x: np.full_like(1 * (x < 2), 0.5) * narrow(x), "another type than float"),
        (lambda x: np.exp(narrow(x)), "exp in float16"),
        (lambda x: np.float32(1) * narrow(x) / 3, "multiply in float32"),
        (lambda x: np.reciprocal(1 + narrow(x)), "reciprocal in int64"),
        (not_nan, "tests for nan"),
    ],
)
def test_what_a_record_cannot_follow_is_named(g, words):
    function = UserFunction(g)
    assert function.record() is None
    assert words in function.obstacle


def overlap(x):
    return np.clip(x > 0.3, -np.inf, np.inf) + (x < 0.3001)


def test_an_infinite_limit_makes_floats_of_comparisons():
    f = at.outer([at.function(overlap, at.basis("alpert"))])
    assert not f.caveats()
    assert f.approximate()([0.30005]) == pytest.approx(2)


def test_the_callable_is_compared_between_switches_that_its_record_merges():
    def g(x):
        return overlap(x) if x.dtype == float else (x > 0.3) + (x < 0.3001)

    assert at.outer([at.function(g, at.basis("alpert"))]).caveats()


def through_conj(x):
    x.conj()[abs(x - 0.3) < 1e-4] = 5
    return x


def test_the_conjugate_is_the_array_itself():
    f = at.outer([at.function(through_conj, at.basis("alpert"))])
    assert f.approximate()([0.3]) == pytest.approx(5)


def masked_plain_array(x):
    y = np.zeros(x.shape)
    y[x > 0.5] = 1
    return y


@pytest.mark.parametrize(
    ("g", "words"),
    [
        (masked_plain_array, "np.zeros_like(x)"),
        (lambda x: np.round(np.where(x > 0.2, 1, 0)), "rounding an array"),
        (lambda x: np.einsum("ij->j", np.stack([x > 0.3])), "np.einsum of comparisons"),
        (lambda x: np.max(np.stack([x > 0.3]), axis=0, initial=0.5), "initial="),
    ],
)
def test_what_would_be_recorded_in_another_type_is_named(g, words):
    assert words in at.outer([at.function(g, at.basis("alpert"))]).caveats()[0]


@pytest.mark.parametrize("short", [np.uint8, np.float32])
def test_a_choice_between_short_numbers_is_not_recorded(short):
    def g(x):
        return np.where((x > 0.5) & (x < 0.5 + 2**-32), short(200), short(0)) * 2

    assert "a choice between" in at.outer([at.function(g, at.basis("alpert"))]).caveats()[0]


def test_a_ufunc_is_not_taken_for_numpys_of_the_same_name():
    @numba.vectorize(["f8(f8)"])
    def sign(x):
        return math.tanh(x / 1e-6)

    g = at.function(lambda x: sign(x - 0.5), at.basis("alpert"))
    assert "the compiled function sign" in at.outer([g]).caveats()[0]
