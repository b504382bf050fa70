"""`evolve` against closed forms and dense references, which must lie within its bounds."""

import math
from functools import reduce

import numpy as np
import pytest
import scipy
from numpy.polynomial import legendre
from spectral_cases import entries, laplacian, linear_elements, neighbours

import adaptens as at

X = at.basis("legendre", boundary="dirichlet")
ODD = np.arange(1, 4000, 2)


def assert_within(solution, error, rtol, sharpness=1000):
    assert solution.converged
    assert solution.guaranteed
    assert solution.caveats == ()
    assert solution.error_bound / sharpness < error <= solution.error_bound
    assert solution.relative_error_bound <= rtol


def distance_from_product(u, values_of, count=200):
    """The L2 distance of u on a unit box from the product of one function."""
    x, w = legendre.leggauss(count)
    members = legendre.legvander(x, count // 2) * np.sqrt(2 * np.arange(count // 2 + 1) + 1)
    series = legendre.Legendre(
        (w / 2 * values_of((x + 1) / 2)) @ members * np.sqrt(2 * np.arange(count // 2 + 1) + 1),
        domain=(0, 1),
    )
    g = at.function(lambda t: series(np.asarray(t, float)), u.bases[0])
    return (at.outer([g] * len(u.bases)).approximate(rtol=1e-10) - u).norm()


def sine_series(coefficients, t):
    damped = coefficients * np.exp(-((ODD * np.pi) ** 2) * t)
    return lambda x: damped @ np.sin(np.pi * np.outer(ODD, x))


def parabola(d):
    return at.outer([at.function(lambda x: x * (1 - x), X)] * d)


@pytest.mark.parametrize("d", [3, 10, 200])
def test_the_heat_equation(d):
    """With many equal modes, each evolves by itself."""
    (solution,) = at.evolve(laplacian(d), parabola(d), [0.01], rtol=1e-4)
    exact = sine_series(8 / (ODD * np.pi) ** 3, 0.01)
    assert_within(solution, distance_from_product(solution.u, exact), 1e-4)
    assert solution.error_norm == "L2"


def test_a_start_that_misses_the_boundary_conditions():
    (solution,) = at.evolve(laplacian(2), at.outer([at.function(1, X)] * 2), 0.01, rtol=3e-3)
    exact = sine_series(4 / (ODD * np.pi), 0.01)
    assert_within(solution, distance_from_product(solution.u, exact), 3e-3)


def test_a_decay_beyond_the_floats_keeps_its_relative_bound():
    start, late = at.evolve(laplacian(1), parabola(1), [0.0, 100.0], rtol=1e-4)
    assert (start.u - parabola(1).approximate(rtol=1e-14)).norm() <= start.error_bound + 1e-15
    exact = math.log(8 / np.pi**3 / math.sqrt(2)) - 100 * np.pi**2
    assert late.converged
    assert abs(late.u.log_norm() - exact) <= late.relative_error_bound <= 1e-4
    assert late.error_bound > 0


def coupled(d):
    position = at.factor("position", X)
    return laplacian(d) + 20 * neighbours(position, position, d)


def test_a_coupled_potential_against_a_dense_reference():
    n, t = 28, 0.01
    x, w = legendre.leggauss(64)
    # The eigenvectors of the Laplacian among the polynomials that vanish at the ends.
    members = np.eye(n + 2)[:, :n] - np.eye(n + 2)[:, 2:]
    values, slopes = legendre.legval(x, members), 2 * legendre.legval(x, legendre.legder(members))
    x, w = (x + 1) / 2, w / 2
    energies, vectors = scipy.linalg.eigh(slopes * w @ slopes.T, values * w @ values.T)
    values = vectors.T @ values
    position, start = values * w * x @ values.T, values @ (w * x * (1 - x))

    # Strang's splitting, whose error at these steps is far below the bound.
    places, axes = np.linalg.eigh(position)
    steps, u = 400, np.einsum("i,j,k", start, start, start)
    potential = 20 * places[:, None] * (places[:, None, None] + places)

    def on_each_axis(matrix, u):
        return reduce(lambda v, _: np.tensordot(v, matrix, (0, 1)), range(3), u)

    half = np.exp(-t / steps / 2 * energies)
    for _ in range(steps):
        u = np.exp(-t / steps * potential) * on_each_axis(axes.T * half, u)
        u = on_each_axis(half[:, None] * axes, u)

    (solution,) = at.evolve(coupled(3), parabola(3), [t], rtol=1e-4)
    difference = solution.u.on_grid([x] * 3) - on_each_axis(values.T, u)
    assert_within(solution, math.sqrt(np.einsum("ijk,i,j,k", difference**2, w, w, w)), 1e-4)


def test_a_coupled_potential_in_ten_variables():
    (solution,) = at.evolve(coupled(10), parabola(10), [0.01], rtol=1e-4)
    assert solution.converged
    assert solution.guaranteed
    # The potential has the mean 45, and its variance adds a little by Jensen's inequality.
    free = (np.sum((8 / (ODD * np.pi) ** 3 * np.exp(-((ODD * np.pi) ** 2) * 0.01)) ** 2) / 2) ** 5
    assert 1 < solution.u.norm() / (free * math.exp(-0.45)) < 1.02


def cascade(d, n=64):
    """-Q of a chain of species, each of which helps to make the next, and the empty state."""
    copies, basis = np.arange(n), at.basis("finite", size=n)
    birth = np.eye(n, k=-1) - np.diag(copies < n - 1)
    death, drive = 0.07 * (np.eye(n, k=1) - np.eye(n)) * copies, np.diag(copies / (5 + copies))
    B, D, R = (at.factor("matrix", basis, matrix=matrix) for matrix in (birth, death, drive))
    Q = at.kronsum([D + 0.7 * B, *[D] * (d - 1)]) + neighbours(R, B, d)
    return -Q, at.outer([at.function(np.eye(n)[0], basis)] * d), (birth, death, drive)


def poisson_law(t, n):
    return scipy.stats.poisson(10 * (1 - math.exp(-0.07 * t))).pmf(np.arange(n))


def test_a_cascade_of_three_species():
    A, start, matrices = cascade(3, 24)
    birth, death, drive = map(scipy.sparse.csr_array, matrices)
    one = scipy.sparse.eye_array(24)
    terms = [(death + 0.7 * birth, one, one), (one, death, one), (one, one, death)]
    terms += [(drive, birth, one), (one, drive, birth)]
    Q = sum(reduce(scipy.sparse.kron, term) for term in terms).tocsr()
    for t, solution in zip([5, 1], at.evolve(A, start, [5, 1], rtol=1e-4), strict=True):
        exact = scipy.sparse.linalg.expm_multiply(t * Q, np.eye(24**3, 1)[:, 0])
        assert_within(solution, np.linalg.norm(entries(solution.u) - exact), 1e-4)


def test_a_cascade_of_twenty_species():
    A, start, _ = cascade(20)
    (solution,) = at.evolve(A, start, [5], rtol=1e-4)
    assert solution.converged
    assert solution.guaranteed
    assert solution.relative_error_bound <= 1e-4
    marginal = solution.u.integrate(range(1, 20)).on_grid([np.arange(64)])
    assert np.abs(marginal - poisson_law(5, 64)).max() < 1e-3


def test_a_source_leads_to_the_steady_state():
    one = at.outer([at.function(1, X)])
    early, late = at.evolve(laplacian(1), 0 * one, [0.02, 1e6], f=one, rtol=1e-5)
    for t, solution in [(0.02, early), (1e6, late)]:
        transient = sine_series(4 / (ODD * np.pi) ** 3, t)
        error = distance_from_product(solution.u, lambda x, g=transient: x * (1 - x) / 2 - g(x))
        assert solution.converged
        assert solution.guaranteed
        assert error <= solution.error_bound + 1e-11


def test_insulated_ends_at_many_times():
    x = at.basis("legendre", boundary="neumann")
    start, times = at.outer([at.function(lambda t: 1 + np.cos(np.pi * t), x)] * 2), np.arange(1, 21)
    solutions = at.evolve(laplacian(2, "neumann"), start, times / 50, rtol=1e-5)
    assert len(solutions[-1].history) < len(times)  # a wanted time does not end a step
    for t, solution in list(zip(times / 50, solutions, strict=True))[::6]:
        damping = math.exp(-(np.pi**2) * t)
        error = distance_from_product(solution.u, lambda x, c=damping: 1 + c * np.cos(np.pi * x))
        assert_within(solution, error, 1e-5)


@pytest.mark.parametrize("diffusion", [0.0, 0.01])
def test_transport_around_a_torus(diffusion):
    y = at.basis("fourier")
    F = at.factor("derivative", y)
    A = at.kronsum([F + diffusion * at.factor("stiffness", y) if diffusion else F] * 2)

    def wave(t):
        size = math.exp(-diffusion * 4 * np.pi**2 * t)
        return at.outer([at.function(lambda x: 1 + size * np.sin(2 * np.pi * (x - t)), y)] * 2)

    solution, _ = at.evolve(A, wave(0), [1.3, 1.5], rtol=1e-4)  # a step is far better at its end
    error = (wave(1.3).approximate(rtol=1e-13) - solution.u).norm()
    assert_within(solution, error, 1e-4, sharpness=1e4)


def test_a_fokker_planck_equation_is_not_coercive():
    x = at.basis("hermite_functions")
    K, D, P = (at.factor(name, x) for name in ("stiffness", "derivative", "position"))

    def law(t):
        mean = math.exp(-t)
        return at.outer([at.function(lambda z: np.exp(-((z - mean) ** 2)), x)] * 2)

    (solution,) = at.evolve(at.kronsum([0.5 * K + P @ D] * 2).T, law(0), [1], rtol=1e-4)
    assert_within(solution, (law(1).approximate(rtol=1e-9) - solution.u).norm(), 1e-4)


@pytest.mark.parametrize("n", [30, 450])
def test_finite_elements_with_random_coefficients(n):
    (K, M), nodes = linear_elements(n), np.arange(1, n + 1) / (n + 1)
    D = scipy.sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(n + 1, n))
    left = (n + 1) * (D.T * (np.arange(n + 1) < n / 2)) @ D
    A, f = at.problem("affine", matrices=[K, 0.5 * left], load=M @ np.ones(n))
    start = np.sin(np.pi * nodes)
    u0 = at.outer([at.function(start, A.bases[0]), at.function(1, A.bases[1])])
    (solution,) = at.evolve(A, u0, [0.1], f=f, mass=M, rtol=1e-3)
    square = 0.0
    for y, weight in zip(*legendre.leggauss(8), strict=True):
        matrix = (K + 0.5 * y * left).toarray()
        rates, V = scipy.linalg.eigh(matrix, M.toarray())
        steady = np.linalg.solve(matrix, M @ np.ones(n))
        exact = steady + V @ (np.exp(-0.1 * rates) * (V.T @ (M @ (start - steady))))
        error = solution.u.fields([[y]])[0] - exact
        square += weight / 2 * error @ M @ error
    assert_within(solution, math.sqrt(square), 1e-3)
    assert solution.error_norm == "the norm of mass"


def test_more_parameters_than_a_kronecker_form_holds(monkeypatch):
    monkeypatch.setattr("adaptens_operators.affine.matrices.MOST_FOR_A_FORM", 1)
    test_finite_elements_with_random_coefficients(12)
