"""Differential factors beside other modes and terms, and what the spectral bounds see of them."""

import math
import pickle

import numpy as np
import pytest
import scipy.stats
import weak_forms as weak
from numpy.polynomial import Polynomial
from weak_forms import ONE

import adaptens as at

X_ITSELF, SQUARE = Polynomial([0, 1.0]), Polynomial([0, 0, 1.0])
DIRICHLET = at.basis("legendre", boundary="dirichlet")
K, D, X = (at.factor(name, DIRICHLET) for name in ("stiffness", "derivative", "position"))


def ones(bases):
    return at.outer([at.function(1, basis) for basis in bases])


def laplacian(d):
    return [(1.0, {m: (1, ONE, 1)}) for m in range(d)]


def assert_bound_holds(A, axes, terms, load=None, rtol=1e-2, guaranteed=True):
    load = load or [weak.wave(1.0, 0.5, 2.0)] * len(axes)
    f = at.outer([weak.function(g, axis.basis) for g, axis in zip(load, axes, strict=True)])
    solution = at.solve(A, f, rtol=rtol)
    norm = weak.norm_terms(solution.error_norm, axes, terms)
    error = weak.error_in(norm, axes, solution.u, weak.galerkin_solution(axes, terms, load))
    assert solution.guaranteed == guaranteed
    assert solution.error_bound / 50 <= error <= solution.error_bound
    return solution


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", ("dirichlet", "neumann")])
@pytest.mark.parametrize("declared", [False, True])
def test_the_image_of_a_tensor_that_misses_the_conditions(boundary, declared):
    x = at.basis("legendre", boundary=boundary)
    potential = at.kron([at.factor("position", x)])
    potential = at.semidefinite(potential) if declared else potential
    A = 2 * (at.kron([at.factor("stiffness", x)]) + potential)
    u = at.outer([at.function(lambda t: t**3, x)]).approximate(rtol=1e-12)
    t = np.linspace(0, 1, 7)
    image = (A @ u).approximate(rtol=1e-9)
    assert image(t[:, None]) == pytest.approx(2 * (t**4 - 6 * t), abs=1e-7)


def test_a_finite_mode_switches_the_diffusion():
    states, rates, a = (
        at.basis("finite", size=2),
        np.array([[3.0, -3], [-1, 1]]),
        np.array([1, 0.2]),
    )
    A = at.kron([K, at.factor("matrix", states, matrix=np.diag(a))])
    A += at.kronsum([D, at.factor("matrix", states, matrix=rates)])
    solution = at.solve(A, ones(A.bases), rtol=1e-6)
    x = weak.interval("dirichlet")
    matrix = np.kron(x.matrix(1, ONE, 1), np.diag(a)) + np.kron(x.matrix(0, ONE, 1), np.eye(2))
    matrix += np.kron(x.matrix(0, ONE, 0), rates)
    exact = x.slopes @ np.linalg.solve(matrix, np.repeat(x.w @ x.values, 2)).reshape(-1, 2)
    slopes = solution.u.gradient([[t, s] for t in x.x for s in (0, 1)])[:, 0].reshape(-1, 2)
    assert solution.guaranteed
    assert math.sqrt(np.sum(x.w @ (slopes - exact) ** 2)) <= solution.error_bound


@pytest.mark.parametrize(
    ("name", "options", "law", "guaranteed"),
    [
        ("legendre", {"domain": (0, 2), "measure": "probability"}, scipy.stats.uniform(0, 2), True),
        ("hermite", {}, scipy.stats.norm(), True),
        ("orthogonal", None, scipy.stats.beta(2, 3, loc=-1, scale=3), True),
        ("orthogonal", None, scipy.stats.triang(0.3), False),
    ],
)
def test_position_makes_a_random_coefficient(name, options, law, guaranteed):
    """-(1 + y^2 / 4) u'' = 1, so u is x (1 - x) / 2 over that coefficient."""
    y = at.basis(name, **({"distribution": law} if options is None else options))
    Y = at.factor("position", y)
    A = at.kron([K, at.factor("identity", y) + Y @ Y / 4])
    solution = at.solve(A, ones(A.bases), rtol=1e-4)
    value, bound = solution.functional(ones(A.bases))
    assert solution.guaranteed == guaranteed != bool(solution.caveats)
    assert abs(value - law.expect(lambda t: 1 / (1 + t * t / 4)) / 12) <= bound < 1e-4


