"""Starts and sources of which the basis resolves nothing."""

import math

import numpy as np
import pytest

import adaptens as at

LINE = at.basis("hermite_functions")
NORM = (math.pi / 2) ** 0.25


def far_bump(centre):
    def tail(r):
        return 1.2 * math.exp(-(max(r - centre, 0) ** 2))

    return at.outer([at.function(lambda x: np.exp(-((x - centre) ** 2)), LINE, tail=tail)])


@pytest.mark.parametrize("centre", [80, 90, 100])
@pytest.mark.parametrize("is_source", [True, False])
def test_data_beyond_the_fitted_range_counts_as_an_error(centre, is_source):
    g = far_bump(centre)
    u0, f, share = (0, g, 1 - 1 / math.e) if is_source else (g, None, 1 / math.e)
    with pytest.warns(at.ConvergenceWarning):
        (state,) = at.evolve(at.identity([LINE]), u0, [1.0], f=f)
    assert state.guaranteed
    assert share * NORM + state.u.norm() <= state.error_bound < 10
    assert g.norm_bound() >= NORM


def test_a_source_whose_samples_are_all_zero_gives_an_estimate():
    basis = at.basis("legendre")
    spike = at.outer([at.function(lambda x: math.exp(-1e12 * (x - 0.37) ** 2), basis)])
    (state,) = at.evolve(at.identity([basis]), 0, [1.0], f=spike)
    assert not state.guaranteed
    assert "only sampled" in state.caveats[0]


@pytest.mark.parametrize("name", ["A", "u0", "f"])
def test_a_series_that_brings_a_mode_late_is_refused(name):
    basis = at.basis("legendre")
    x = at.function(lambda x: x, basis)
    given = {"A": at.identity([basis]), "u0": at.outer([x]), "f": at.outer([x])}

    def term(k):
        modes = 1 + (k >= 9)
        factors = [at.factor("position", basis)] * modes
        return 0.5**k * (at.kron(factors) if name == "A" else at.outer([x] * modes))

    given[name] = at.series(term, lambda n: 2 * 0.5**n)
    with pytest.raises(ValueError, match=f"{name} switches on ever further variables"):
        at.evolve(given["A"], given["u0"], [1.0], f=given["f"], rtol=1e-8)
