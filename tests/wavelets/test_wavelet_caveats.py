"""Wavelet factors and expansions say what they estimate."""

import numpy as np
import pytest
from callables import opaque
from caveat_checks import NO_ORDER, PROVED, SAMPLED, check_caveats

import adaptens as at
from adaptens.toolkit import UserFunction

ALPERT, INTEGRATED = at.basis("alpert"), at.basis("integrated_alpert")
CASES = [(PROVED, []), ({}, [SAMPLED]), (NO_ORDER, ["finite for some n from 1 to"])]


@pytest.mark.parametrize(("options", "expected"), CASES)
@pytest.mark.parametrize("basis", [ALPERT, INTEGRATED])
def test_expansion(basis, options, expected):
    expansion = basis.expand(UserFunction(opaque(np.cos), name="g", **options))
    check_caveats(expansion, *expected)
    assert all(text.startswith("The function given as g ") for text in expansion.caveats())


@pytest.mark.parametrize(("options", "expected"), CASES)
@pytest.mark.parametrize(("name", "basis"), [("multiply", ALPERT), ("stiffness", INTEGRATED)])
def test_multiplication(name, basis, options, expected):
    factor = at.factor(name, basis, function=opaque(np.cos), **options)
    check_caveats(factor, *expected)
    assert all(f'factor("{name}")' in text for text in factor.caveats())


@pytest.mark.parametrize(("options", "expected"), CASES)
def test_kernel(options, expected):
    factor = at.factor("kernel", ALPERT, kernel=opaque(lambda x, y: np.sin(x - y)), **options)
    check_caveats(factor, *expected)


def test_exact_data_have_none():
    check_caveats(at.factor("volterra", ALPERT))
    check_caveats(at.factor("stiffness", INTEGRATED, function=2))
    check_caveats(ALPERT.expand(UserFunction(2)))