def test_the_norm_names_a_mode_that_is_not_in_l2():
    y = at.basis("integrated_alpert")
    A = at.kron([K, at.factor("stiffness", y)])
    solution = at.solve(A, ones(A.bases), rtol=1e-6)
    assert solution.error_norm == "H1_0; H1_0 in variable 1"
    assert solution.u.integral() == pytest.approx(1 / 144)


def test_a_core_over_differential_factors():
    axes = [weak.interval("dirichlet")] * 2
    core = np.array([[0, 1, 1], [1, 0, 0], [0.5, 0, -0.5]])
    A = at.operator_from_core(core, [[at.factor("identity", DIRICHLET), K, D]] * 2)
    drift = (0, ONE, 1)
    terms = [(1.0, {1: drift}), (0.5, {0: drift}), (0.5, {0: (1, ONE, 0), 1: drift})]
    assert_bound_holds(A, axes, laplacian(2) + terms)


def test_a_rotation_leaves_lambda_alone():
    axes = [weak.interval("dirichlet", (-1, 1))] * 2
    terms = [(0.05, words) for _, words in laplacian(2)]
    terms += [(s, {i: (0, X_ITSELF, 0), 1 - i: (0, ONE, 1)}) for i, s in enumerate((1.0, -1.0))]
    A = weak.operator(axes, terms)
    assert A.bounds().lower == pytest.approx(0.05)
    assert_bound_holds(A, axes, terms)


def test_a_generator_has_the_other_sign():
    axes = [weak.interval("dirichlet", (-1, 1))] * 2
    terms = [(-0.5, words) for _, words in laplacian(2)]
    terms += [(-1.0, {m: (0, X_ITSELF, 1)}) for m in range(2)]
    assert_bound_holds(weak.operator(axes, terms), axes, terms)


@pytest.mark.parametrize(
    ("boundary", "extra"),
    [
        ("dirichlet", [(-35.0, {})]),
        (("neumann", "dirichlet"), [(4.0, {m: (0, ONE, 1)}) for m in range(2)]),
    ],
    ids=["helmholtz", "strong inflow"],
)
def test_without_coercivity_the_result_is_an_estimate(boundary, extra):
    axes, terms = [weak.interval(boundary)] * 2, laplacian(2) + extra
    assert_bound_holds(weak.operator(axes, terms), axes, terms, guaranteed=False)


def squared_difference(weight):
    mixed = (-2 * weight, {0: (0, X_ITSELF, 0), 1: (0, X_ITSELF, 0)})
    return [mixed, *((weight, {m: (0, SQUARE, 0)}) for m in range(2))]


@pytest.mark.parametrize("way", ["multiplied out", "as a square", "by the problem"])
def test_a_sum_of_squares_is_proved(way):
    axes, terms = [weak.interval("dirichlet")] * 2, laplacian(2) + squared_difference(200.0)
    if way == "as a square":
        G = at.kronsum([X, -X])
        A = at.kronsum([K, K]) + 200 * G @ G
    elif way == "by the problem":
        c = [[200, SQUARE], [SQUARE, 200], [-400 * X_ITSELF, X_ITSELF]]
        A, _ = at.problem("diffusion", d=2, c=c, derivative_bound=lambda n: 400.0 * (n < 3))
    else:
        A = weak.operator(axes, terms)
    assert_bound_holds(A, axes, terms)


def test_couplings_are_bounded_all_at_once():
    """Young's inequality alone takes (x + y + z)^2 for negative."""
    x = at.basis("hermite_functions")
    bases, Y = [x] * 3, at.factor("position", x)
    total = at.kronsum([Y] * 3)
    A = at.kronsum([at.factor("stiffness", x) + 0.1 * Y @ Y] * 3) + total @ total
    solution = at.solve(A, at.outer([weak.function(weak.gaussian(), b) for b in bases]), rtol=1e-2)
    assert solution.guaranteed
    assert 0.08 < A.bounds().lower <= 0.3  # a wide function across (1, 1, 1) comes near 0.1


