"""cross against closed forms, and against the black box at points that it has not seen."""

import math
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from black_boxes import (
    BOREHOLE_RANGES,
    Chebyshev,
    Cosine,
    GaussianWaves,
    Laguerre,
    Recorded,
    ValuesOnly,
    borehole,
    random_points,
    reciprocal,
    relative_error,
)

import adaptens as at
import adaptens.testing

LEGENDRE, HERMITE, ALPERT, FOURIER = map(at.basis, ["legendre", "hermite", "alpert", "fourier"])
HT = at.format("ht")


def test_the_integral_in_twenty_variables():
    f = at.cross(reciprocal, [LEGENDRE] * 20)
    u = f.approximate(rtol=1e-8)
    assert u.integral() == pytest.approx(0.0922156895, abs=1e-9)
    assert relative_error(u, reciprocal) < 1e-8
    assert max(u.ranks) <= 8


@pytest.mark.parametrize("name", ["legendre", "alpert"])
@pytest.mark.parametrize("by_solving", [False, True])
def test_the_borehole_takes_few_calls(name, by_solving):
    g, bases = Recorded(borehole), [at.basis(name, domain=ends) for ends in BOREHOLE_RANGES]
    f = at.cross(g, bases)
    u = at.solve(at.identity(bases), f, rtol=1e-4).u if by_solving else f.approximate(rtol=1e-4)
    assert relative_error(u, borehole) < 1e-4
    assert f.calls == len(g.points) <= 10_000
    assert len(np.unique(g.points, axis=0)) > 0.98 * f.calls  # but for a few that check g


def waves(x):
    return 1 / (4 + np.cos(2 * np.pi * x).sum(axis=1))


def mixed(x):
    return np.cos(x[:, 0] / 3 + x[:, 1] * x[:, 2]) + np.sin(2 * np.pi * x[:, 3]) * x[:, 0]


CASES = {
    "one variable": (lambda x: np.sqrt(x[:, 0]), [ALPERT], 1e-7),
    "hermite": (lambda x: 1 / (1 + np.exp(x @ (0.5 / np.arange(1, 7)))), [HERMITE] * 6, 1e-6),
    "fourier": (waves, [FOURIER] * 3, 1e-8),
    "kink and jump": (
        lambda x: np.abs(x[:, 0] - 0.3) * np.exp(x[:, 1] * x[:, 2]) + (x[:, 1] > 0.4),
        [ALPERT] * 3,
        1e-5,
    ),
    "haar": (reciprocal, [at.basis("alpert", order=1)] * 3, 1e-3),
    "finite corner": (reciprocal, [at.basis("finite", size=10)] * 6, 1e-8),
    "large finite": (reciprocal, [at.basis("finite", size=3000), LEGENDRE], 1e-6),
    "binary digits": (
        lambda x: np.sin(30 * (x @ 0.5 ** np.arange(1, 21)) ** 2),
        [at.basis("finite", size=2)] * 20,
        1e-8,
    ),
    "mixed": (mixed, [at.basis("finite", weights=[1, 5, 0.1]), HERMITE, ALPERT, FOURIER], 1e-6),
    "product": (reciprocal, [LEGENDRE, at.basis("product", bases=[ALPERT, LEGENDRE])], 1e-6),
    "one product": (reciprocal, [at.basis("product", bases=[LEGENDRE] * 3)], 1e-6),
    "far couplings": (
        lambda x: 1 + x[:, 0] * x[:, 9] + np.sin(x[:, 2] * x[:, 7]),
        [LEGENDRE] * 10,
        1e-9,
    ),
    "high rank": (lambda x: np.sin(60 * x[:, 0] * x[:, 1]), [LEGENDRE] * 2, 1e-8),
    "steep product": (
        lambda x: np.exp(0.2 * x.sum(axis=1)) + x[:, 0] * x[:, -1],
        [LEGENDRE] * 100,
        1e-6,
    ),
    "cosine": (waves, [Cosine()] * 2, 1e-7),
    "chebyshev": (lambda x: 1 / (4 + x.sum(axis=1)), [Chebyshev()] * 3, 1e-8),
    "laguerre": (lambda x: np.cos((x[:, 0] - 1e5) / 1e3 + x[:, 1]), [Laguerre(), LEGENDRE], 1e-8),
}


@pytest.mark.parametrize(("g", "bases", "rtol"), CASES.values(), ids=CASES)
def test_the_estimate_covers_the_error(g, bases, rtol):
    f = at.cross(g, bases)
    for tol in (1e-2, rtol):
        result = f.to_tolerance(tol * f.norm_bound(), HT)
        assert not result.guaranteed
        assert relative_error(result.tensor, g) * result.tensor.norm() <= result.error
        assert result.error <= tol * f.norm_bound()
    assert result.tensor.norm() <= f.norm_bound() <= 1.3 * result.tensor.norm()


