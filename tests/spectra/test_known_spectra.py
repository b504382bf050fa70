"""`eigs` against closed forms. Each interval must hold its value, and be narrow enough to fail."""

import math

import numpy as np
import pytest
import scipy
from spectral_cases import (
    frequencies,
    ising,
    ising_levels,
    laplacian,
    linear_elements,
    matrix_factor,
    oscillators,
)

import adaptens as at


def assert_encloses(pairs, exact, rtol=1e-6, digits=0.0):
    """`digits` is how far the reference itself may be off."""
    assert pairs.converged
    assert pairs.guaranteed
    assert pairs.caveats == ()
    assert (np.abs(pairs.values - exact) <= pairs.error_bounds + digits).all()
    assert (pairs.error_bounds <= rtol * np.abs(exact) * 1.001).all()
    assert -math.inf < pairs.lower_bound <= np.min(exact) + digits
    gram = [[v.inner(w) for v in pairs.vectors] for w in pairs.vectors]
    assert np.allclose(np.diag(gram), 1, rtol=1e-12)
    assert np.allclose(gram, np.eye(len(gram)), atol=math.sqrt(rtol))


def test_the_critical_ising_chain():
    assert ising_levels(64) == pytest.approx([-81.1259801231, -81.0772744639], abs=1e-10)
    pairs = at.eigs(ising(64), 2, rtol=1e-6)
    assert_encloses(pairs, ising_levels(64))
    assert not pairs.complete
    assert pairs.lower_bound > -84  # the sum of the terms' norms is 127


def test_fifty_coupled_oscillators():
    assert frequencies(50, 0.5).sum() == pytest.approx(49.1845493632, abs=1e-10)
    pairs = at.eigs(oscillators(50, 0.5))
    assert_encloses(pairs, frequencies(50, 0.5).sum())
    assert not pairs.complete


def test_weakly_coupled_oscillators_are_complete():
    pairs, exact = at.eigs(oscillators(4, 0.1), rtol=1e-9), frequencies(4, 0.1).sum()
    assert_encloses(pairs, exact, 1e-9)
    assert pairs.complete
    assert pairs.error_bounds[0] < pairs.history[-1].residual / 1000  # it is the square that counts
    assert exact - 1e-8 < pairs.lower_bound


def test_a_multiple_eigenvalue_that_k_cuts():
    pairs = at.eigs(laplacian(10), 3)
    assert_encloses(pairs, np.pi**2 * np.array([10, 13, 13]))
    assert not pairs.complete
    assert pairs.lower_bound == pytest.approx(10 * np.pi**2, rel=1e-6)


def test_whole_multiple_eigenvalues_are_complete():
    pairs = at.eigs(laplacian(3), 7)
    assert_encloses(pairs, np.pi**2 * np.array([3, 6, 6, 6, 9, 9, 9]))
    assert pairs.complete


def test_the_lowest_excitation_is_found_in_any_mode():
    lengths = [1.0, 1.1, 1.2, 2.0, 1.3, 1.0, 1.4]
    lines = [at.basis("legendre", domain=(0, length), boundary="dirichlet") for length in lengths]
    pairs = at.eigs(at.kronsum([at.factor("stiffness", x) for x in lines]), 3)
    ground = sum(length**-2 for length in lengths)
    assert_encloses(pairs, np.pi**2 * (ground + np.array([0, 3 / 2.0**2, 3 / 1.4**2])))
    assert pairs.complete


def test_a_zero_eigenvalue_needs_atol():
    pairs = at.eigs(laplacian(2, "neumann"), 3, atol=1e-7)
    assert (np.abs(pairs.values - np.pi**2 * np.array([0, 1, 1])) <= pairs.error_bounds).all()
    assert pairs.complete
    assert pairs.error_bounds.max() <= 1e-7
    with pytest.warns(at.ConvergenceWarning, match="give atol"):
        assert at.eigs(laplacian(2, "neumann")).status == "rounding_limit"


def test_mathieu_s_equation_has_a_negative_eigenvalue():
    y, q = at.basis("fourier", domain=(0, math.pi)), 5.0
    potential = at.factor("multiply", y, function=lambda t: 2 * q * np.cos(2 * t))
    pairs = at.eigs(at.kron([at.factor("stiffness", y) + potential]), 3, rtol=1e-8)
    special = scipy.special
    exact = [special.mathieu_a(0, q), special.mathieu_b(2, q), special.mathieu_a(2, q)]
    assert_encloses(pairs, exact, 1e-8, digits=1e-13)
    assert pairs.complete


