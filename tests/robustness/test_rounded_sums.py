"""The rounding of a sum of tensors, where an operator magnifies it or nothing else is left."""

import math

import numpy as np
import pytest
from solve_cases import quietly

import adaptens as at

CIRCLE = at.basis("fourier")
IDENTITY = at.identity([CIRCLE])
K = at.kron([at.factor("stiffness", CIRCLE)]) + IDENTITY


def tensor(g):
    return at.outer([at.function(g, CIRCLE)]).approximate(rtol=1e-10)


def last_coefficient(v):
    return v.tt_cores()[0].ravel()[-1]


@pytest.mark.parametrize("is_formed", [False, True])
@pytest.mark.parametrize("frequency", [30, 400])
def test_derivatives_magnify_the_rounding_of_a_sum(frequency, is_formed):
    wave = tensor(lambda x: np.cos(2 * np.pi * frequency * x))
    total = 1e-9 * wave + tensor(1)
    if is_formed:
        total.norm()
    solution = quietly(IDENTITY, K @ total, rtol=1e-12)
    exact = (1 + (2 * np.pi * frequency) ** 2) * 1e-9 * last_coefficient(wave)
    assert abs(last_coefficient(solution.u) - exact) <= solution.error_bound
    assert solution.error_bound < (1e-7 if is_formed else 1e-12)


def rounded_to_zero():
    """It stands for 1e-17 times the first unit vector."""
    a, b, c = (at.from_array(np.array([1.0, 0])) for _ in range(3))
    total = a + 1e-17 * b - c
    assert not total.norm()
    return total


def test_a_source_that_was_rounded_to_zero():
    f = rounded_to_zero()
    with pytest.warns(at.ConvergenceWarning):
        (state,) = at.evolve(at.identity(f.bases), 0, [1.0], f=f, atol=1e-20)
    assert (1 - 1 / math.e) * 1e-17 <= state.error_bound < 1e-12


def test_a_tensor_that_has_absorbed_such_a_sum_does_not_cancel_its_former_self():
    v = at.from_array(np.array([0, 1.0]))
    total = v + rounded_to_zero()
    total.norm()
    assert 1e-17 <= quietly(at.identity(v.bases), total - v).error_bound < 1e-12
    assert at.solve(at.identity(v.bases), total - total).error_bound == 0


@pytest.mark.parametrize("format", ["tt", "tucker"])
def test_derivatives_act_before_the_format_changes(format):
    waves = [at.function(lambda x, k=k: np.cos(2 * np.pi * k * x), CIRCLE) for k in (0, 1, 2, 400)]
    laplacian, rng = at.kronsum([at.factor("stiffness", CIRCLE)] * 4), np.random.default_rng(0)

    def product(choices):
        return at.outer([waves[k] for k in rng.choice(choices, 4)]).approximate(rtol=1e-10)

    for _ in range(12):  # the rounding falls on a rough member only now and then
        terms = [1e-7 * product([0, 3]), 1e-7 * product([0, 3]), product(3), product(3)]
        image, identity = laplacian @ sum(terms).recompress(rtol=1e-14), at.identity([CIRCLE] * 4)
        own, other = (quietly(identity, image, rtol=1e-12, format=name) for name in ("ht", format))
        assert (own.u - other.u.to("ht")).norm() <= own.error_bound + other.error_bound < 1e-9


@pytest.mark.parametrize("time", [0.1 * k for k in range(1, 11)])
def test_a_source_whose_weights_nearly_cancel_survives_any_length_of_step(time):
    basis = at.basis("finite", size=1)
    g = at.outer([at.function(1, basis)])
    with pytest.warns(at.ConvergenceWarning):
        (state,) = at.evolve(2 * at.identity([basis]), 0, [time], f=(9e15 + 1) * g - 9e15 * g)
    assert abs(state.u([0]) + math.expm1(-2 * time) / 2) <= state.error_bound
