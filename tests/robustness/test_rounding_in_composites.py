"""Rounding that hides in transposes, series, cores, images and fits must reach the bound too."""

import math
from fractions import Fraction

import numpy as np
import pytest
from callables import opaque
from rationals import exact, exact_error, exact_solve
from scipy import sparse
from solve_cases import quietly

import adaptens as at

PAIR = at.basis("finite", size=2)
IDENTITY, ONES = at.identity([PAIR] * 2), at.outer([at.function(1, PAIR)] * 2)
UNIT = exact(np.eye(4))


def matrix(entries):
    return at.factor("matrix", at.basis("finite", size=np.shape(entries)[0]), matrix=entries)


def assert_holds(A, f, u, useful, **options):
    """The bound is proved, holds against the exact u, and is below `useful`."""
    solution = quietly(A, f, rtol=1e-13, **options)
    assert solution.guaranteed
    assert exact_error(solution.u, u) <= solution.error_bound < useful


def difference_of_trains():
    """A tensor of a norm near 0.1 whose terms have norms near 1e9, and its exact values."""
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(1, 2, 2)), rng.normal(size=(2, 2, 1))
    other = left * (1 + 1e-10 * rng.normal(size=left.shape))
    tensor = 1e9 * (at.from_tt_cores([left, right]) - at.from_tt_cores([other, right]))
    return tensor, 10**9 * (exact(left[0]) - exact(other[0])) @ exact(right[..., 0])


@pytest.mark.parametrize("level", ["factor", "operator"])
def test_the_transpose_of_a_matrix_that_passed_for_symmetric(level):
    K = sparse.diags([-1.5, 3, -0.5], [-1, 0, 1], shape=(12, 12)).toarray()
    K[0, 0] = K[-1, -1] = 1e30
    scaling = np.diag(np.diag(K) ** -0.5)
    D = at.kron([matrix(scaling)])
    A = D @ (at.kron([matrix(K).T]) if level == "factor" else at.kron([matrix(K)]).T) @ D
    u = exact_solve(exact(scaling) @ exact(K).T @ exact(scaling), exact(np.ones(12)))
    assert_holds(A, at.outer([at.function(1, A.bases[0])]), u, 1e-11)


def test_the_transpose_of_an_operator_that_passed_for_symmetric():
    size, unit = 32, np.eye(32)
    signs = matrix(np.diag((-1.0) ** np.arange(size)))
    coupling = at.kron([matrix(np.outer(unit[0], unit[1])), matrix(np.outer(unit[0], unit[0]))])
    A = at.kron([signs, signs]) + 1e-12 * coupling
    u = exact(np.kron(unit[0] + 1e-12 * unit[1], unit[0]))
    assert_holds(A.T, at.outer([at.function(unit[0], A.bases[0])] * 2), u, 1e-12)


def test_a_sampled_kernel_does_not_cancel_against_its_transpose():
    basis = at.basis("legendre")
    B = at.kron([at.factor("kernel", basis, kernel=opaque(lambda x, y: np.cos(x - y)))])
    solution = at.solve(at.identity([basis]) + B - B.T, at.outer([at.function(1, basis)]))
    assert not solution.guaranteed
    assert (B @ B.T).bounds().lower == 0


@pytest.mark.parametrize("order", [1, -1])
def test_a_sum_is_measured_in_the_stronger_norm(order):
    terms = [at.problem("poisson", d=2, reaction=c)[0] for c in (0.0, 100.0)]
    assert sum(terms[::order]).metric() is terms[1].metric()


@pytest.mark.parametrize("condition", [1e3, 1e5, 1e7])
def test_train_cores_in_a_badly_conditioned_gauge(condition):
    rng = np.random.default_rng(0)
    rotations = np.linalg.qr(rng.normal(size=(4, 2, 2)))[0]
    G, H = rotations[:2] * [1, 1 / condition] @ rotations[2:]
    first, last = rng.normal(size=(4, 2)) @ G, H @ rng.normal(size=(2, 4))
    middle = np.einsum(
        "ab,bnc->anc", np.linalg.inv(G), rng.normal(size=(2, 4, 2)) @ np.linalg.inv(H)
    )
    f = at.from_tt_cores([first[None], middle, last[..., None]])
    u = (exact(first) @ exact(middle).reshape(2, -1)).reshape(-1, 2) @ exact(last)
    assert_holds(at.identity(f.bases), f, u.ravel(), 1e-12 * condition**2)


