"""Operands with different numbers of modes, and factors that only look like numbers."""

import math
from fractions import Fraction

import numpy as np
import pytest
from callables import opaque
from solve_cases import quietly

import adaptens as at

X, Y = at.basis("legendre"), at.basis("legendre", domain=(-1, 1), measure="probability")
LINEAR = {"derivative_bound": lambda n: float(n < 2)}


def random_load(bases, size=1.0):
    """The sum of size * 0.1^k y_k. Its mean over the parameters is 0."""
    ones, line = [at.function(1, basis) for basis in bases], at.function(lambda y: y, Y, **LINEAR)
    norm = size * math.sqrt(math.prod(basis.mass for basis in bases))
    return at.series(
        lambda k: size * 0.1**k * at.outer([*ones, *[at.function(1, Y)] * k, line]),
        lambda n: norm * 0.1**n,
    )


def random_reaction(bases, size=1.0):
    y = at.factor("multiply", Y, function=lambda y: y, **LINEAR)
    return at.series(
        lambda k: size * 0.1**k * at.kron({len(bases) + k: y}, [*bases, *[Y] * (k + 1)]),
        lambda n: 1.2 * size * 0.1**n,
    )


def test_an_elliptic_operator_takes_further_modes_in_l2():
    A, f = at.problem("poisson", d=1)
    x, ones = at.function(lambda x: x * (1 - x) / 2, X), [at.function(1, Y)] * 12
    line = at.function(lambda y: y, Y)
    exact = at.outer([x, *ones]) + sum(
        (0.1**k * at.outer([x, *ones[:k], line, *ones[k + 1 :]]) for k in range(1, 12)),
        at.outer([x, line, *ones[1:]]),
    )
    solution = at.solve(A, f + random_load([X]), atol=1e-4)
    error = A.metric().norm(exact.approximate(rtol=1e-12) - solution.u)
    assert solution.guaranteed
    assert solution.error_bound / 100 < error <= solution.error_bound

    coarse, fine = (at.solve(A + random_reaction([X]), f, atol=atol) for atol in (1e-3, 1e-6))
    assert 1e-6 < A.metric().norm(fine.u - coarse.u) <= coarse.error_bound + fine.error_bound


@pytest.mark.parametrize("way", ["sum", "image"])
def test_padding_with_a_long_mode_magnifies_the_error(way):
    bases = [X, at.basis("legendre", domain=(0, 1e4))]
    kink = at.outer([at.function(lambda x: abs(x - 0.3), X, breaks=[0.3], **LINEAR)])
    identity = at.identity(bases)
    f = (
        kink + random_load(bases, 1e-3)
        if way == "sum"
        else (identity + random_reaction(bases, 1e-3)) @ kink
    )
    solution = at.solve(identity, f, rtol=1e-2)
    x = (np.arange(10_000) + 0.5) / 10_000
    mean = solution.u.mean(range(1, len(solution.u.bases)))
    assert 100 * np.sqrt(np.mean((mean.on_grid([x]) - abs(x - 0.3)) ** 2)) <= solution.error_bound


def test_a_multiplier_whose_samples_are_constant_is_no_number():
    laplacian = at.problem("poisson", d=1)[0]
    M = at.kron([at.factor("multiply", X, function=opaque(lambda x: 1 + 0 * x))])
    with pytest.raises(ValueError, match="cannot stand in a product"):
        M @ laplacian


@pytest.mark.parametrize("width", [Fraction(1, 2**20), Fraction(1, 2**40)])
def test_a_load_whose_integral_cancels(width):
    basis, edges = at.basis("integrated_alpert"), [Fraction(1, 2) + k * width for k in (0, 3, 4)]
    dipole = at.function(
        lambda x: np.array([0, 0.1, -0.3, 0])[np.searchsorted(np.array(edges, dtype=float), x)],
        basis,
        breaks=edges,
        derivative_bound=lambda n: 0.3 * (n == 0),
    )
    solution = quietly(at.kron([at.factor("stiffness", basis)]), at.outer([dipole]), rtol=1e-12)
    # The integral of u is that of g x (1 - x) / 2, whose second factor has the norm 12^-1/2.
    a, b, c = (x * x / 4 - x**3 / 6 for x in edges)
    integral = Fraction(0.1) * (b - a) - Fraction(0.3) * (c - b)
    assert abs(Fraction(solution.u.integral()) - integral) * math.sqrt(12) <= solution.error_bound


