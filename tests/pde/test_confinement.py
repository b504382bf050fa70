"""Which variables of the real line have ||x u|| in their norm."""

import math

import numpy as np

import adaptens as at

BASIS = at.basis("hermite_functions")
K, X, ONE, D = (
    at.factor(name, BASIS) for name in ("stiffness", "position", "identity", "derivative")
)


def test_a_potential_that_vanishes_on_the_axes_confines_no_variable():
    A = at.kronsum([K, K]) + at.kron([X @ X, X @ X])
    f = at.outer([at.function(lambda x: np.exp(-x * x), BASIS)] * 2)
    solution = at.solve(A, f, rtol=0.1, spectral_bounds=(0.5, math.inf))  # lambda is 0.6008
    assert (solution.error_norm, solution.guaranteed) == ("H1", True)


def test_such_a_term_does_not_free_a_variable_that_is_confined():
    A = at.kronsum([K + X @ X, K + ONE])
    assert (A + 1e-6 * at.kron([X @ X, X @ X])).metric().name == A.metric().name != "H1"


def test_a_constant_drift_that_is_given_as_a_multiplier_costs_nothing():
    drift = at.factor("multiply", BASIS, function=3) @ D
    assert at.kron([K + ONE + drift]).bounds().lower > 0.8


def test_the_energy_norm_names_its_confinement():
    P = at.problem("poisson", d=1, reaction=1)[0]
    A = P + at.kron({1: K + X @ X}, [*P.bases, BASIS])
    assert A.metric().name == "energy with ||x u||"