def test_a_potential_without_terms_still_covers_neumann_ends():
    axes = [weak.interval("neumann")] * 2
    x = axes[0].basis
    G = at.kronsum([at.factor("position", x)] * 2) + at.identity([x, x])
    A = at.kronsum([at.factor("stiffness", x)] * 2) + G @ G
    terms = [(1.0, {}), (2.0, {0: (0, X_ITSELF, 0), 1: (0, X_ITSELF, 0)})]
    terms += [(1.0, {m: (0, SQUARE + 2 * X_ITSELF, 0)}) for m in range(2)]
    assert_bound_holds(A, axes, laplacian(2) + terms)


def test_position_and_multiply_commute_on_the_real_line():
    axis = weak.real_line(n=50)
    Y, wave = at.factor("position", axis.basis), weak.wave(2.0, 1.0, 1.0)
    V = Y @ weak.multiplier(wave, axis.basis) @ Y
    assert V.bounds().symmetric
    assert V.bounds().lower == 0
    A = at.kronsum([at.factor("stiffness", axis.basis) + V]) + at.identity([axis.basis])
    terms = [*laplacian(1), (1.0, {0: (0, lambda x: 1 + x * x * wave(x), 0)})]
    assert_bound_holds(A, [axis], terms, [weak.gaussian()])


def test_functions_of_one_variable_are_added_before_they_are_bounded():
    x = at.basis("fourier", domain=(0, 2 * math.pi))
    cos, sin = (weak.multiplier(weak.wave(0, 1, 1, phase), x) for phase in (0, math.pi / 2))
    bounds = (cos @ cos + sin @ sin).bounds()
    assert 1 - 1e-6 < bounds.lower <= 1 <= bounds.upper < 1 + 1e-6
    assert -0.25 - 1e-9 < (X @ X - X).bounds().lower <= -0.25


@pytest.mark.parametrize("small", [1e-12, 1e-15, 0.1 + 0.2 - 0.3, 1e-70])
def test_a_small_leading_coefficient_hides_no_extremum(small):
    V = X @ X - 0.6 * X + small * X @ X @ X
    assert -0.09 - 1e-12 < V.bounds().lower == -(-V).bounds().upper <= -0.09 + 0.028 * small + 1e-16
    Y = at.factor("position", at.basis("hermite_functions"))
    assert -1 - 1e-12 < (Y @ Y - 2 * Y + small * Y @ Y @ Y @ Y).bounds().lower <= -1 + small


def test_a_small_leading_coefficient_leaves_the_bound_true():
    A = at.kron([X @ X - 0.6 * X + 0.091 * at.factor("identity", DIRICHLET) + 1e-17 * X @ X @ X])
    solution = at.solve(A, ones(A.bases), rtol=1e-2)
    t, w = np.polynomial.legendre.leggauss(400)
    x = (t + 1) / 2
    error = solution.u(x[:, None]) - 1 / ((x - 0.3) ** 2 + 0.001)
    assert solution.guaranteed
    assert math.sqrt(w @ error**2 / 2) <= solution.error_bound


def test_an_unbounded_diagonal_with_a_potential_that_is_declared_semidefinite():
    x = at.basis("hermite")
    degree = at.factor("diagonal", x, values=lambda n: n, lower_bound=0)
    unrecorded = np.vectorize(lambda t: 1 + math.cos(t))  # so only its size is known
    V = at.factor("multiply", x, function=unrecorded, derivative_bound=lambda n: 2.0)
    one = at.factor("identity", x)
    plain, declared = (
        at.solve(at.kronsum([degree + W + one] * 3), ones([x] * 3), rtol=1e-6)
        for W in (V, at.semidefinite(V))
    )
    nodes, vectors = scipy.linalg.eigh_tridiagonal(np.zeros(60), np.sqrt(np.arange(1.0, 60)))
    values, modes = np.linalg.eigh(
        np.diag(np.arange(2.0, 62)) + vectors * np.cos(nodes) @ vectors.T
    )
    w, sums = modes[0] ** 2, values[:, None, None] + values[:, None] + values
    assert declared.guaranteed
    assert not plain.guaranteed
    for solution in (plain, declared):
        assert abs(solution.u.mean() - 1 / sums @ w @ w @ w) <= solution.error_bound


