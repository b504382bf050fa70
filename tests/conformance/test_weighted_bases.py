"""A basis that gives its values, its cuts and a weight gets expansions and "multiply"."""

import pickle

import numpy as np
import pytest
from scipy import integrate, special

import adaptens as at
from adaptens import testing
from adaptens.toolkit import ArgumentError, QuadratureExpansion, UserFunction
from adaptens.toolkit.provisional import Weight


class Jacobi(at.Basis):
    """Under the probability measure proportional to (1 - x)^a (1 + x)^b."""

    name, domain = "jacobi", (-1.0, 1.0)

    def __init__(self, a, b, weight=None, size=None):
        self.a, self.b, self.size = a, b, size
        self.weight = weight or Weight(left=b, right=a)

    def options(self):
        return {"a": self.a, "b": self.b, "size": self.size}

    def evaluate(self, indices, x):
        k, a, b = indices[:, 0], self.a, self.b
        squares = special.binom(k + a, k) * special.binom(k + b, k) / special.binom(k + a + b, k)
        squares *= (a + b + 1) / (2 * k + a + b + 1)
        return special.eval_jacobi(k, a, b, x[:, None]) / np.sqrt(squares)

    def integrals(self, indices):
        return 1.0 * (indices[:, 0] == 0)

    def expand(self, function):
        return QuadratureExpansion(self, function, self.cuts, 32, weight=self.weight)

    def cuts(self, count):
        return np.cos(np.linspace(np.pi, 0, count // 7 + 2))

    def rule(self):
        x, weights = special.roots_jacobi(120, self.a, self.b)
        return x, weights / weights.sum()

    def mean_above(self, g, start):
        """The integral of g over x > start, by QUADPACK."""
        mass = 2 ** (self.a + self.b + 1) * special.beta(self.a + 1, self.b + 1)
        options = {"weight": "alg", "wvar": (0, self.a), "epsabs": 1e-13, "limit": 200}
        return integrate.quad(lambda x: g(x) * (1 + x) ** self.b, start, 1, **options)[0] / mass

    def member(self, k):
        return lambda x: self.evaluate(np.array([[k]]), np.array([x]))[0, 0]


def one_minus(x):
    return 1 - x


SINGULAR = Jacobi(-0.7, 1.5)
BASES = [
    SINGULAR,
    Jacobi(1, 2),
    Jacobi(1, 2, Weight(left=2, smooth=one_minus)),
    Jacobi(0, 0, size=9),
]


@pytest.mark.parametrize("basis", BASES, ids=["singular", "whole", "smooth", "finite"])
def test_the_basis_and_its_multiplier_conform(basis):
    x, weights = basis.rule()
    testing.check_basis(basis, quadrature=(x, weights))

    def reference(rows, columns):
        return basis.evaluate(rows, x).T * (weights * np.exp(x)) @ basis.evaluate(columns, x)

    multiplier = at.factor("multiply", basis, function=np.exp)
    testing.check_factor(multiplier, reference=reference)
    assert multiplier.bounds().guaranteed


def test_the_errors_of_a_jump_are_true_and_sharp():
    def step(x):
        return np.where(x * x * x > 0.1, 1.0, 0.0)

    basis, start = SINGULAR, 0.1 ** (1 / 3)
    expanded = basis.expand(UserFunction(step)).approximate(0.0)
    image = at.factor("multiply", basis, function=step).apply(np.array([[3]]), np.ones((1, 1)), 0)
    for result, v in ((expanded, basis.member(0)), (image, basis.member(3))):
        members = map(basis.member, result.indices[:, 0])
        exact = np.array([basis.mean_above(lambda x: v(x) * p(x), start) for p in members])  # noqa: B023
        tail = np.sqrt(basis.mean_above(lambda x: v(x) ** 2, start) - exact @ exact)  # noqa: B023
        assert result.guaranteed
        assert np.linalg.norm(result.values.ravel() - exact) <= result.defect + 1e-11
        assert tail - 1e-10 <= result.tail <= 1.001 * tail


def test_a_root_at_the_singular_end():
    expansion = SINGULAR.expand(UserFunction(lambda x: np.sqrt(1 - x)))
    result = expansion.approximate(0.0)
    mean = np.sqrt(2) * special.beta(0.8, 2.5) / special.beta(0.3, 2.5)
    assert abs(result.values[0] - mean) <= result.defect + 1e-14 <= 1e-6


def test_a_solve_meets_its_closed_form():
    basis = Jacobi(0.5, 1)
    a = at.factor("multiply", basis, function=lambda x: 2 + x)
    solution = at.solve(at.kronsum([a, a]), at.outer([at.function(np.exp, basis)] * 2), rtol=1e-7)
    x, weights = basis.rule()
    points = np.stack(np.meshgrid(x, x), axis=-1).reshape(-1, 2)
    total = points.sum(axis=1)
    errors = solution.u(points) - np.exp(total) / (4 + total)
    error = np.sqrt(np.kron(weights, weights) @ errors**2)
    assert solution.converged
    assert solution.guaranteed
    assert solution.error_bound / 100 <= error <= solution.error_bound


def test_multiply_on_a_product_is_proved():
    part = Jacobi(1, 2)
    basis = at.basis("product", bases=[part, part])
    multiplier = at.factor("multiply", basis, function=lambda x, y: np.exp(x * y / 4))
    image = multiplier.apply(basis.first(1), np.ones((1, 1)), 1e-6)
    x, weights = part.rule()
    members = part.evaluate(part.first(20), x) * weights[:, None]
    errors = members.T @ np.exp(np.outer(x, x) / 4) @ members
    errors[tuple(image.indices.T)] -= image.values[:, 0]
    assert image.guaranteed
    assert np.linalg.norm(errors) <= image.error <= 1e-6


def test_a_sampled_function_is_an_estimate():
    def hidden(x):
        return np.array([float(t) for t in x]) + 2

    multiplier = pickle.loads(pickle.dumps(at.factor("multiply", Jacobi(1, 2), function=hidden)))
    assert not multiplier.apply(np.array([[0]]), np.ones((1, 1)), 1e-3).guaranteed
    assert "only sampled" in multiplier.caveats()[0]


def test_members_beyond_max_count():
    multiplier, one = at.factor("multiply", Jacobi(0, 0), function=lambda x: x), np.ones((1, 1))
    image = multiplier.apply(np.array([[40]]), one, 1e-9)
    assert image.indices.ravel().tolist() == [39, 41]
    assert np.isclose(image.values[0, 0], 40 / np.sqrt(4 * 40**2 - 1), rtol=1e-12)
    with pytest.raises(ArgumentError, match="first 256 members only"):
        multiplier.apply(np.array([[256]]), one, 1e-9)


@pytest.mark.parametrize("weight", [Weight(), Weight(left=1, right=2)], ids=["none", "swapped"])
def test_a_wrong_weight_is_refused(weight):
    with pytest.raises(ArgumentError, match="not orthonormal under the measure"):
        at.function(np.exp, Jacobi(1, 2, weight))


def test_bad_arguments():
    with pytest.raises(ArgumentError, match="left must be above -1"):
        Weight(left=-1)
    with pytest.raises(TypeError, match="weight must be a Weight"):
        at.function(np.exp, Jacobi(1, 2, one_minus))
    with pytest.raises(ArgumentError, match="smooth of the weight must be positive"):
        at.function(np.exp, Jacobi(0, 0, Weight(smooth=np.sin)))


def test_a_basis_with_another_expansion_is_told_what_to_do():
    class Delegating(Jacobi):
        def expand(self, function):
            return at.basis("legendre", domain=(-1, 1), measure="probability").expand(function)

    with pytest.raises(ArgumentError, match="returns a QuadratureExpansion"):
        at.factor("multiply", Delegating(0, 0), function=np.exp)
