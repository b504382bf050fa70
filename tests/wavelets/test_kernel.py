import math
from fractions import Fraction

import numpy as np
import pytest
from callables import opaque
from scipy.optimize import brentq
from wavelet_references import errors, integral_operator, mesh, scattered

import adaptens as at

THIRD = Fraction(1, 3)


def exponential(x, y):
    return np.exp(-np.abs(x - y))


def lopsided(x, y):
    return np.where(y < x, np.cos(2 * x - y), x * y) * np.where(y < 1 / 3, 1, 2)


CASES = {
    "kink": (opaque(exponential), {"derivative_bound": lambda n: 1.0}),
    "estimated": (opaque(lambda x, y: np.exp(-9 * (x - y) ** 2)), {}),
    "recorded": (lambda x, y: exponential(x, y) * np.cos(x * y), {}),
    "jumps": (opaque(lopsided), {"breaks": [THIRD], "derivative_bound": lambda n: 8 * 2.0**n}),
}


def applied(basis, case, adjoint, indices, frame, tol, points):
    kernel, options = CASES[case]
    factor = at.factor("kernel", basis, kernel=kernel, **options)
    found = (factor.T if adjoint else factor).apply(indices, frame, tol)
    assert found.guaranteed == factor.bounds().guaranteed == (case != "estimated")
    assert factor.bounds().symmetric == (case != "jumps")
    assert found.error <= tol
    own = (lambda x, y: kernel(y, x)) if adjoint else kernel
    return found, integral_operator(own, basis.synthesis(indices, frame), points)


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_wavelets_get_the_true_tail(case, adjoint):
    basis = at.basis("alpert", order=6, domain=(-1, 1), measure="probability")
    indices, frame = scattered(basis, 8, 4, 2)
    tol = 1e-4 if adjoint and case == "jumps" else 1e-10  # floats cannot resolve a jump further
    points = mesh(basis, indices, breaks=[THIRD])
    found, exact = applied(basis, case, adjoint, indices, frame, tol, points)
    tail, defect = errors(basis, found, exact, mesh(basis, indices, found.indices, breaks=[THIRD]))
    assert found.tail == pytest.approx(tail, rel=1e-3)
    assert defect < 1e-3 * tol


@pytest.mark.parametrize(
    ("name", "case", "adjoint", "tol"),
    [
        ("legendre", "kink", False, 1e-10),
        ("legendre", "estimated", False, 1e-10),
        ("legendre", "jumps", False, 2e-3),
        ("legendre", "jumps", True, 1e-1),
        ("fourier", "kink", False, 2e-2),
        ("fourier", "jumps", True, 2e-1),
    ],
)
def test_spectral_bases_get_the_true_tail(name, case, adjoint, tol):
    basis = at.basis(name, domain=(-1, 1))
    indices, frame = basis.indices([0, 2, 3, 7]), np.random.default_rng(0).normal(size=(4, 2))
    points = [*np.cos(np.linspace(0, np.pi, 60)), 1 / 3]
    found, exact = applied(basis, case, adjoint, indices, frame, tol, points)
    tail, defect = errors(basis, found, exact, points)
    assert found.tail == pytest.approx(tail, rel=1e-3)
    assert defect < 1e-12


def test_a_periodic_kernel_is_diagonal_in_fourier():
    basis = at.basis("fourier")
    factor = at.factor("kernel", basis, kernel=lambda x, y: (np.abs(x - y) - 0.5) ** 2)
    found = factor.apply(basis.indices([6]), np.ones((1, 1)), 1e-12)
    assert basis.labels(found.indices) == [6]
    assert found.values[0, 0] == pytest.approx(2 / (6 * np.pi) ** 2, rel=1e-12)


def test_a_crude_fit_is_counted():
    basis = at.basis("alpert")
    crude = at.factor(
        "kernel",
        basis,
        kernel=opaque(lambda x, y: np.abs(x - 0.3) + 0 * y),
        derivative_bound=lambda n: 1.0 if n < 2 else math.inf,
    )
    found = crude.apply(basis.first(1), np.ones((1, 1)), 0.0)
    points = mesh(basis, found.indices, breaks=[0.3])
    tail, defect = errors(basis, found, lambda x: np.abs(x - 0.3), points)
    assert 1e-9 < tail <= found.tail < 0.1
    assert 1e-12 < defect <= found.defect


def test_bounds_hold_and_are_sharp():
    basis = at.basis("alpert")
    frequency = brentq(lambda w: w * math.tan(w / 2) - 1, 1, 2, xtol=1e-15)
    for kernel, norm in [(np.minimum, 4 / np.pi**2), (exponential, 2 / (1 + frequency**2))]:
        bounds = at.factor("kernel", basis, kernel=kernel).bounds()
        assert norm <= bounds.norm == bounds.upper < norm * (1 + 1e-9)
        assert -2e-5 * norm < bounds.lower <= 0
    bounds = at.factor("kernel", basis, kernel=lambda x, y: y < x).bounds()
    assert 2 / np.pi <= bounds.norm < 2 / np.pi * (1 + 1e-4)
    assert (bounds.lower, bounds.upper) == pytest.approx((0, 0.5), abs=1e-12)


def test_a_norm_bound_is_used_or_refused():
    basis, norm = at.basis("legendre"), 4 / np.pi**2
    assert at.factor("kernel", basis, kernel=min, norm_bound=norm).bounds().norm == norm
    with pytest.raises(ValueError, match="norm_bound"):
        at.factor("kernel", basis, kernel=np.minimum, norm_bound=0.4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": np.eye(2)}, "callable"),
        ({"kernel": lambda x: x}, "2 argument"),
        ({"kernel": lambda x, y: 1j * x}, "complex"),
        ({"kernel": opaque(lopsided), "derivative_bound": lambda n: 2.0**n}, "contradict"),
        ({"kernel": np.minimum, "breaks": np.linspace(0, 1, 999)}, "breaks"),
    ],
)
def test_bad_kernels_are_refused(options, message):
    with pytest.raises(at.AdaptensError, match=message):
        at.factor("kernel", at.basis("alpert"), **options)