def test_a_declared_kernel_or_operator_is_proved():
    gaussian = {"kernel": lambda s, t: 400 * np.exp(-((s - t) ** 2))}
    C = at.factor("kernel", DIRICHLET, **gaussian)
    assert at.kronsum([K + at.semidefinite(C)] * 2).bounds().lower == pytest.approx(1)
    axes, one = [weak.interval("dirichlet")] * 2, at.identity([DIRICHLET] * 2)
    P = 900 * (at.kron([X @ X] * 2) - at.kron([X, X]) + 0.25 * one)  # (x y - 1/2)^2
    terms = [(900 * w, dict.fromkeys((0, 1), (0, g, 0))) for w, g in ((1, SQUARE), (-1, X_ITSELF))]
    A = at.kronsum([K, K]) + at.semidefinite(P)
    assert A.bounds().lower == pytest.approx(1)
    assert_bound_holds(A, axes, [*laplacian(2), *terms, (225.0, {})])


def test_a_false_declaration_is_caught():
    with pytest.raises(ValueError, match="declared semidefinite"):
        at.semidefinite(X @ X - X)
    P = at.semidefinite(at.kron([X, X]) - 0.9 * at.identity([DIRICHLET] * 2))
    with pytest.raises(ValueError, match="declared semidefinite"):
        at.solve(at.kronsum([K, K]) + P, ones([DIRICHLET] * 2), rtol=1e-3)
    with pytest.raises(TypeError, match="factor or an operator"):
        at.semidefinite(np.eye(2))


def test_a_solution_that_is_constant_between_neumann_ends_stays_short():
    A, f = at.problem("diffusion", d=2, b=1.0, boundary=["neumann", "dirichlet"])
    assert len(at.solve(A, f, rtol=1e-3).u.support(0)) <= 3


@pytest.mark.parametrize("scale", [1.0, 0.4])
def test_the_decay_of_a_load_is_read_from_its_formula(scale):
    x = at.basis("hermite_functions", scale=scale)

    def solved(g, **promises):
        return at.solve(at.identity([x]), at.outer([at.function(g, x, **promises)]), rtol=0.1)

    assert solved(lambda t: np.exp(-t * t)).guaranteed
    assert solved(lambda t: 1 / np.cosh(t), tail=lambda r: 2 * math.exp(-r)).guaranteed
    far_bump = solved(lambda t: np.exp(-t * t) + np.exp(-((t - 5e4) ** 2)))
    assert "give its tail" in far_bump.caveats[0]
    slow = solved(lambda t: 1 / (1 + t * t))  # its squared norm is pi / 2
    assert math.sqrt(math.pi / 2 - slow.u.norm() ** 2) <= slow.error_bound


def test_data_need_not_state_the_boundary():
    plain = at.basis("legendre")
    A, f = at.problem("poisson", d=2)
    expected, g = at.solve(A, f, rtol=1e-5), ones([plain] * 2)
    V = at.kron([at.factor("multiply", plain, function=np.exp)] * 2)
    solution = at.solve(A + V - V, g, rtol=1e-5, x0=g.approximate() / 50)
    value, bound = solution.functional(g)
    assert abs(value - expected.u.integral()) <= 2 * bound
    assert (solution.u - expected.u).norm() <= solution.error_bound + expected.error_bound
    assert solution.u.integrate([0, 1], [at.function(1, plain)] * 2) == pytest.approx(value)
    assert at.kronsum({0: K, 1: K}, [plain] * 2).bases == A.bases


def test_new_bases_are_saved_and_operators_pickled(tmp_path):
    x = at.basis("legendre", domain=(1, 3), boundary=("neumann", "dirichlet"))
    y = at.basis("hermite_functions", scale=0.8)
    Y = at.factor("position", y)
    lines = [at.factor("stiffness", x, function=np.exp), at.factor("stiffness", y) + Y @ Y]
    A = at.kronsum(lines) - at.kron([at.factor("derivative", x), Y]) / 20
    f = at.outer([at.function(1, x), at.function(lambda t: np.exp(-t * t), y)])
    solution = at.solve(A, f, rtol=1e-3)
    solution.save(tmp_path / "u.npz")
    loaded, again = at.load(tmp_path / "u.npz"), pickle.loads(pickle.dumps(solution))
    for other in (loaded, again):
        assert other.u.bases == (x, y)
        assert other.error_norm == solution.error_norm == "H1 with ||x u||"
        assert other.u([2.0, 0.3]) == solution.u([2.0, 0.3])
    assert at.solve(pickle.loads(pickle.dumps(A)), f, rtol=1e-3).error_bound == solution.error_bound
