import math

import numpy as np
import pytest
from wavelet_references import integral_operator, mesh, rule, scattered

import adaptens as at
from adaptens.toolkit import UserFunction

pytestmark = pytest.mark.kernels


@pytest.mark.parametrize("order", [1, 2, 4])
def test_members_are_primitives(order):
    basis = at.basis("integrated_alpert", order=order, domain=(1, 4))
    slopes, indices = at.basis("alpert", order=order, domain=(1, 4)), basis.first(13)
    points = mesh(basis, indices)
    x, w = rule(points, 6)
    exact = integral_operator(
        lambda x, y: 1.0 * (y < x), lambda y: slopes.evaluate(indices, y), points
    )
    values = basis.evaluate(indices, x)
    np.testing.assert_allclose(values, exact(x), atol=1e-13)
    np.testing.assert_allclose(basis.evaluate(indices, np.array([1.0, 4.0])), 0, atol=1e-14)
    np.testing.assert_allclose(basis.integrals(indices), w @ values, atol=1e-14)
    np.testing.assert_allclose(basis.gram(indices), values.T * w @ values, atol=1e-14)


def test_there_is_no_constant():
    basis = at.basis("integrated_alpert")
    assert basis.constant() is None
    with pytest.raises(ValueError, match="labels"):
        basis.indices([(-1, 0, 0)])
    zero = basis.expand(UserFunction(0)).approximate(0.0)
    assert basis.labels(zero.indices) == [(-1, 0, 1)]


def test_a_constant_load_is_exact():
    basis = at.basis("integrated_alpert")
    found = basis.expand(UserFunction(1)).approximate(0.0)
    assert (basis.labels(found.indices), found.error) == ([(-1, 0, 1)], 0)
    assert found.values[0] == pytest.approx(-1 / math.sqrt(12), rel=1e-15)


def test_a_load_and_its_tail():
    basis = at.basis("integrated_alpert", order=3, domain=(0, 2))
    load = basis.expand(UserFunction(lambda x: np.sin(5 * np.pi * x), None, lambda n: 16.0**n))
    found, norm = load.approximate(1e-5), 1 / (5 * np.pi)
    x, w = rule(mesh(basis, found.indices))
    exact = (w * np.sin(5 * np.pi * x)) @ basis.evaluate(found.indices, x)
    np.testing.assert_allclose(found.values, exact, atol=1e-15)
    np.testing.assert_allclose(load.coefficients(found.indices), exact, atol=1e-15)
    assert load.norm() == pytest.approx(norm, rel=1e-14)
    assert found.tail == pytest.approx(math.sqrt(norm**2 - exact @ exact), rel=1e-4)


def test_stiffness_is_the_weak_form():
    basis, slopes = at.basis("integrated_alpert", order=3), at.basis("alpert", order=3)
    indices, frame = scattered(basis, 10, 4, 2)
    found = at.factor("stiffness", basis, function=np.exp).apply(indices, frame, 1e-4)
    x, w = rule(mesh(basis, indices, found.indices))
    flux = np.exp(x)[:, None] * (slopes.evaluate(indices, x) @ frame)
    members = slopes.evaluate(found.indices, x)
    assert (-1, 0, 0) not in basis.labels(found.indices)
    np.testing.assert_allclose(found.values, members.T * w @ flux, atol=1e-12)
    rest = flux - w @ flux - members @ found.values
    assert found.tail == pytest.approx(math.sqrt(w @ np.sum(rest**2, axis=1)), rel=1e-5)
