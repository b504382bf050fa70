import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from callables import opaque
from wavelet_references import errors, index_set, integral_operator, mesh, scattered

import adaptens as at

pytestmark = pytest.mark.kernels
THIRD = Fraction(1, 3)


def jumpy(x):
    return np.where(x < 1 / 3, 2 + np.sin(7 * x), -1.0)


def made(name, basis):
    options = {
        "volterra": {},
        "multiply": {"function": jumpy, "breaks": [THIRD]},
        "kernel": {"kernel": lambda x, y: np.exp(-np.abs(x - y)) + x},
    }
    return at.factor(name, basis, **options[name])


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize(("order", "tol"), [(1, 2e-2), (3, 1e-5), (6, 1e-9)])
def test_volterra_has_the_true_tail(order, tol, adjoint):
    basis = at.basis("alpert", order=order, domain=(-1, 2), measure="probability")
    indices, frame = scattered(basis, 12, 5, 2)
    factor = at.factor("volterra", basis)
    found = (factor.T if adjoint else factor).apply(indices, frame, tol)
    v = basis.synthesis(indices, frame)
    exact = integral_operator(lambda x, y: 1.0 * ((y < x) != adjoint), v, mesh(basis, indices))
    tail, defect = errors(basis, found, exact, mesh(basis, indices, found.indices))
    assert found.tail == pytest.approx(tail, rel=1e-4)
    assert tol / 2 < found.error <= tol
    assert defect < 1e-13


def test_volterra_is_the_same_on_every_level():
    basis = at.basis("alpert")
    factor, shift = at.factor("volterra", basis), 2**180 // 7
    coarse = factor.apply(basis.indices([(0, 0, 1)]), np.ones((1, 1)), 1e-6)
    deep = factor.apply(basis.indices([(180, shift, 1)]), np.ones((1, 1)), 1e-6 / 2**180)
    moved = [(n + 180, (shift << n) + s, k) for n, s, k in basis.labels(coarse.indices) if n >= 0]
    assert basis.labels(deep.indices) == moved
    np.testing.assert_allclose(deep.values * 2.0**180, coarse.values, atol=1e-15)


def test_volterra_bounds_are_attained():
    basis = at.basis("alpert", order=8, domain=(0, 3))
    factor, indices = at.factor("volterra", basis), basis.first(16)
    found = factor.apply(indices, np.eye(16), 1e-12)
    matrix = at.toolkit.gather(found.indices, found.values, indices)
    spectrum, bounds = np.linalg.eigvalsh(matrix + matrix.T) / 2, factor.bounds()
    assert bounds.norm == pytest.approx(np.linalg.norm(matrix, 2), rel=1e-10)
    assert (bounds.lower, bounds.upper) == pytest.approx(spectrum[[0, -1]], abs=1e-11)


@pytest.mark.parametrize("name", ["volterra", "multiply", "kernel"])
def test_each_column_is_accurate_at_any_size(name):
    basis = at.basis("alpert")
    indices, frame = scattered(basis, 15, 6, 1)
    sizes, factor = np.array([1e200, 1e170, 1e20]), made(name, basis)
    frame = frame * sizes
    frame.flags.writeable = False
    found = factor.apply(indices, frame, 1e194)
    assert 1e193 < found.error <= 1e194
    np.testing.assert_allclose(found.values / sizes, found.values[:, [0] * 3] / 1e200, atol=1e-14)


@pytest.mark.parametrize("name", ["volterra", "multiply", "kernel"])
def test_extreme_tolerances_and_zero(name):
    basis = at.basis("alpert", order=6)
    factor, indices = made(name, basis), basis.first(6)
    assert len(factor.apply(indices, np.ones((6, 1)), math.inf).indices) == 1
    assert factor.apply(indices, np.ones((6, 1)), 0.0).error < 1e-13
    zero = factor.apply(indices, np.zeros((6, 2)), 0.0)
    assert (zero.values.tolist(), zero.error) == ([[0, 0]], 0)


