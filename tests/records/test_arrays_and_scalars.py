"""Callables that run on arrays, and then mean something other than on single points."""

import math

import numpy as np
import pytest
import scipy.special

import adaptens as at

LEGENDRE, FOUR = at.basis("legendre"), at.basis("finite", size=4)


def listed(g, basis):
    return at.outer([at.function(g, basis)]).approximate(rtol=1e-13)


def test_a_kernel_that_reduces_over_its_arguments():
    green = at.factor(
        "kernel",
        LEGENDRE,
        kernel=lambda x, y: np.min([x, y]) - x * y,
        derivative_bound=lambda n: float(n < 3),
    )
    f = at.outer([at.function(lambda x: np.sin(np.pi * x), LEGENDRE)])
    solution = at.solve(at.identity([LEGENDRE]) + at.kron([green]), f, rtol=1e-8)
    exact = f.approximate(rtol=1e-13) / (1 + math.pi**-2)
    assert solution.guaranteed
    assert (solution.u - exact).norm() <= solution.error_bound


def test_a_norm_of_the_arguments_on_a_product():
    square = at.basis("product", bases=[LEGENDRE] * 2)
    f = at.outer([at.function(lambda x, y: x + np.linalg.norm([x, y]) ** 2, square)])
    assert f.approximate(rtol=1e-9)([0.5, 0.25]) == pytest.approx(0.8125)


def test_a_callable_for_arrays_alone_is_never_called_point_by_point():
    sizes = []

    def g(x):
        sizes.append(len(x))
        return np.array([math.exp(t) for t in x])

    assert listed(g, LEGENDRE)([0.5]) == pytest.approx(math.exp(0.5))
    assert min(sizes) > 1


@pytest.mark.parametrize("power", [lambda k: k**10, lambda k: 3**k, lambda k: (k == 37) * k**20])
def test_integers_do_not_overflow_beside_a_table(power):
    table, hundred = np.ones(100), at.basis("finite", size=100)
    exact = np.array([float(power(k)) for k in range(100)])
    pair = at.basis("product", bases=[hundred, FOUR])
    in_one = listed(lambda k: table[k] * power(k), hundred)(np.arange(100))
    in_two = listed(lambda k, j: table[k] * power(k), pair)([[k, 1] for k in range(100)])
    for values in in_one, in_two:
        assert values == pytest.approx(exact, abs=1e-12 * exact.max())


def test_mixing_the_points_of_a_finite_basis_warns_and_keeps_its_meaning():
    with pytest.warns(UserWarning, match="np.vectorize"):
        law = listed(lambda k: (k + 1) / np.sum(k + 1), FOUR)
    assert law(np.arange(4)) == pytest.approx([0.1, 0.2, 0.3, 0.4])


@pytest.mark.filterwarnings("error")
def test_the_remedy_of_that_warning():
    g = np.vectorize(lambda k: k + np.max([k, 3 - k]))
    assert listed(g, FOUR)(np.arange(4)) == pytest.approx([3, 3, 4, 6])


@pytest.mark.parametrize(
    "g", [lambda k: k.bit_count(), lambda k: {"0": 0, "1": 1, "2": 1, "3": 2}[str(k)]]
)
def test_a_callable_that_needs_integers_gets_them(g):
    assert listed(g, FOUR)(np.arange(4)) == pytest.approx([0, 1, 1, 2])


def test_an_index_beside_a_continuous_variable_is_refused_with_its_type():
    table = np.ones(4)
    with pytest.raises(ValueError, match="of type float"):
        listed(lambda k, x: table[k] * x, at.basis("product", bases=[FOUR, LEGENDRE]))


@pytest.mark.parametrize(
    "g",
    [
        lambda x: np.select(condlist=[x < 0.5], choicelist=[3 * x], default=2),
        lambda x: np.piecewise(x, condlist=[x < 0.5], funclist=[lambda t: 3 * t, 2]),
        lambda x: np.piecewise(x, [x < 0.5], [lambda t, a, b: a * b * t, 2], 1.5, b=2),
    ],
)
def test_branches_are_recorded_in_all_of_numpys_spellings(g):
    f = at.outer([at.function(g, at.basis("alpert"))])
    assert not f.caveats()
    assert f.approximate()([0.25, 0.75]) == pytest.approx([0.75, 2])


def test_a_tail_that_overflows_far_out():
    basis = at.basis("hermite_functions", scale=16)
    g = at.function(lambda x: 1 / np.cosh(x), basis, tail=lambda r: 3 / math.cosh(r))
    assert g.norm() == pytest.approx(math.sqrt(2), rel=1e-2)
    with pytest.raises(ValueError, match="must take any number"):
        at.function(lambda x: 1 / np.cosh(x), basis, tail=lambda r: r[0])


def step(x):
    return 0 if x < 0 else 0.5


