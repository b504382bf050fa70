"""Differential factors on one variable: their arithmetic, their constants and their refusals."""

import math

import numpy as np
import pytest
import scipy
import weak_forms as weak
from adaptens_pde.polynomials import below_energy, energy_beyond
from numpy.polynomial import Polynomial
from solve_cases import quietly
from weak_forms import ONE

import adaptens as at

ENDS = ["dirichlet", "neumann", ("dirichlet", "neumann"), ("neumann", "dirichlet")]
DIRICHLET, NEUMANN = (at.basis("legendre", boundary=end) for end in ENDS[:2])
REAL_LINE = at.basis("hermite_functions")


def factors(basis):
    return (at.factor(name, basis) for name in ("identity", "derivative", "stiffness", "position"))


def rough(basis):
    return at.factor("multiply", basis, function=np.cos)


@pytest.mark.parametrize("basis", [DIRICHLET, NEUMANN, REAL_LINE], ids=repr)
def test_products_follow_leibniz(basis):
    one, D, K, X = factors(basis)
    assert -D @ D == K
    assert one == D @ X - X @ D
    assert X @ D @ D == D @ X @ D - D
    assert (D + one) @ (D - one) == -K - one


def test_the_derivative_is_skew_only_without_a_neumann_end():
    for basis in (DIRICHLET, REAL_LINE, at.basis("fourier")):
        D = at.factor("derivative", basis)
        assert D.T == -D
        assert D.bounds().skew
    D = at.factor("derivative", NEUMANN)
    assert not D.bounds().skew
    assert at.factor("stiffness", NEUMANN) == D.T @ D


@pytest.mark.parametrize(
    "basis",
    [
        at.basis("legendre", domain=(-3, 4), measure="probability", boundary="neumann"),
        at.basis("hermite_functions", scale=1.7),
    ],
    ids=repr,
)
def test_images_are_derivatives_and_products(basis):
    _, D, _, X = factors(basis)
    u = at.outer([at.function(lambda x: np.exp(-x * x / 2), basis)]).approximate(rtol=1e-12)
    x = np.linspace(-3, 4, 9)
    slopes = -x * np.exp(-x * x / 2)
    np.testing.assert_allclose(u.gradient(x[:, None])[:, 0], slopes, atol=1e-8)
    np.testing.assert_allclose((at.kron([D]) @ u).approximate(rtol=1e-9)(x), slopes, atol=1e-7)
    np.testing.assert_allclose((at.kron([X]) @ u).approximate(rtol=1e-9)(x), -slopes, atol=1e-7)


@pytest.mark.parametrize("count", [5, 12])
@pytest.mark.parametrize("boundary", ENDS, ids=str)
def test_the_matrix_of_the_dual_norm_lies_just_below_the_energy(boundary, count):
    axis, plain = weak.interval(boundary, n=60), weak.interval(None, n=60)
    free = tuple(end == "neumann" for end in axis.basis.options()["boundary"])
    vectors, values = below_energy(count, free)
    below = scipy.linalg.block_diag(
        (vectors * values) @ vectors.T, energy_beyond(count) * np.eye(60 - count)
    )
    coefficients = plain.values.T @ (axis.w[:, None] * axis.values)
    mass = axis.matrix(0, ONE, 0)
    ratios = scipy.linalg.eigvalsh(
        coefficients.T @ below @ coefficients + mass, axis.matrix(1, ONE, 1) + mass
    )
    assert 0.99 < ratios[-1] <= 1 + 1e-9


def test_the_dual_norm_on_the_real_line_is_sharp():
    """The Fourier transform of member k is member k, so the dual norm of H1 is an integral."""
    axis, metric = weak.real_line(n=9), at.kronsum([at.factor("stiffness", REAL_LINE)]).metric()
    for k in (0, 3, 8):
        g = at.function(lambda x, k=k: REAL_LINE.evaluate(np.array([[k]]), x)[:, 0], REAL_LINE)
        squares = axis.w * axis.values[:, k] ** 2
        exact = math.sqrt(squares @ (1 / (1 + axis.x**2)) / squares.sum())
        assert exact <= metric.dual_norm(at.outer([g]).approximate(rtol=1e-9)) <= 1.2 * exact


WELL = 300 * Polynomial([-0.4, 1]) ** 2 - 20