def test_the_tail_of_a_series_must_cover_the_padding_of_its_terms():
    bases = [X, at.basis("finite", size=100)]
    first, later = (at.outer([at.function(1, basis) for basis in bases[:n]]) for n in (2, 1))
    with pytest.raises(ValueError, match=r"tail is too small.* all the modes of term\(0\)"):
        at.series(lambda k: 0.5**k * (later if k else first), lambda n: 2 * 0.5**n + 18 * (n == 0))


def test_a_start_with_a_mode_that_no_series_can_switch_on():
    bases = [X, Y, at.basis("finite", size=100)]
    start = at.outer([at.function(0.1, basis) for basis in bases]).approximate()
    with pytest.raises(ValueError, match="x0 has a further mode"):
        at.solve(at.identity([X]), random_load([X]), x0=start)


def test_a_series_whose_first_term_is_unbounded():
    D = at.kron([at.factor("diagonal", X, values=lambda n: 1 + n * n, lower_bound=1)])
    A = at.series(
        lambda k: 0.5**k / 4 * at.identity([X]) if k else D, lambda n: 0.5**n / 2 if n else math.inf
    )
    solution = at.solve(A, at.outer([at.function(1, X)]), preconditioner=D)
    assert abs(solution.u.integral() - 0.8) <= solution.error_bound


@pytest.mark.parametrize("level", ["factors", "operators", "products", "merged", "modes"])
@pytest.mark.parametrize("name", ["legendre", "alpert"])
def test_functions_with_equal_fits_do_not_cancel(name, level):
    basis = at.basis(name)
    functions = [lambda x: 1.0 + (abs(x - 0.3123) < 1e-7), lambda x: 1 + 0 * x]
    F, G = (at.factor("multiply", basis, function=opaque(function)) for function in functions)
    assert F == G  # the samples have missed the strip
    one = at.factor("identity", basis)
    differences = {
        "factors": lambda F, G: at.kron([F - G]),
        "merged": lambda F, G: at.kron([F + G - 2 * F]),
        "modes": lambda F, G: at.kronsum([F + one, G + one]) - at.kronsum([F + one, F + one]),
        "operators": lambda F, G: at.kron([F]) - at.kron([G]),
        "products": lambda F, G: at.kron([F, F]) - at.kron([G, F]),
    }
    for other, is_zero in [(G, False), (F, True)]:
        difference = differences[level](F, other)
        f = at.outer([at.function(1, basis)] * len(difference.bases))
        assert at.solve(at.identity(f.bases) + difference, f).guaranteed == is_zero


@pytest.mark.parametrize("name", ["legendre", "alpert"])
def test_equal_fits_with_large_proved_errors_are_not_taken_for_adjoints(name):
    # All that is known of either function is its slope, so between the samples they may differ.
    basis, slope = at.basis(name), lambda n: 2.0 if n < 2 else math.inf
    K, L = (
        at.factor("kernel", basis, kernel=opaque(lambda x, y: x - y / 2), derivative_bound=slope)
        for _ in range(2)
    )
    assert (K - K.T).bounds().lower == 0
    assert (K - L.T).bounds().lower < 0
    assert (K + K.T).bounds().symmetric
    assert not (K + L.T).bounds().symmetric
    F, G = (
        at.factor("multiply", basis, function=opaque(lambda x: x - 0.5), derivative_bound=slope)
        for _ in range(2)
    )
    assert (F @ F).bounds().lower == 0
    assert (F @ G).bounds().lower < 0


def series_with_a_late_mode(first):
    """The terms 2^-k times `first`, which from the tenth on are linear in a further variable."""
    further = at.basis("legendre", measure="probability")
    one, late = at.outer(first), at.outer([*first, at.function(lambda x: x, further)])
    return at.series(
        lambda k: 0.5**k * (one if k < 10 else late), lambda n: 2 * 0.5**n * one.norm_bound()
    )