def test_the_measured_error_is_that_of_the_tensor():
    u = at.cross(reciprocal, [LEGENDRE] * 4).approximate(rtol=1e-8)
    assert relative_error(1.001 * u, reciprocal) == pytest.approx(1e-3, rel=1e-3)


def test_a_norm_that_lies_in_the_tails():
    """Under the normal measure, points near 0 see next to nothing of this norm."""
    u = at.cross(lambda x: np.exp(x.sum(axis=1)) + 1e6, [HERMITE] * 15).approximate(rtol=1e-8)
    assert u.norm() ** 2 == pytest.approx(math.exp(30) + 2e6 * math.exp(7.5) + 1e12, rel=3e-8)


def test_functions_of_the_real_line():
    matrix = np.eye(4) + 0.2 * np.eye(4, k=1) + 0.2 * np.eye(4, k=-1)

    def g(x):
        return np.exp(-((x - 0.5) @ matrix * (x - 0.5)).sum(axis=1) / 2)

    u = at.cross(g, [GaussianWaves()] * 4).approximate(rtol=1e-7)
    assert u.norm() ** 2 == pytest.approx(np.pi**2 / np.linalg.det(matrix) ** 0.5, rel=3e-7)
    x = random_points([HERMITE] * 4, 100)
    assert np.allclose(u(x), g(x), 0, 1e-6)


def test_a_table_of_full_rank():
    table = np.random.default_rng(0).normal(size=(5, 6, 4, 7))
    bases = [at.basis("finite", size=size) for size in table.shape]
    u = at.cross(lambda x: table[tuple(x.astype(int).T)], bases).approximate(rtol=1e-10)
    assert np.allclose(u.on_grid([range(size) for size in table.shape]), table, 0, 1e-9)


def test_a_load_on_a_basis_of_another_norm():
    basis = at.basis("integrated_alpert", domain=(0, 20))
    wave, root = at.function(np.cos, basis), at.function(np.sqrt, ALPERT)
    exact = at.outer([wave, root]).approximate(rtol=1e-9)
    f = at.cross(lambda x: np.cos(x[:, 0]) * np.sqrt(x[:, 1]), [basis, ALPERT])
    assert (f.approximate(rtol=1e-6) - exact).norm() <= 1e-6 * exact.norm()


@pytest.mark.parametrize("size", [0.0, 1e-312, 1e-200, -1e300])
def test_any_scale(size):
    u = at.cross(lambda x: size * reciprocal(x), [LEGENDRE] * 3).approximate(rtol=1e-8)
    assert u([0.5, 0.25, 0.25]) == pytest.approx(size / 2, rel=1e-6, abs=0)


def test_a_mass_beyond_the_floats():
    u = at.cross(lambda x: 1 + x[:, 5], [at.basis("legendre", domain=(0, 1e20))] * 40).approximate()
    assert u.mean() == pytest.approx(5e19)


@pytest.mark.parametrize("format", ["ht", "tt", "tucker"])
def test_a_solve_is_an_estimate_that_holds(format):
    def exact(x):
        return 1 / (1 + x.sum(axis=1)) ** 2

    def g(x):  # u + the integral of u over the first variable from 0
        return exact(x) + reciprocal(x[:, 1:]) - reciprocal(x)

    bases = [LEGENDRE] * 4
    A = at.identity(bases) + at.kron({0: at.factor("volterra", LEGENDRE)}, bases)
    solution = at.solve(A, at.cross(g, bases), rtol=1e-7, format=format)
    assert solution.converged
    assert relative_error(solution.u, exact) <= solution.relative_error_bound
    assert not solution.guaranteed
    assert ["cross()" in caveat for caveat in solution.caveats] == [True]


def test_a_box_that_looks_like_zero_proves_nothing():
    def needle(x):
        return np.abs(x - 0.5).max(axis=1) < 1e-4

    f, one = at.cross(needle, [LEGENDRE] * 2), at.outer([at.function(1, LEGENDRE)] * 2)
    for rhs in (f, one + f):
        assert not at.solve(at.identity(f.bases), rhs).guaranteed


def test_arithmetic_and_functionals():
    f, one = at.cross(reciprocal, [LEGENDRE] * 2), at.outer([at.function(1, LEGENDRE)] * 2)
    integral = 3 * math.log(3) - 4 * math.log(2)
    assert (2 * f - one).approximate(rtol=1e-9).integral() == pytest.approx(2 * integral - 1)
    assert (f - f).approximate().norm() == 0
    pairing = at.solve(at.identity(f.bases), one).functional(f)
    assert abs(pairing[0] - integral) <= pairing[1]
    assert not pairing.guaranteed


def test_it_conforms():
    adaptens.testing.check_right_hand_side(
        at.cross(reciprocal, [LEGENDRE, ALPERT, at.basis("finite", size=3)])
    )


def values(f, rtol):
    return f.approximate(rtol=rtol)(random_points(f.bases, 10)).tolist()


