"""A product basis must not take its guess for the measure of a third party's part."""

import numpy as np
import pytest
from scipy.special import eval_legendre
from solve_cases import quietly

import adaptens as at
from adaptens.toolkit import QuadratureExpansion
from adaptens.toolkit.provisional import ListedExpansion, Weight


class DiscreteCosines(at.Basis):
    """On four points, at all of which each member has a value."""

    name, size, mass = "dct", 4, 4.0

    def __init__(self, step=1.0):
        self.points, self.domain = step * np.arange(4), (0.0, 3 * step)

    def options(self):
        return {"step": self.points[1]}

    def contains(self, x):
        return np.isin(x, self.points)

    def evaluate(self, indices, x):
        k = indices[:, 0]
        return np.cos(np.pi * np.outer(x / self.points[1] + 0.5, k) / 4) * np.sqrt(
            (2 - (k == 0)) / 4
        )

    def integrals(self, indices):
        return 2.0 * (indices[:, 0] == 0)

    def expand(self, function):
        values = function(self.points) if function.values is None else function.values
        return ListedExpansion(self.first(4), self.evaluate(self.first(4), self.points).T @ values)


class Spiked(at.Basis):
    """Legendre's polynomials, and the indicator of (0, 1e-40), if that has a mass."""

    name = "spiked"

    def __init__(self, spike):
        self.spike = spike

    def options(self):
        return {"spike": self.spike}

    def evaluate(self, indices, x):
        k, x = indices[:, 0] - bool(self.spike), x[:, None]
        polynomials = eval_legendre(abs(k), 2 * x - 1) * np.sqrt(abs(2 * k + 1) / (1 - self.spike))
        if not self.spike:
            return polynomials
        return np.where(k < 0, (x < 1e-40) / self.spike**0.5, (x >= 1e-40) * polynomials)

    def integrals(self, indices):
        k = indices[:, 0] - bool(self.spike)
        return np.sqrt(self.spike * (k < 0) + (1 - self.spike) * (k == 0))

    def expand(self, function):
        def cuts(count):
            return np.r_[1e-40, (1 - np.cos(np.linspace(0, np.pi, count // 7 + 2))) / 2]

        weight = Weight(smooth=lambda x: np.where(x < 1e-40, self.spike * 1e40, 1 - self.spike))
        return QuadratureExpansion(self, function, cuts, 64, weight=weight if self.spike else None)


def projected(g, part, rtol):
    basis = at.basis("product", bases=[part, at.basis("legendre")])
    return quietly(at.identity([basis]), at.outer([at.function(g, basis)]), rtol=rtol)


def test_a_discrete_part_whose_members_are_no_indicators():
    solution = projected(lambda k, y: np.exp(k * y), DiscreteCosines(), 1e-8)
    t, weights = np.polynomial.legendre.leggauss(30)
    points = np.array([(k, y) for k in range(4) for y in (t + 1) / 2])
    errors = solution.u(points) - np.exp(points.prod(axis=1))
    assert solution.guaranteed
    assert np.sqrt(np.tile(weights / 2, 4) @ errors**2) <= solution.error_bound < 1e-6


def test_a_discrete_part_on_other_points_is_refused():
    with pytest.raises(ValueError, match="must have the points 0, 1"):
        projected(lambda k, y: k * y, DiscreteCosines(2.0), 1e-8)


def test_a_measure_that_has_the_moments_of_the_uniform_one():
    solution = projected(lambda x, y: 1 + 1e3 * y * (x < 1e-40), Spiked(1e-13), 1e-6)
    y = (np.arange(100) + 0.5) / 100
    errors = solution.u(np.c_[np.full(100, 5e-41), y]) - 1 - 1e3 * y
    assert not solution.guaranteed or np.sqrt(1e-13 * np.mean(errors**2)) <= solution.error_bound


@pytest.mark.parametrize("spike", [0.0, 1e-13])
def test_an_error_that_is_small_only_in_the_mean_is_proved_without_a_weight(spike):
    basis = at.basis("product", bases=[Spiked(spike), at.basis("hermite")])
    f = at.outer([at.function(lambda x, y: x + np.exp(2 * y), basis)])
    assert quietly(at.identity([basis]), f, rtol=1e-3).guaranteed == (not spike)