def test_a_series_that_brings_a_mode_late_ends_the_sweeps():
    line = at.basis("legendre", measure="probability")
    A = 1e-2 * at.identity([line] * 4) + at.kron([at.factor("position", line)] * 4)
    f = series_with_a_late_mode([at.function(1, line)] * 4)
    solution = at.solve(A, f, rtol=1e-4)
    assert solution.u([0.5] * 4 + [1.0]) == pytest.approx(2 / (1e-2 + 1 / 16), rel=2e-4)
    with pytest.raises(at.AdaptensError, match="fixed number of variables"):
        at.solve(A, f, rtol=1e-4, method="sweep")


def test_a_series_that_brings_a_mode_late_beside_an_affine_operator():
    A, _ = at.problem("affine", matrices=[np.eye(3), np.eye(3) / 2], load=np.ones(3))
    f = series_with_a_late_mode([at.function(1, basis) for basis in A.bases])
    solution = at.solve(A, f, rtol=1e-6)
    assert solution.u([0, 0.0, 0.0]) == pytest.approx(2 - 2 * 0.5**10, rel=1e-5)


SHORT = at.basis("legendre", domain=(0, 0.01))


@pytest.mark.parametrize("height", [60, 100])
def test_a_functional_of_few_modes_among_many_short_ones(height):
    bases = [SHORT] * 330
    solution = at.solve(at.identity(bases), at.outer([at.function(height, SHORT)] * 330))
    value, bound = solution.functional(at.outer([at.function(1, SHORT)]))
    exact = (height * Fraction(0.01)) ** 330
    assert value == pytest.approx(float(exact), rel=1e-10, abs=0)
    assert abs(Fraction(value) - exact) <= bound
    assert bound < 1e-10 * value or solution.error_bound == math.inf  # ||u|| may be 1e330


@pytest.mark.parametrize("count", [323, 330])
def test_a_series_of_few_modes_among_many_short_ones(count):
    bases, (e, one) = [X, X, *[SHORT] * count], (at.function(g, X) for g in (np.exp, 1))
    f = at.series(lambda k: 0.25**k * at.outer([e, one][: k + 1]), lambda n: 3 * 0.25**n)
    A = at.identity(bases) + at.kron({0: at.factor("position", X)}, bases)
    for load in f, at.identity(bases) @ f:
        solution = at.solve(A, load, rtol=1e-6)
        assert 0 < solution.relative_error_bound <= 1e-6
        value = solution.u([0.5, 0.5, *[0.005] * count])
        assert value == pytest.approx(math.exp(0.5) * 8 / 9, rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "richardson"])
def test_a_start_may_hold_the_modes_that_a_series_brings_late(method, tmp_path):
    x = at.function(lambda x: x, X)
    f = 2 * at.series(lambda k: 0.5**k * at.outer([x] * (1 + k // 10)), lambda n: 2 * 0.5**n)
    A = at.identity([X]) + at.kron([at.factor("position", X)])
    options = {"rtol": 1e-7, "method": method}
    first = at.solve(A, f, checkpoint=tmp_path / "u.npz", **options)
    assert len(first.u.bases) > 1
    for start in {"x0": first.u}, {"checkpoint": tmp_path / "u.npz"}:
        again = at.solve(A, f, **options | start | {"rtol": 1e-8})
        assert (again.u - first.u).norm() <= again.error_bound + first.error_bound
    with pytest.raises(ValueError, match="different numbers of modes"):
        at.solve(A, at.outer([x]), x0=first.u)


def test_an_open_ended_load_under_an_operator_with_a_tree():
    factors = [[at.factor("identity", X), at.factor("position", X)]] * 3
    A = at.operator_from_core((np.ones((1, 2)), [(np.ones((2, 2, 1)), [0, 2]), 1]), factors)
    u = at.solve(A, random_load([X] * 3), rtol=1e-6).u
    point = [0.5, 0.5, 0.5, 1.0, *[0.0] * (len(u.bases) - 4)]
    assert u(point) == pytest.approx(1.5**-3, rel=1e-4)


def test_a_constant_is_not_padded_with_a_mode_of_infinite_mass():
    line, one = at.basis("hermite_functions"), at.function(1, X)
    f = at.outer([one, at.function(lambda x: np.exp(-x * x), line)])
    with pytest.raises(ValueError, match="cannot be switched on"):
        at.solve(at.identity([X, line]), f).functional(at.outer([one]))