def test_a_late_term_of_a_right_hand_side_cancels():
    tensor, values = difference_of_trains()
    f = at.series(
        lambda k: {0: ONES, 3: tensor}.get(k, 0 * ONES), lambda n: 2.0 * (n == 0) + (n <= 3)
    )
    assert_holds(IDENTITY, f, values.ravel() + 1, 1e-4)


def test_a_late_term_of_an_operator_cancels():
    G, M, change = np.random.default_rng(0).normal(size=(3, 2, 2))
    H = G + 1e-15 * change
    terms = {0: IDENTITY, 1: IDENTITY / 2}
    terms[2] = 1e9 * (at.kron([matrix(G), matrix(M)]) - at.kron([matrix(H), matrix(M)]))
    A = at.series(lambda k: terms.get(k, 0 * IDENTITY), lambda n: [1.6, 0.6, 1e-5, 0][min(n, 3)])
    stated = 3 * UNIT / 2 + 10**9 * np.kron(exact(G) - exact(H), exact(M))
    assert_holds(A, ONES, exact_solve(stated, exact(np.ones(4))), 1e-3)


def test_a_tensor_that_has_cancelled_as_a_core():
    tensor, values = difference_of_trains()
    M = np.array([[[0.3, 0.1], [0.2, 0.5]], [[0.1, -0.4], [0.2, 0.3]]])
    A = IDENTITY + at.operator_from_core(tensor, [list(map(matrix, M))] * 2)
    terms = (values[i, j] * np.kron(exact(M[i]), exact(M[j])) for i, j in np.ndindex(2, 2))
    assert_holds(A, ONES, exact_solve(UNIT + sum(terms), exact(np.ones(4))), 1e-3)


def test_the_image_of_a_smooth_tensor_under_an_operator_with_its_own_norm():
    size = 1000
    K = sparse.diags([-1.1, 2.2, -1.1], [-1, 0, 1], shape=(size, size))
    A = at.problem("affine", matrices=[K], load=np.ones(size))[0]
    wave = np.sin(np.pi * np.arange(1, size + 1) / (size + 1))
    u = at.outer([at.function(wave, A.bases[0])]).approximate(rtol=1e-14)
    padded = exact(np.pad(u.on_grid([np.arange(size)]), 1))
    assert_holds(at.identity(A.bases), A @ u, -Fraction(1.1) * np.diff(padded, 2), 1e-11)


@pytest.mark.parametrize("kind", ["outer", "tensor"])
@pytest.mark.parametrize("format", ["ht", "tucker"])
def test_thousands_of_equal_terms(format, kind):
    def term():
        f = at.outer([at.function([0.1, 0.7], PAIR), at.function([0.3, 0.3], PAIR)])
        return f if kind == "outer" else f.approximate(rtol=1e-15, format=format)

    count = 3000 if kind == "outer" else 300
    u = count * np.kron(exact([0.1, 0.7]), exact([0.3, 0.3]))
    assert_holds(IDENTITY, sum(term() for _ in range(count)), u, 1e-10, format=format)


def test_a_kernel_with_a_narrow_peak():
    """k = height on [0, w]^2, plus 0.3 exp(x - y). Beyond w, the solution is 1 - c exp(x)."""
    basis, w, height = at.basis("alpert", order=8), 2.0**-30, 2.0**29
    K = at.factor(
        "kernel",
        basis,
        kernel=lambda x, y: height * (np.maximum(x, y) < w) + 0.3 * np.exp(x - y),
        breaks=[w],
        derivative_bound=lambda n: 0.82 + height * (n == 0),
    )
    f = at.outer([at.function(1, basis)])
    solution = quietly(at.identity([basis]) + at.kron([K]), f, rtol=1e-10)
    system = [[1.5, height * math.expm1(w)], [-0.3 * math.expm1(-w), 1.3]]
    c = np.linalg.solve(system, [0.5, -0.3 * math.expm1(-1)])[1]
    x = (np.arange(4096) + 0.5) / 4096
    error = np.sqrt(np.mean((solution.u.on_grid([x]) - 1 + c * np.exp(x)) ** 2))
    assert error <= solution.error_bound < 1e-6


