"""Right-hand sides that come from many steps of arithmetic, and series that start oddly."""

import math
from fractions import Fraction
from functools import reduce
from operator import matmul

import numpy as np
import pytest
from rationals import exact, exact_error
from solve_cases import METHODS, quietly

import adaptens as at

POINT, LEGENDRE = at.basis("finite", size=1), at.basis("legendre")
IDENTITY, ONE = at.identity([POINT]), at.outer([at.function(1, POINT)])
GROWTH = 1 + 2.0**-52  # 1.4 times it is rounded down, again and again


class Foreign(at.RightHandSide):
    bases = (POINT,)

    def norm_bound(self):
        return 1.0

    def to_tolerance(self, tol, format):
        return ONE.to_tolerance(tol, format)


KINDS = {
    "function": lambda: at.function(1, POINT),
    "outer": lambda: ONE,
    "tensor": ONE.approximate,
    "sum": lambda: ONE / 2 + ONE.approximate() / 2,
    "image": lambda: IDENTITY @ ONE,
    "series": lambda: at.series(lambda k: (k == 0) * ONE, lambda n: float(n == 0)),
    "foreign": Foreign,
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("divides", [False, True])
def test_repeated_scaling_loses_nothing(kind, divides):
    g = 1.4 * KINDS[kind]()
    for _ in range(1000):
        g = g / (1 - 2.0**-53) if divides else GROWTH * g
    step = 1 / Fraction(1 - 2.0**-53) if divides else Fraction(GROWTH)
    solution = at.solve(IDENTITY, at.outer([g]) if kind == "function" else g, rtol=1e-13)
    assert exact_error(solution.u, Fraction(1.4) * step**1000) <= solution.error_bound


def test_repeated_sums_of_one_tensor_lose_nothing():
    g = u = ONE.approximate()
    for _ in range(1000):
        g = g + 1e-16 * u
        g.norm()  # forms the sum
    solution = at.solve(IDENTITY, g, rtol=1e-13)
    assert exact_error(solution.u, 1 + 1000 * Fraction(1e-16)) <= solution.error_bound


@pytest.mark.parametrize("format", ["ht", "tucker"])
def test_repeated_sums_of_other_tensors_are_counted(format):
    g = ONE.approximate(format=format)
    for _ in range(1000):
        g = g + 1e-16 * ONE.approximate(format=format)
        g.norm()
    solution = quietly(IDENTITY, g, rtol=1e-13)
    assert exact_error(solution.u, 1 + 1000 * Fraction(1e-16)) <= solution.error_bound < 1e-11
    assert solution.u.norm_bound() == solution.u.norm()


def test_a_few_sums_cost_no_accuracy():
    g = ONE.approximate()
    for _ in range(4):
        g = g + ONE.approximate()
        g.norm()
    assert g.norm_bound() == pytest.approx(5, rel=1e-14)


@pytest.mark.parametrize("chain", ["images", "product"])
def test_repeated_applications_are_counted(chain):
    shrink, g = 1 - 2.0**-53, at.outer([at.function([1.1], POINT)])
    A = at.operator_from_core(np.array([shrink]), [[at.factor("identity", POINT)]])
    if chain == "images":
        g = reduce(lambda g, A: A @ g, [A] * 200, g)
    else:
        g = reduce(matmul, [A] * 200) @ g
    solution = quietly(IDENTITY, g, rtol=1e-14)
    u = exact([1.1]) * Fraction(shrink) ** 200
    assert exact_error(solution.u, u) <= solution.error_bound < 1e-11


@pytest.mark.parametrize("start", [2, 3, 10])
def test_a_tail_that_is_infinite_at_first(start):
    def tail(n):
        return math.inf if n < start else 2 * 0.5**n

    f, A = at.series(lambda k: 0.5**k * ONE, tail), at.series(lambda k: 0.5**k * IDENTITY, tail)
    for problem, u in [((IDENTITY, f), 2), ((IDENTITY, ONE + 0 * f), 1), ((A, ONE), 0.5)]:
        solution = at.solve(*problem)
        assert solution.guaranteed
        assert abs(solution.u.integral() - u) <= solution.error_bound < 1e-5
    assert f.approximate().integral() == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start", [5, 10, 20])
@pytest.mark.parametrize("basis", [POINT, LEGENDRE])
def test_a_series_whose_first_terms_are_zero(basis, start, method):
    one = at.outer([at.function(1, basis)] * 2)
    f = at.series(lambda k: (k >= start) * 0.5**k * one, lambda n: 2 * 0.5**n)
    solution = at.solve(at.identity(f.bases), f, method=method)
    assert abs(solution.u.integral() - 2 * 0.5**start) <= solution.error_bound


def test_a_loop_that_doubles_its_expression_is_warned_of():
    A = at.operator_from_tt_cores([np.array([[2.0, 1], [0, 3]]).reshape(1, 2, 2, 1)] * 2)

    def after_steps(g, shortened=lambda g: g):
        for _ in range(13):
            g = shortened(g - 0.01 * (A @ g))
        return g

    f = at.outer([at.function(1, basis) for basis in A.bases])
    for start in f, A:
        with pytest.warns(UserWarning, match="doubles them in each round"):
            after_steps(start)
    last = after_steps(f, lambda g: g.approximate(rtol=1e-12))
    assert last([1, 1]) == pytest.approx(0.91**13)