@pytest.mark.parametrize("wrap", [lambda g: g, lambda g: lambda *x: g(*x)], ids=["bare", "inner"])
def test_vectorised_code_whose_first_value_is_an_integer(wrap):
    promises = {"breaks": [0], "derivative_bound": lambda n: 0.5 * (n == 0)}
    interval, line = at.basis("alpert", domain=(-1, 1)), at.basis("hermite")
    kernel = wrap(np.vectorize(lambda x, y: step(y)))
    assert at.factor("kernel", interval, kernel=kernel, **promises).bounds().norm >= 0.5**0.5
    M = at.factor("multiply", line, function=wrap(np.vectorize(step)), **promises)
    assert M.galerkin_matrix(line.first(1), 1e-9).matrix[0, 0] == pytest.approx(0.25)


def test_vectorised_code_is_not_truncated_on_a_finite_basis():
    g = np.vectorize(lambda k: 0 if k == 0 else 1 / k)
    f = at.outer([at.function(g, at.basis("finite", size=4))]).approximate()
    assert f(np.arange(4)[:, None]) == pytest.approx([0, 1, 1 / 2, 1 / 3])


def test_a_callable_that_reuses_its_output_array():
    out = np.empty(8)
    f = at.outer([at.function(lambda k: np.exp(-k, out=out), at.basis("finite", size=8))])
    assert f.approximate()(np.arange(8)[:, None]) == pytest.approx(np.exp(-np.arange(8)))


TABLE = np.ones(6)


@pytest.mark.parametrize(
    "g",
    [
        lambda k: 1.0 * (k < 3) + 10.0 * ~(k < 3),
        lambda k: 1.0 * ((k < 2) + (k < 4)),
        lambda k: np.where(~(k < 3), 10 * TABLE[k], 1),
        lambda k: TABLE[k] * ~(abs(2 - k) % 2 == 0) + ~(0.5 * k < 1),
    ],
)
def test_masks_keep_their_meaning_on_a_finite_basis(g):
    f, k = at.outer([at.function(g, at.basis("finite", size=6))]), np.arange(6)
    assert f.approximate()(k[:, None]) == pytest.approx(g(k))


def test_masks_keep_their_meaning_in_a_callable_without_a_record():
    g = at.function(
        lambda x: np.where(~(x < 0.25), 2.0, np.asarray(0 * x, dtype=float)),
        at.basis("alpert"),
        breaks=[0.25],
        derivative_bound=lambda n: 2 * (n == 0),
    )
    assert g.norm() == pytest.approx(3**0.5)


@pytest.mark.parametrize(
    "g", [lambda k: np.exp(-50) * np.power(50, k) / scipy.special.factorial(k), np.reciprocal]
)
def test_integers_that_wrap_do_not_stand_in_for_floats_that_overflow(g):
    with pytest.raises(ValueError, match="must be finite"):
        at.function(g, at.basis("finite", size=200))


WEIGHTS = np.linspace(1, 2, 100)


@pytest.mark.parametrize(
    "g",
    [
        lambda k: WEIGHTS[k] * ((k > 5) * (k - 5)) ** 12 / 1e24,
        lambda k: WEIGHTS[k] * ((k - 5) * (k > 5)) ** 12 / 1e24,
        lambda k: WEIGHTS[k] * divmod(k, 2)[0] ** 12 / 1e20,
        lambda k: (k >> 1) ** 12 / 1e20,
        lambda k: 2 ** (k ^ (k >> 1)) / 2.0**127,
        lambda k: WEIGHTS[k] * abs(-k) ** 12 / 1e24,
    ],
)
def test_no_operator_lets_an_integer_wrap(g):
    f = at.outer([at.function(g, at.basis("finite", size=100))]).approximate(rtol=1e-13)
    assert f(np.arange(100)[:, None]) == pytest.approx([g(k) for k in range(100)], abs=1e-11)


def test_floats_may_fail_with_any_exception():
    def g(k):
        assert np.asarray(k).dtype.kind == "i"
        return WEIGHTS[k]

    assert at.function(g, at.basis("finite", size=100)).norm() == pytest.approx(
        np.hypot.reduce(WEIGHTS)
    )


def test_a_default_that_a_variable_replaces_is_warned_of():
    square = at.basis("product", bases=[at.basis("finite", size=2)] * 2)
    with pytest.warns(UserWarning, match="in place of the default of c"):
        at.function(lambda p, c=2: p + c, square)
    assert at.function(lambda p, *, c=2: c * p[:, 0], square).norm() == pytest.approx(8**0.5)


def test_integers_mix_with_floats_and_arrays_as_in_numpy():
    def g(k):
        share = np.sum(np.arange(3) < np.expand_dims(k, -1), axis=-1) + (WEIGHTS[k] < k)
        return (share + WEIGHTS[k] / (k + 1) + np.where(k > 0, 1 / k, 0)) * (k**12 / 1e24)

    f = at.outer([at.function(g, at.basis("finite", size=100))]).approximate(rtol=1e-13)
    assert f(np.arange(1, 100)[:, None]) == pytest.approx(list(map(g, range(1, 100))), abs=1e-11)
