"""Cancellation and extreme scales, where an error is easily made and not counted."""

import math
import warnings
from fractions import Fraction

import numpy as np
import pytest
from callables import opaque
from true_errors import full

import adaptens as at

PAIR = at.basis("finite", size=2)
BIG = 2.0**24


def matrix(entries):
    return at.factor("matrix", PAIR, matrix=entries)


def solve(*problem, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", at.ConvergenceWarning)
        return at.solve(*problem, **{"maxiter": 40, **options})


def averaging(n, d, weight, dense):
    """I - weight * (the mean over all points), whose coefficient n^-d is tiny; and a constant."""
    core = np.zeros((2, n, n, 2))
    core[0, :, :, 0], core[1, :, :, 1] = np.eye(n), 1 / n
    cores = [np.tensordot([[1, -weight]], core, 1), *[core] * (d - 2), core @ np.ones((2, 1))]
    if dense:  # another gauge, in which every path has a weight
        turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
        cores = [c @ turn if k < d - 1 else c for k, c in enumerate(cores)]
        cores = [np.tensordot(turn.T, c, 1) if k else c for k, c in enumerate(cores)]
    return at.operator_from_tt_cores(cores), at.from_tt_cores([np.full((1, n, 1), n**-0.5)] * d)


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize(("n", "d", "format"), [(10, 16, at.format("ht")), (60, 9, "tucker")])
def test_a_core_keeps_its_small_coefficients_on_another_tree(n, d, format, dense):
    A, f = averaging(n, d, 0.5, dense)
    image = A.apply(f.to(format), 0.0)
    assert (image.tensor - 0.5 * f).norm() <= image.error + 1e-12


def test_a_coefficient_below_the_floats_still_counts_in_lambda():
    A, _ = averaging(10, 330, 0.99, dense=False)
    assert 0 < A.bounds().lower <= 0.01


def test_a_norm_below_the_floats_gives_no_lower_bound():
    assert (1e300 * at.kron([matrix(1e-3 * np.eye(2))] * 110)).bounds().lower <= 1e-30


def test_a_tiny_skew_part_is_seen():
    cores = [
        1e-170 * np.array([[1, 0.9], [-0.9, 1]]).reshape(1, 2, 2, 1),
        np.eye(2).reshape(1, 2, 2, 1),
    ]
    assert not at.operator_from_tt_cores(cores).bounds().symmetric


@pytest.mark.parametrize("seed", range(4))
def test_terms_that_cancel(seed):
    rng = np.random.default_rng(seed)
    values, (x, y) = rng.normal(size=(2, 2)), rng.integers(1, 4, size=(2, 2, 2)).astype(float)
    f, identity = at.outer([at.function(own, PAIR) for own in values]), at.identity([PAIR] * 2)
    terms = identity + BIG * (
        at.kron([matrix(3 * x), matrix(y)]) - at.kron([matrix(x), matrix(3 * y)])
    )
    first = np.stack([np.eye(2), BIG * (x + y), -BIG * x, -BIG * y], axis=-1)[None]
    cores = at.operator_from_tt_cores([first, np.stack([np.eye(2), y, y, y])[..., None]])
    for solution in (
        solve(terms, f, rtol=1e-10, spectral_bounds=(1, 1)),
        solve(cores, f, rtol=1e-10),
        solve(identity, terms @ f, rtol=1e-12),
        solve(identity, cores @ f, rtol=1e-12),
    ):
        assert np.linalg.norm(full(solution.u) - np.kron(*values)) <= solution.error_bound < 1e-3


def test_factors_that_cancel():
    basis = at.basis("legendre")
    shifted = at.factor("multiply", basis, function=1e8 + 1) - 1e8 * at.factor("identity", basis)
    f = at.outer([at.function(lambda x: 1.7 + 0.3 * x, basis)]).approximate(rtol=1e-14)
    solution = solve(at.kron([shifted]), f, rtol=1e-11)
    assert (solution.u - f).norm() <= solution.error_bound


def test_a_series_that_cancels():
    terms = [Fraction(-25) ** k / math.factorial(k) for k in range(200)]
    identity, f = at.identity([PAIR]), at.from_tt_cores([np.array([0.3, 0.7]).reshape(1, 2, 1)])
    exponential = at.series(
        lambda k: float(terms[k]) * identity,
        lambda n: 1.01 * abs(float(sum(terms[n:]))) + 0.5**n * 1e-30,
    )
    solution = solve(identity, exponential @ f, atol=1e-14)
    assert (solution.u - math.exp(-25) * f).norm() <= solution.error_bound


def test_a_late_term_may_be_skew():
    identity, turn = at.identity([PAIR]), at.kron([matrix([[0, 1], [-1, 0]])])
    late = at.series(lambda k: 0.99 * turn if k == 70 else 0 * identity, lambda n: 0.99 * (n <= 70))
    assert (identity + late @ late).bounds().lower <= 1 - 0.99**2


def test_a_series_cannot_switch_on_a_mode_of_another_mass():
    one = at.function(1, PAIR)
    with pytest.raises(ValueError, match="mass"):
        at.series(lambda k: 0.1**k * at.outer([one] * (k + 1)), lambda n: 9 * 0.2**n).approximate()


def test_a_sampled_weight_makes_a_functional_an_estimate():
    basis = at.basis("legendre")
    one = at.outer([at.function(1, basis)])
    solution = at.solve(at.identity([basis]), one)
    assert solution.functional(one).guaranteed
    sampled = solution.functional(at.outer([at.function(opaque(np.exp), basis)]))
    assert not sampled.guaranteed
    assert abs(sampled[0] - (math.e - 1)) <= sampled[1]