@pytest.mark.parametrize(
    ("axis", "V"),
    [
        *((weak.interval(ends), WELL) for ends in ENDS),
        (weak.circle(), weak.wave(0, 9, 1)),
        (weak.real_line(), Polynomial([1, 0.5, 3])),
        (weak.real_line(0.7), Polynomial([0, 0, 0, 0, 1])),
    ],
)
def test_a_variables_own_terms_are_bounded_together(axis, V):
    matrix = axis.matrix(1, ONE, 1) + axis.matrix(0, V, 0)
    least = scipy.linalg.eigvalsh(matrix, axis.matrix(0, ONE, 0))[0]
    F = at.factor("stiffness", axis.basis) + weak.multiplier(V, axis.basis)
    lowest_value = V(axis.x).min()
    assert lowest_value + 0.7 * (least - lowest_value) < F.sharpened().bounds().lower <= least


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda one, D, K, X: K @ K, "order 4"),
        (lambda one, D, K, X: K @ D, "order 3"),
        (lambda one, D, K, X: at.kron([K, K]), "order 4"),
        (lambda one, D, K, X: at.kron([D, D, D]), "order 3"),
        (lambda one, D, K, X: at.kronsum([K, K]) @ at.kronsum([D, D]), "order 3"),
        (lambda one, D, K, X: rough(K.basis) @ K, "divergence form"),
        (lambda one, D, K, X: K + at.factor("stiffness", NEUMANN), "different bases"),
        (lambda one, D, K, X: at.kron({0: K}, [NEUMANN]), "build the factor on that basis"),
        (lambda one, D, K, X: at.semidefinite(K), "no derivatives"),
    ],
)
def test_what_the_norm_cannot_carry_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build(*factors(DIRICHLET))


@pytest.mark.parametrize(
    "build",
    [
        lambda D: at.kronsum([D.T]),
        lambda D: at.kronsum([D @ rough(NEUMANN)]),
        lambda D: at.kron([D, D]),
    ],
)
def test_terms_on_a_neumann_boundary_are_refused(build):
    with pytest.raises(ValueError, match="Neumann end"):
        build(at.factor("derivative", NEUMANN))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: at.basis("legendre", boundary="periodic"), "fourier"),
        (lambda: at.basis("legendre", boundary=("dirichlet",)), "boundary must be"),
        (lambda: at.basis("legendre", boundary=("dirichlet", 0)), "boundary must be"),
        (lambda: at.basis("fourier", boundary="dirichlet"), "boundary"),
        (lambda: at.basis("hermite_functions", scale=0), "scale"),
        (lambda: at.basis("hermite_functions", scale=math.nan), "scale"),
        (lambda: at.basis("product", bases=[REAL_LINE, DIRICHLET]), "mode of its own"),
        (lambda: at.factor("stiffness", at.basis("legendre")), 'boundary="dirichlet"'),
        (lambda: at.factor("derivative", at.basis("hermite")), "hermite_functions"),
        (lambda: at.factor("derivative", at.basis("alpert")), "with a boundary"),
        (lambda: at.factor("position", at.basis("fourier")), "no plugin"),
        (lambda: at.factor("derivative", DIRICHLET, function=2), "function"),
        (lambda: at.factor("stiffness", DIRICHLET, function=math.inf), "function"),
        (lambda: at.factor("stiffness", DIRICHLET, function="x"), "function"),
        (lambda: at.factor("multiply", REAL_LINE, function=np.square), "position"),
        (lambda: at.function(1, REAL_LINE), "must decay"),
        (lambda: at.function(np.tanh, REAL_LINE), "must decay"),
        (lambda: at.function(np.cos, REAL_LINE, tail=1e-3), "tail must be a callable"),
        (lambda: at.function(lambda x: 1 / (1 + x * x), REAL_LINE, tail=lambda r: 0.0), "raise it"),
        (lambda: at.problem("diffusion", d=2, b=[1, 2, 3]), "b must be"),
        (lambda: at.problem("diffusion", d=2, b=math.nan), "b"),
        (lambda: at.problem("diffusion", d=2, domain=[0, 1]), "as a tuple"),
        (lambda: at.problem("diffusion", d=2, domain=(1, 1)), "domain"),
        (lambda: at.problem("diffusion", d=3, boundary=["neumann"] * 2), "list of d = 3"),
        (lambda: at.problem("diffusion", d=2, boundary="neumann"), "c may fall to 0"),
        (
            lambda: at.problem("diffusion", d=2, a=[[2, 1], [1, 2]], c=1, boundary="neumann"),
            "flux through",
        ),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(at.AdaptensError, match=message):
        build()


def test_equations_without_a_solution_get_no_bound():
    one, D, _, _ = factors(DIRICHLET)
    with pytest.raises(ValueError, match="cannot vanish at both"):
        at.solve(at.kronsum([D + one]), at.outer([at.function(1, DIRICHLET)]))
    A = at.kronsum([at.factor("stiffness", NEUMANN)] * 2)
    with pytest.warns(at.ConvergenceWarning):
        solution = at.solve(A, at.outer([at.function(1, NEUMANN)] * 2), rtol=1e-2)
    assert solution.status == "singular"
    assert solution.error_bound == math.inf


def test_a_reaction_that_swamps_the_diffusion():
    one, _, K, _ = factors(NEUMANN)
    f = at.outer([at.function(1e20, NEUMANN)])
    solution = quietly(at.kron([K + 1e20 * one]), f, rtol=1e-8)
    assert abs(solution.u.integral() - 1) <= min(solution.error_bound, 1e-3)