def test_a_bound_state_below_a_continuous_spectrum():
    x = at.basis("hermite_functions")
    well = at.factor("multiply", x, function=lambda t: -6 / np.cosh(t) ** 2)
    assert_encloses(at.eigs(at.kron([at.factor("stiffness", x) + well]), rtol=1e-4), -4.0, 1e-4)


@pytest.mark.parametrize("name", ["alpert", "legendre"])
def test_the_covariance_of_a_brownian_sheet(name):
    V = at.factor("volterra", at.basis(name))
    first, second = (2 / math.pi) ** 2, (2 / (3 * math.pi)) ** 2
    pairs = at.eigs(-at.kron([V @ V.T] * 2), 3, rtol=1e-5)
    assert_encloses(pairs, [-(first**2), -first * second, -first * second], 1e-5)


def test_finite_elements_with_their_mass():
    n = 600  # beyond the size up to which a mode is dense
    K, M = linear_elements(n)
    cosines = np.cos(np.pi * np.array([1, 2]) / (n + 1))
    one, two = 6 * (n + 1) ** 2 * (1 - cosines) / (2 + cosines)
    k, m = matrix_factor(K), matrix_factor(M)
    line = at.eigs(at.kron([k]), 2, mass=M)
    square = at.eigs(at.kron([k, m]) + at.kron([m, k]), 3, mass=at.kron([m, m]))
    for pairs, exact in [(line, [one, two]), (square, [2 * one, one + two, one + two])]:
        assert pairs.converged
        assert pairs.guaranteed
        assert 0 < pairs.lower_bound <= exact[0]
        assert (np.abs(pairs.values - exact) <= pairs.error_bounds + 1e-9).all()
    values = line.vectors[0].on_grid([np.arange(n)])
    assert values @ M @ values == pytest.approx(1, rel=1e-8)
    assert line.complete


def test_a_large_sparse_mode_with_negative_eigenvalues():
    n = 3000
    A = at.kronsum([matrix_factor((n + 1) * linear_elements(n)[0])] * 2)
    one, two = (2 * (n + 1) * np.sin(np.pi * np.array([1, 2]) / (2 * n + 2))) ** 2
    pairs = at.eigs(A - 100 * at.identity(A.bases), 2)
    assert_encloses(pairs, [2 * one - 100, one + two - 100])


@pytest.mark.parametrize("weight", [1e-200, 1e200])
def test_extreme_scales(weight):
    assert_encloses(at.eigs(weight * ising(6), 2), weight * ising_levels(6))
    assert_encloses(at.eigs(weight * laplacian(2)), weight * 2 * np.pi**2)


def test_an_operator_without_a_lowest_eigenvalue_says_so():
    x = at.basis("hermite_functions")
    X = at.factor("position", x)
    with pytest.warns(at.ConvergenceWarning, match="no lowest eigenvalue"):
        pairs = at.eigs(at.kron([at.factor("stiffness", x) + X @ X @ X]))
    assert pairs.status == "unbounded_below"
    assert pairs.lower_bound == -math.inf
    assert not (pairs.guaranteed)
    assert not (pairs.complete)
    assert "bounded from below" in pairs.caveats[0]


@pytest.mark.parametrize(("weight", "heavy"), [(1, 1e-300), (1, 1e300), (1e200, 1e200)])
def test_extreme_masses(weight, heavy):
    A = laplacian(2)
    pairs = at.eigs(weight * A, mass=heavy * at.identity(A.bases))
    assert pairs.converged
    assert pairs.complete
    assert abs(pairs.values[0] - weight / heavy * 2 * np.pi**2) <= pairs.error_bounds[0]
    assert pairs.lower_bound <= weight / heavy * 2 * np.pi**2
    assert pairs.vectors[0].norm() * math.sqrt(heavy) == pytest.approx(1)


@pytest.mark.parametrize("weight", [1e-200, 1e200])
def test_eigenvalues_beyond_the_floats_are_refused(weight):
    A = ising(2)
    with pytest.raises(ValueError, match="multiply A by a number"):
        at.eigs(weight * A, mass=at.identity(A.bases) / weight)
