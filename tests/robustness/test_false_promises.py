"""Common slips in a promise, which the sums and iterates of a solve contradict."""

import numpy as np
import pytest

import adaptens as at

LEGENDRE = at.basis("legendre")
ONE, IDENTITY = at.outer([at.function(1, LEGENDRE)]), at.identity([LEGENDRE])
POSITION = at.kron([at.factor("position", LEGENDRE)])
METHODS = pytest.mark.parametrize("method", ["auto", "richardson"])


@METHODS
@pytest.mark.parametrize("operator", [IDENTITY, POSITION])
def test_the_tail_of_an_operator_is_off_by_one(operator, method):
    def solve(shift):
        total = at.series(lambda k: 0.9 * 0.1**k * operator, lambda n: 0.1 ** (n + shift))
        return at.solve(2 * IDENTITY - total, ONE, rtol=1e-4, method=method)

    assert solve(0).converged
    with pytest.raises(ValueError, match="tail is too small"):
        solve(1)


@pytest.mark.parametrize("load", [ONE, IDENTITY @ ONE])
@pytest.mark.parametrize("weight", [lambda k: 0.9**k, lambda k: (k + 1) ** -2])
def test_the_size_of_a_term_is_given_for_the_tail(load, weight):
    with pytest.raises(ValueError, match=r"tail is too small: term\(0\) \+ \.\.\. \+ term"):
        at.solve(IDENTITY, 1e-5 * at.series(lambda k: weight(k) * load, weight), rtol=1e-3)


@pytest.mark.parametrize("method", ["auto", "sweep", "richardson"])
@pytest.mark.parametrize("entry", [-0.99, -3])
def test_a_factor_is_negative_beyond_its_first_members(entry, method):
    basis, values = at.basis("finite", size=100), np.linspace(1e-3, 0, 100)
    values[80] = entry
    promised = at.semidefinite(at.factor("diagonal", basis, values=values))
    f = at.outer([at.function(1, basis)])
    with pytest.raises(ValueError, match="declared semidefinite"):
        at.solve(at.identity([basis]) + at.kron([promised]), f, rtol=1e-3, method=method)