@pytest.mark.parametrize("start", [1e5, 1e7])
@pytest.mark.parametrize("w", [1.0, 12.0])
def test_a_kernel_far_from_zero(start, w):
    basis = at.basis("legendre", domain=(start, start + 1))
    K = at.factor(
        "kernel",
        basis,
        kernel=lambda x, y: np.sin(w * (x - start)) / 4 + 0 * y,
        derivative_bound=lambda n: w**n / 4,
    )
    f = at.outer([at.function(1, basis)])
    solution = quietly(at.identity([basis]) + at.kron([K]), f, rtol=1e-13, maxiter=30)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    x = (nodes + 1) / 2  # relative to the start, so that the check itself loses no digits
    values = (
        at.basis("legendre").evaluate(solution.u.support(0), x) @ solution.u.tt_cores()[0].ravel()
    )
    u = 1 - np.sin(w * x) / (4 + (1 - math.cos(w)) / w)
    assert math.sqrt(weights @ (values - u) ** 2 / 2) <= solution.error_bound < 1e-6


def test_ends_of_a_range_are_rounded_outwards():
    known = {"function": lambda x: x - 4e-16, "derivative_bound": lambda n: float(n < 2)}
    assert at.factor("multiply", at.basis("legendre"), **known).bounds().lower <= -4e-16
    pi_squared = Fraction("9.86960440108935861883449099987615113531")
    lower = at.problem("diffusion", d=2, c=-19.738)[0].bounds().lower
    assert lower <= 1 + Fraction(-19.738) / 2 / pi_squared


def test_repeated_entries_in_single_precision():
    values = np.array([0.1, 0.7, 1.3, 0.2], dtype=np.float32)
    M = sparse.coo_array((values, ([0, 0, 1, 1], [0, 0, 1, 1])), shape=(2, 2))
    u = 1 / exact(values).reshape(2, 2).sum(axis=1)
    assert_holds(at.kron([matrix(M)]), at.outer([at.function(1, PAIR)]), u, 1e-12)


def test_a_rounded_matrix_beside_an_unbounded_factor_keeps_its_bound():
    D = at.factor("diagonal", at.basis("legendre"), values=lambda n: 1 + n, lower_bound=1)
    assert at.kron([D, 0.7 * matrix([[2, 0.3], [-0.3, 2]])]).bounds().lower > 1.3


@pytest.mark.parametrize("start", [0.25, 0.5])
def test_a_kernel_that_rises_on_a_narrow_panel(start):
    basis, width, height = at.basis("alpert"), 2.0**-18, 128.0

    def ramp(x):
        return np.where((start < x) & (x < start + width), height * (x - start) / width, 0.0)

    K = at.factor(
        "kernel",
        basis,
        kernel=lambda x, y: ramp(x) + 0 * y,
        breaks=[start, start + width],
        derivative_bound=lambda n: height / width**n * (n < 2),
    )
    f = at.outer([at.function(1, basis)])
    solution = quietly(at.identity([basis]) + at.kron([K]), f, rtol=1e-13)
    x = start + width * (np.arange(256) + 0.5) / 256
    error = solution.u.on_grid([x]) - 1 + ramp(x) / (1 + height * width / 2)
    assert math.sqrt(width * np.mean(error**2)) <= solution.error_bound < 1e-9


@pytest.mark.parametrize("name", ["legendre", "fourier"])
def test_a_kernel_on_a_narrow_strip(name):
    basis, width, height = at.basis(name, domain=(-1, 1)), 1e-12, 3e5
    K = at.factor(
        "kernel",
        basis,
        kernel=lambda x, y: height * ((y > 0) & (y < width)) + 0 * x,
        breaks=[0, width],
        derivative_bound=lambda n: height * (n == 0),
    )
    f = at.outer([at.function(1, basis)])
    solution = at.solve(at.identity([basis]) + at.kron([K]), f, rtol=1e-13)
    assert abs(solution.u.integral() - 2 / (1 + height * width)) / 2**0.5 <= solution.error_bound