def test_a_result_depends_on_its_tolerance_alone():
    fresh, used, shared = (at.cross(reciprocal, [LEGENDRE] * 4) for _ in range(3))
    values(used, 1e-9)
    calls, copy = used.calls, pickle.loads(pickle.dumps(used))
    assert values(fresh, 1e-5) == values(used, 1e-5) == values(copy, 1e-5)
    assert fresh.calls < calls == used.calls == copy.calls
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda rtol: values(shared, rtol), [1e-9, 1e-5, 1e-9]))
    assert results[1] == values(fresh, 1e-5)
    assert shared.calls == calls


@pytest.mark.parametrize("failure", [KeyboardInterrupt, ValueError])
def test_an_interruption_loses_nothing(failure):
    def g(x):
        if len(recorded.batches) == 12:
            raise failure("no mesh")
        return reciprocal(x)

    recorded, undisturbed = Recorded(g), at.cross(reciprocal, [LEGENDRE] * 4)
    f = at.cross(recorded, undisturbed.bases)
    with pytest.raises(failure, match=r"^no mesh$"):
        f.approximate()
    assert values(f, 1e-6) == values(undisturbed, 1e-6)
    assert f.calls <= undisturbed.calls + 4


def test_max_calls_is_kept():
    def g(x):
        return np.abs(x[:, 0] - x[:, 1])

    f = at.cross(g, [ALPERT] * 2, max_calls=5000)
    with pytest.warns(at.ConvergenceWarning, match="max_calls=5000"):
        f.approximate(rtol=1e-6)
    with pytest.warns(at.ConvergenceWarning):
        solution = at.solve(at.identity(f.bases), f, rtol=1e-6)
    assert f.calls <= 5000
    assert relative_error(solution.u, g) <= solution.relative_error_bound < 0.5
    assert "max_calls" in solution.caveats[-1]


def test_a_raised_limit_goes_on_with_the_known_values():
    f, unlimited = (at.cross(reciprocal, [LEGENDRE] * 4, max_calls=n) for n in (1500, 10**6))
    with pytest.warns(at.ConvergenceWarning, match="raise f.max_calls"):
        f.approximate(rtol=1e-8)
    with pytest.raises(at.AdaptensError, match="max_calls"):
        f.max_calls = "many"
    f.max_calls = 10**5
    assert values(f, 1e-8) == values(unlimited, 1e-8)
    assert f.calls <= unlimited.calls + 4
    assert len(f.caveats()) == 1


def test_high_ranks_take_little_memory():
    table = np.random.default_rng(0).normal(size=(150, 150))
    f = at.cross(lambda x: table[tuple(x.astype(int).T)], [at.basis("finite", size=150)] * 2)
    tracemalloc.start()
    try:
        u = f.approximate()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.allclose(u.on_grid([range(150)] * 2), table)
    assert peak < 50e6  # the slices of a core at all probes would take 81 MB


def test_noise_ends_the_sampling():
    f = at.cross(lambda x: reciprocal(x).astype(np.float32), [LEGENDRE] * 3)
    with pytest.warns(at.ConvergenceWarning):
        u = f.approximate(rtol=1e-12)
    assert relative_error(u, reciprocal) < 1e-6
    assert f.calls < 300_000  # of the million that it may take


def test_a_changed_function_is_refused():
    shift = 1.0
    f = at.cross(lambda x: shift + x[:, 0], [LEGENDRE] * 2)
    shift = 2.0
    with pytest.raises(at.AdaptensError, match="other values"):
        f.approximate()


class Bumps(ValuesOnly):
    name, domain = "test_bumps", (-math.inf, math.inf)

    def evaluate(self, indices, x):
        return np.sinc(x[:, None] - indices[:, 0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"g": np.ones((2, 2))}, "from_array"),
        ({"g": lambda x, y: x + y}, r"\(n, variables\)"),
        ({"g": lambda x: x[0] + x[1]}, "takes one point"),
        ({"g": np.sum}, r"shape \(\)"),
        ({"g": lambda x: x[:, 2]}, "IndexError"),
        ({"g": lambda x: np.log(x[:, 0] - 0.5)}, "nan at"),
        ({"g": lambda x: 1e308 * x[:, 0]}, "in size"),
        ({"g": lambda x: [[1], [1, 2]]}, "unequal lengths"),
        ({"g": lambda x: 1j * x[:, 0]}, "complex"),
        ({"bases": LEGENDRE}, "bases must be a list"),
        ({"bases": []}, "bases"),
        ({"bases": ["legendre"]}, r"bases\[0\]"),
        ({"bases": [Bumps()]}, "cannot sample"),
        ({"max_calls": 10}, "max_calls"),
    ],
)
def test_bad_input_is_refused_at_once(arguments, message):
    with pytest.raises(at.AdaptensError, match=message):
        at.cross(**{"g": reciprocal, "bases": [LEGENDRE] * 2, **arguments})


def test_too_few_calls_for_anything():
    with pytest.raises(at.AdaptensError, match="max_calls=400 is too few"):
        at.cross(reciprocal, [LEGENDRE] * 30, max_calls=400).approximate()