@pytest.mark.parametrize("name", ["volterra", "multiply", "kernel"])
def test_factors_are_values(name):
    factor = made(name, at.basis("alpert"))
    assert factor == factor.T.T
    assert {pickle.loads(pickle.dumps(factor))} == {made(name, at.basis("alpert"))}
    assert factor != made(name, at.basis("alpert", order=3))
    assert (factor == factor.T) == (name == "multiply")


@pytest.mark.parametrize("bound", [lambda n: 3 * 7.0**n, None])
@pytest.mark.parametrize(("order", "tol"), [(1, 0.1), (4, 0.3), (4, 1e-4)])
def test_multiply_bounds_its_tail_sharply(order, tol, bound):
    basis = at.basis("alpert", order=order, domain=(-1, 1))
    factor = at.factor(
        "multiply", basis, function=opaque(jumpy), breaks=[THIRD], derivative_bound=bound
    )
    indices, frame = scattered(basis, 12, 5, 3)
    found, v = factor.apply(indices, frame, tol), basis.synthesis(indices, frame)
    points = mesh(basis, indices, found.indices, breaks=[THIRD])
    tail, defect = errors(basis, found, lambda x: jumpy(x)[:, None] * v(x), points)
    assert 0.8 * found.tail < tail <= found.tail * (1 + 1e-6)
    assert found.error <= tol
    assert defect < 1e-9
    assert found.guaranteed == factor.bounds().guaranteed == (bound is not None)
    assert (factor.bounds().lower, factor.bounds().upper) == pytest.approx((-1, 3), abs=1e-6)


def test_an_undeclared_jump_is_counted_where_it_is():
    basis = at.basis("alpert")
    factor = at.factor("multiply", basis, function=jumpy)
    found = factor.apply(basis.first(1), np.ones((1, 1)), 1e-4)
    tail, defect = errors(basis, found, jumpy, mesh(basis, found.indices, breaks=[THIRD]))
    assert math.hypot(tail, defect) <= found.error <= 1e-4
    assert (factor.bounds().lower, factor.bounds().upper) == pytest.approx((-1, 3), abs=1e-6)


@pytest.mark.parametrize("bound", [lambda n: 3.0 * (n == 0), None])
def test_dyadic_steps_are_exact_and_add_no_rows(bound):
    def steps(x):
        return np.where((x > 0.25) & (x < 0.5), 3.0, 0.0)

    basis = at.basis("alpert", order=3)
    factor = at.factor(
        "multiply", basis, function=steps, breaks=[0.25, 0.5], derivative_bound=bound
    )
    indices = index_set(basis, [(-1, 0, 1), (7, 40, 2), (7, 100, 0)])
    frame = np.array([[1.0], [2.0], [3.0]])
    found, v = factor.apply(indices, frame, 0.1), basis.synthesis(indices, frame)
    assert factor.exact
    assert found.error == 0
    assert [label for label in basis.labels(found.indices) if label[0] > 1] == [(7, 40, 2)]
    exact = errors(basis, found, lambda x: steps(x)[:, None] * v(x), mesh(basis, indices))
    assert max(exact) < 1e-12


def test_a_constant_multiplier():
    basis = at.basis("alpert")
    indices, frame = scattered(basis, 9, 30, 2)
    found = at.factor("multiply", basis, function=2).apply(indices, frame, 1e-3)
    assert np.array_equal(found.indices, indices)
    assert found.guaranteed
    np.testing.assert_allclose(found.values, 2 * frame, atol=1e-14)


def test_bad_options_are_refused():
    basis = at.basis("alpert")
    with pytest.raises(ValueError, match="norm_bound"):
        at.factor("multiply", basis, function=np.exp, norm_bound=2.7)
    with pytest.raises(ValueError, match="unbounded"):
        at.factor("multiply", basis, function=lambda x: x**-0.25)
    with pytest.raises(TypeError, match="function"):
        at.factor("multiply", basis)
    with pytest.raises(TypeError, match="order"):
        at.factor("volterra", basis, order=3)
    with pytest.raises(ValueError, match="no plugin"):
        at.factor("stiffness", basis, function=1)
