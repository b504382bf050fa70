"""Factors and expansions on families, finite bases and products say what they estimate."""

import math

import numpy as np
import pytest
from callables import opaque
from caveat_checks import NO_ORDER, PROVED, SAMPLED, check_caveats

import adaptens as at
from adaptens.toolkit import QuadratureExpansion, UserFunction

LEGENDRE, FOURIER, HERMITE = (at.basis(name) for name in ("legendre", "fourier", "hermite"))
FINITE = at.basis("finite", size=3)
NOT_FINITE = "finite for some n from 1 to"
CASES = [(PROVED, []), ({}, [SAMPLED]), (NO_ORDER, [NOT_FINITE])]
NO_SIZE = {"derivative_bound": lambda n: 1.0 if n else math.inf}
CLOSE = {"breaks": [0.3, 0.1 + 0.2]}
FAR_RANGE = "its range is an estimate; give its norm_bound"


class Plain(at.Basis):
    """The members of another basis, without its factors or the optional protocols."""

    name = "plain"

    def __init__(self, inner):
        self.inner, self.domain, self.mass = inner, inner.domain, inner.mass

    def options(self):
        return {"inner": self.inner}

    def evaluate(self, indices, x):
        return self.inner.evaluate(indices, x)

    def integrals(self, indices):
        return self.inner.integrals(indices)

    def expand(self, function):
        return self.inner.expand(function)


def product(*parts):
    return at.basis("product", bases=parts)


@opaque
def wave(x, y):
    return np.sin((x - y) / 2)


@pytest.mark.parametrize(("options", "expected"), CASES)
@pytest.mark.parametrize("basis", [LEGENDRE, FOURIER, HERMITE])
def test_expansion_in_a_family(basis, options, expected):
    check_caveats(basis.expand(UserFunction(opaque(np.cos), **options)), *expected)


@pytest.mark.parametrize(("options", "expected"), CASES)
def test_quadrature_expansion(options, expected):
    function = UserFunction(opaque(np.cos), **options)
    check_caveats(QuadratureExpansion(LEGENDRE, function, LEGENDRE.cuts), *expected)


def test_a_far_break_needs_a_bound_of_the_values():
    check_caveats(HERMITE.expand(UserFunction(opaque(np.cos), **NO_SIZE)))
    check_caveats(HERMITE.expand(UserFunction(opaque(np.cos), [45], **NO_SIZE)), "beyond |x| = 40")
    check_caveats(HERMITE.expand(UserFunction(opaque(np.cos), [45], **PROVED)))


@pytest.mark.parametrize(("options", "expected"), CASES)
@pytest.mark.parametrize("basis", [LEGENDRE, FOURIER])
def test_multiplication_on_an_interval(basis, options, expected):
    factor = at.factor("multiply", basis, function=opaque(np.cos), **options)
    check_caveats(factor, *expected)
    assert all(text.startswith('The function of factor("multiply") ') for text in factor.caveats())


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (PROVED, []),
        ({}, [SAMPLED, FAR_RANGE]),
        ({"norm_bound": 1}, [SAMPLED]),
        (NO_ORDER, [NOT_FINITE]),
        (NO_SIZE, [FAR_RANGE]),
        ({**NO_SIZE, "norm_bound": 1}, []),
    ],
)
def test_multiplication_on_the_real_line(options, expected):
    check_caveats(at.factor("multiply", HERMITE, function=opaque(np.cos), **options), *expected)
    check_caveats(
        at.factor("multiply", product(HERMITE, LEGENDRE), function=wave, **options), *expected
    )


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        *CASES,
        ({**PROVED, **CLOSE}, ["neighbouring floats"]),
        (CLOSE, [SAMPLED, "neighbouring floats"]),
    ],
)
def test_functions_of_two_variables(options, expected):
    square = product(LEGENDRE, LEGENDRE)
    check_caveats(at.factor("kernel", LEGENDRE, kernel=wave, **options), *expected)
    for function in (wave, lambda points: wave(*points.T)):
        check_caveats(square.expand(UserFunction(function, **options)), *expected)
        check_caveats(at.factor("multiply", square, function=function, **options), *expected)


def test_a_bound_of_too_high_an_order_is_of_no_use():
    options = {"derivative_bound": lambda n: 1.0 if n == 20 else math.inf}
    check_caveats(LEGENDRE.expand(UserFunction(opaque(np.cos), **options)))
    check_caveats(at.factor("kernel", LEGENDRE, kernel=wave, **options), "from 1 to 16")


def test_expansion_on_a_product_with_an_infinite_domain():
    basis = product(HERMITE, LEGENDRE)
    check_caveats(basis.expand(UserFunction(wave, **PROVED)))
    check_caveats(basis.expand(UserFunction(wave, **NO_SIZE)), "derivative_bound(0) finite")


def test_parts_that_offer_no_proof():
    function = UserFunction(wave, **PROVED)
    check_caveats(product(Plain(LEGENDRE), LEGENDRE).expand(function))
    check_caveats(product(Plain(HERMITE), LEGENDRE).expand(function), "is cut off")
    check_caveats(product(at.basis("integrated_alpert"), LEGENDRE).expand(function), "in a norm")
    for part, expected in [(LEGENDRE, ["No plugin"]), (HERMITE, ["is cut off", "No plugin"])]:
        basis = product(Plain(part), LEGENDRE)
        check_caveats(at.factor("multiply", basis, function=wave, **PROVED), *expected)


@pytest.mark.parametrize(
    ("values", "options", "estimated"),
    [
        (lambda n: 1 / (n + 1), {}, True),
        (lambda n: 1 / (n + 1), {"lower_bound": 0}, True),
        (lambda n: 1 / (n + 1), {"norm_bound": 1}, False),
        (lambda n: n + 1, {}, True),
        (lambda n: n + 1, {"lower_bound": 1}, False),
    ],
)
def test_diagonal(values, options, estimated):
    factor = at.factor("diagonal", LEGENDRE, values=values, **options)
    check_caveats(factor, *(['factor("diagonal")'] if estimated else []))


def test_exact_data_have_none():
    for basis in (LEGENDRE, HERMITE, product(HERMITE, FINITE)):
        check_caveats(basis.expand(UserFunction(2)))
        check_caveats(at.factor("multiply", basis, function=2))
    for basis, function in [(FINITE, opaque(np.cos)), (product(FINITE, FINITE), wave)]:
        check_caveats(basis.expand(UserFunction(function)))
        check_caveats(at.factor("multiply", basis, function=function))
    check_caveats(at.factor("kernel", LEGENDRE, kernel=2))
    check_caveats(at.factor("volterra", FOURIER))
