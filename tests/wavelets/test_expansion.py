import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from callables import opaque
from wavelet_references import errors, index_set, mesh

import adaptens as at
from adaptens.toolkit import UserFunction, fit_piecewise

pytestmark = pytest.mark.kernels
THIRD = Fraction(1, 3)


def cut_wave(x):
    return np.where(x < 1 / 3, np.cos(9 * x), x)


def step(x):
    return np.where(x < 1 / 3, 1.0, 0.0)


def wave_bound(n):
    return 2 * 9.0**n


@pytest.mark.parametrize("bound", [wave_bound, None])
@pytest.mark.parametrize(("order", "tol"), [(1, 3e-2), (2, 1e-3), (4, 1e-5), (9, 1e-5)])
def test_the_tail_is_the_true_one(order, tol, bound):
    basis = at.basis("alpert", order=order, domain=(-1, 2))
    found = basis.expand(UserFunction(opaque(cut_wave), [THIRD], bound)).approximate(tol)
    tail, defect = errors(basis, found, cut_wave, mesh(basis, found.indices, breaks=[THIRD]))
    assert found.tail == pytest.approx(tail, rel=1e-3)
    assert tol / 2 < found.error <= tol
    assert defect < 1e-9  # the reference's points are rounded, on cells of level 36
    assert found.defect < 1e-15
    assert found.guaranteed == (bound is not None)


def test_a_jump_against_exact_haar_coefficients():
    basis = at.basis("alpert", order=1)
    expansion = basis.expand(UserFunction(step, [THIRD], lambda n: float(n == 0)))
    found = expansion.approximate(1e-15)
    labels = basis.labels(found.indices)[1:]
    assert sorted(labels) == [(n, 2**n // 3, 0) for n in range(len(labels))]
    exact = [-(2 ** (-n / 2)) / 3 for n, _, _ in labels]
    np.testing.assert_allclose(found.values[1:], exact, rtol=1e-14)
    assert found.tail == pytest.approx(math.sqrt(2.0 ** (1 - len(labels))) / 3, rel=1e-12)
    assert 0.7e-15 < found.tail <= 1e-15
    deep = index_set(basis, [(200, 2**200 // 3, 0), (200, 2**200 // 3 + 1, 0)])
    np.testing.assert_allclose(expansion.coefficients(deep), [-(2.0**-100) / 3, 0], rtol=1e-13)


def test_a_tail_near_rounding_against_its_closed_form():
    # On a cell of width h, x^4 leaves h^4.5 / 210 to the wavelets of order 4 inside it.
    basis = at.basis("alpert", order=4)
    found = basis.expand(UserFunction(lambda x: x**4, None, lambda n: 24.0 * (n < 5)))
    found = found.approximate(1e-14)
    labels = [label for label in basis.labels(found.indices) if label[0] >= 0]
    assert {k for _, _, k in labels} == {0}
    kept = sum(Fraction(255, 256) / 2 ** (9 * level) for level, _, _ in labels)
    assert found.tail == pytest.approx(math.sqrt(1 - kept) / 210, rel=1e-6)


def test_it_is_near_best():
    basis = at.basis("alpert")
    expansion = basis.expand(UserFunction(cut_wave, [THIRD], wave_bound))
    tails = np.sqrt(np.cumsum(np.sort(expansion.approximate(1e-13).values ** 2)))
    for tol in (1e-3, 1e-6, 1e-9):
        assert len(expansion.approximate(tol).values) <= 1.1 * np.sum(tails > tol)


def test_results_depend_on_the_tolerance_alone():
    basis, given = at.basis("alpert"), UserFunction(cut_wave, [THIRD], wave_bound)
    tols = [0.0, 1e-3, math.inf, 1e-12, 1e-7, 2e-7]
    shared = pickle.loads(pickle.dumps(basis.expand(given)))
    with ThreadPoolExecutor(3) as pool:
        for tol, found in zip(tols, pool.map(shared.approximate, tols), strict=True):
            assert np.array_equal(found.values, basis.expand(given).approximate(tol).values)
            assert np.array_equal(found.indices, np.unique(found.indices, axis=0))
            assert found.error <= max(tol, 1e-15)


def test_an_unreachable_tolerance_gives_an_honest_tail():
    found = at.basis("alpert", order=1).expand(UserFunction(lambda x: x)).approximate(0.0)
    assert len(found.values) <= 2**20 + 9
    assert found.tail == pytest.approx(2.0**-20 / math.sqrt(12), rel=1e-3)


def test_a_singularity():
    expansion = at.basis("alpert").expand(UserFunction(opaque(lambda x: x ** (-1 / 3))))
    assert expansion.norm() == pytest.approx(math.sqrt(3), rel=1e-14)
    found = expansion.approximate(1e-5)
    assert not found.guaranteed
    assert found.error <= 1e-5
    assert found.tail == pytest.approx(math.sqrt(3 - math.fsum(found.values**2)), rel=1e-3)
    # What lies below the last level is left out, and must be counted.
    assert 2.0**-42 / 4 < expansion.approximate(0.0).error < 1e-10


@pytest.mark.parametrize("size", [0.0, 1e-200, 1e200])
def test_any_size(size):
    basis = at.basis("alpert", domain=(0, 2), measure="probability")
    expansion = basis.expand(UserFunction(lambda x: size * np.exp(x)))
    assert expansion.norm() == pytest.approx(size * math.sqrt(math.expm1(4) / 4), rel=1e-14, abs=0)
    found = expansion.approximate(1e-8 * size)
    assert 0.5e-8 * size <= found.error <= 1e-8 * size


def test_a_crude_fit_is_counted():
    basis = at.basis("alpert")
    corners = [0.3141 - 1e-3, 0.3141, 0.3141 + 1e-3]

    def tented(x):
        return np.sin(x) + np.maximum(1e-3 - abs(x - 0.3141), 0)

    given = UserFunction(opaque(tented), None, lambda n: 2.0 if n < 2 else math.inf)
    found = basis.expand(given).approximate(1e-3)
    tail, defect = errors(basis, found, tented, mesh(basis, found.indices, breaks=corners))
    assert found.error <= 1e-3
    assert tail <= found.tail
    assert 1e-12 < defect <= found.defect


def test_the_range_of_a_fit_holds_and_is_sharp():
    fit = fit_piecewise(UserFunction(lambda x: 2 + np.sin(40 * x)), (0.1, 1), uniform=True)
    low, high = fit.value_range()
    assert 1 - 1e-6 < low <= 1 + 1e-14
    assert 3 - 1e-14 <= high < 3 + 1e-6


def test_bad_functions_are_refused():
    basis = at.basis("alpert")
    with pytest.raises(ValueError, match="contradict"):
        at.function(opaque(step), basis, derivative_bound=lambda n: 1.0)
    with pytest.raises(ValueError, match="square-integrable"):
        at.function(lambda x: 1 / x, basis)