def test_the_range_of_a_multiplier_of_high_contrast_on_a_product():
    factor = at.factor(
        "multiply",
        at.basis("product", bases=[at.basis("alpert")] * 2),
        function=lambda x, y: np.where(x > 0.5, 2e14, np.where(np.maximum(x, y) < 1 / 16, 1e-6, 1)),
        breaks=np.arange(1, 16) / 16,
        derivative_bound=lambda n: 2e14 * (n == 0),
    )
    assert factor.bounds().lower <= 1e-6


def test_a_functional_beyond_the_floats_has_no_bound():
    assert at.solve(IDENTITY, 1e160 * ONES).functional(1e150 * ONES) == (math.inf, math.inf)


def test_a_laplacian_minus_its_least_eigenvalue_is_not_called_coercive():
    A, shift = at.problem("poisson", d=102)[0], 1006.6996489111147
    assert Fraction(shift) > 102 * Fraction("9.86960440108935861883449099987615113532")
    assert (A - shift * at.identity(A.bases)).bounds().lower < 0


@pytest.mark.parametrize("tiny", [1e-160, 1e-200])
def test_weights_that_underflow_on_the_way(tiny):
    g = at.function([1, 2], PAIR)
    u = Fraction(tiny) * exact([1, 2])
    assert_holds(tiny * at.identity([PAIR]), at.outer([g * tiny * tiny]), u, 1e-12 * tiny)
    identity = at.factor("identity", PAIR)
    A = at.kron([identity + identity * tiny * tiny / tiny / tiny])
    assert_holds(A, at.outer([g]), exact([0.5, 1]), 1e-12)


def test_masses_whose_product_underflows_on_the_way():
    scales, shifts = [1.7e-162, 1.7e-162, 1e150, 1e150], [1.5, 1.25, 2.0, -4.5]
    masses = [matrix(np.diag(scale * np.linspace(1, 2, 8))) for scale in scales]
    A = sum(
        at.kron([shift * mass if i == j else mass for j, mass in enumerate(masses)])
        for i, shift in enumerate(shifts)
    )
    assert (
        0 < A.stability().least_singular <= math.prod(map(Fraction, scales)) * Fraction(sum(shifts))
    )


def test_approximate_warns_where_cancellation_has_cost_the_tolerance():
    with pytest.warns(at.ConvergenceWarning, match="reached an error of"):
        difference_of_trains()[0].approximate(rtol=1e-12)


@pytest.mark.parametrize("method", ["auto", "richardson"])
@pytest.mark.parametrize("ratio", [0.95, 0.98])
def test_a_series_of_hundreds_of_operators(ratio, method):
    A = at.series(lambda k: ratio**k * IDENTITY, lambda n: ratio**n / (1 - ratio))
    solution = at.solve(A, ONES, method=method)
    assert (
        exact_error(solution.u, (1 - Fraction(ratio)) * exact(np.ones(4))) <= solution.error_bound
    )


def affine_operator():
    return at.problem("affine", matrices=[np.eye(3), 0.1 * np.eye(3)], load=np.ones(3))[0]


def test_an_operator_within_rounding_of_the_identity_is_no_number():
    S = affine_operator()
    M = at.factor("matrix", S.bases[0], matrix=np.diag([1.0, -1.0, 0.5]))
    with pytest.raises(ValueError, match="cannot stand in a product"):
        (at.identity(S.bases) + 1e-16 * at.kron({0: M}, S.bases)) @ S


@pytest.mark.parametrize(
    "first",
    [
        lambda basis: 0.1 * at.factor("identity", basis),
        lambda basis: at.factor("matrix", basis, matrix=0.1 * np.eye(3)),
    ],
)
def test_a_multiple_of_the_identity_passes_on_its_exact_weight(first):
    S = affine_operator()
    second = at.factor("multiply", S.bases[1], function=3.0)
    product = (at.kron([first(S.bases[0]), second]) / 7 + 0.7 * at.identity(S.bases)) @ S
    assert product.operator is S
    assert Fraction(*product.weight.as_integer_ratio()) == Fraction(0.1) * 3 / 7 + Fraction(0.7)
