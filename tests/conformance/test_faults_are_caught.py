"""Each class here has one fault, which an honest twin lacks. The kit must name it."""

import subprocess
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest

import adaptens as at
from adaptens import testing
from adaptens.testing import ConformanceError
from adaptens.toolkit import (
    Approximation,
    Bounds,
    Coefficients,
    Expansion,
    Iterate,
    Network,
    QuadratureExpansion,
    Tree,
    recompressed,
)
from adaptens.toolkit.provisional import Stability

ALPERT = at.basis("alpert", order=2)
T = at.factor("volterra", ALPERT)


class Faulty:
    """`by(fault)` is `size` if this object has that fault, and otherwise 1."""

    name = "faulty"

    def __init__(self, fault=None, size=0.5):
        self.fault, self.size_of_fault = fault, size

    def by(self, fault):
        return self.size_of_fault if fault == self.fault else 1.0


@dataclass
class Shrunk(Expansion):
    inner: Expansion
    tail: float
    values: float

    def approximate(self, tol):
        found = self.inner.approximate(tol)
        return replace(found, tail=self.tail * found.tail, values=self.values * found.values)

    def norm(self):
        return self.inner.norm()

    def coefficients(self, indices):
        return self.inner.coefficients(indices)


class Thirds(Faulty, at.Basis):
    """Polynomials of degree below 8 on each third of (0, 1): they jump at no dyadic point."""

    size = 24

    def evaluate(self, indices, x):
        degree, cell = np.divmod(indices[:, 0], 3)
        t = 3 * x[:, None] - cell
        table = np.polynomial.legendre.legvander(2 * (3 * x % 1) - 1, 7)[:, degree]
        values = np.where((t >= 0) & (t < 1), table * np.sqrt(6.0 * degree + 3), 0.0)
        values[:, indices[:, 0] == 17] *= self.by("norm")
        return values + (1 - self.by("angle")) * (indices[:, 0] == 20)

    def slopes(self, indices, frame, x):
        steps = self.evaluate(indices, x + 1e-7) - self.evaluate(indices, x - 1e-7)
        return self.by("slopes") * steps @ frame / 2e-7

    def integrals(self, indices):
        return self.by("integrals") * (indices[:, 0] < 3) / np.sqrt(3)

    def labels(self, indices):
        return [int(k * self.by("labels")) for k in indices[:, 0]]

    def expand(self, function):
        return Shrunk(
            QuadratureExpansion(self, function, self.cuts), self.by("tail"), self.by("values")
        )

    def cuts(self, count):
        return np.arange(4) / 3


class Volterra(Faulty, at.Factor):
    basis, projects = ALPERT, True

    def bounds(self):
        return Bounds(norm=self.by("norm") * 2 / np.pi, symmetric=self.fault == "symmetric")

    def apply(self, indices, frame, tol):
        found = T.apply(indices, frame, tol / self.by("tolerance"))
        frame *= self.by("writes")
        if self.fault == "misplaced":
            return Coefficients(found.indices, found.values, defect=found.tail)
        return replace(found, tail=self.by("error") * found.tail)

    def transpose(self):
        return self.by("transpose") * T.T

    def eigenvalue_floors(self, count):  # the symmetric part is half the projection on constants
        return np.where(np.arange(count) > 0, 1 - self.by("floors"), 0.0)

    def galerkin_matrix(self, indices, tol):
        section = T.galerkin_matrix(indices, tol)
        return replace(section, matrix=self.by("matrix") * section.matrix)


class Diffusion(Faulty, at.Factor):
    basis = at.basis("legendre", boundary="dirichlet")
    whole = at.factor("stiffness", basis, function=np.exp, derivative_bound=lambda n: 3.0)
    form_domain, norm_on = whole.form_domain, whole.norm_on

    def bounds(self):
        return Bounds(lower=16.0 / self.by("lower"), symmetric=True)

    def apply(self, indices, frame, tol):
        image = self.whole.apply(indices, frame, tol / self.by("tolerance"))
        drift = (1 - self.by("symmetric")) * np.roll(image.values, 1, axis=0)
        return replace(image, values=image.values + drift, defect=self.by("error") * image.defect)

    def eigenvalue_floors(self, count):
        floors = 15.0 * np.arange(1, count + 1) ** 2
        return (
            floors[::-1] if self.fault == "order" else floors / self.by("floors") ** (floors > 15)
        )

    def diagonalise(self, indices, frame, accuracy):
        space = self.whole.diagonalise(indices, frame, accuracy)
        return replace(space, values=self.by("eigenvalues") * space.values)


class Tucker(Faulty, at.TensorFormat):
    def tree(self, modes):
        return Tree.flat(modes)

    def from_network(self, network):
        return network

    def network(self, data):
        return data

    def quasi_optimality(self, modes):
        return 1.0 if self.fault == "constant" else super().quasi_optimality(modes)

    def truncate(self, data, tol, max_rank):
        data, exponent, error = super().truncate(data, tol / self.by("tolerance"), max_rank)
        return data, exponent, self.by("error") * error

    def singular_frames(self, data):
        data, pairs = super().singular_frames(data)
        return data, pairs.map(lambda pair: (pair[0], self.by("singular") * pair[1]))

    def inner(self, x, y, rows):
        return super().inner(x, y, rows) * self.by("inner")


class FullArray(Faulty, at.TensorFormat):
    """It keeps frames of its own, which the defaults of the interface must allow for."""

    def tree(self, modes):
        return Tree.flat(modes)

    def from_network(self, network):
        array = network.cores[0][..., 0]
        for frame in network.frames:
            array = np.tensordot(array, frame, (0, 1))
        return array

    def network(self, data):
        return Network(self.tree(data.ndim), [*map(np.eye, data.shape), data[..., None]])


class Threshold(Faulty, at.Coarsener):
    def select(self, contractions, counts, tol):
        keep = contractions > tol / self.by("tolerance") / np.sqrt(counts.sum())
        keep |= self.fault == "idle"
        if self.fault == "order":
            keep[contractions.argmin()] = True
        weights = 1 if self.fault == "counts" else counts
        return keep, self.by("error") * np.linalg.norm((np.sqrt(weights) * contractions)[~keep])


class Kron(Faulty, at.Operator):
    bases = (ALPERT,) * 2
    whole = at.identity(bases) - at.kron([T] * 2)

    def bounds(self):
        return Bounds(norm=self.by("norm") * 1.41, lower=0.59 / self.by("lower"))

    def apply(self, v, tol):
        found = self.whole.apply(v, tol / self.by("tolerance"))
        return Approximation(found.tensor, self.by("error") * found.error)

    def transpose(self):
        return self if self.fault == "transpose" else self.whole.T

    def kronecker_form(self, tree):
        return (self.by("form") * self.whole).kronecker_form(tree)

    def eigenvalue_floors(self, count):
        return np.array([0.59 / self.by("first"), *[0.59 / self.by("floors")] * 9])[:count]

    def stability(self):
        return Stability(least_singular=0.59 / self.by("singular"))


class Outer(Faulty, at.RightHandSide):
    bases = (ALPERT,) * 2
    whole = at.outer([at.function(np.exp, ALPERT)] * 2)

    def norm_bound(self):
        return self.by("norm") * self.whole.norm_bound()

    def to_tolerance(self, tol, format):
        found = self.whole.to_tolerance(tol / self.by("tolerance"), format)
        return Approximation(found.tensor, self.by("error") * found.error)


class FixedPoint(Faulty, at.Method):
    def iterate(self, equation, start):
        u, size = start, equation.rhs_bound()
        for _ in range(2 if self.fault == "lazy" else 70):
            r = equation.residual(u, 0.1 * size)
            size = r.bound
            bound = r.norm + r.rounding if self.fault == "uncounted" else r.bound
            yield Iterate(u, self.by("error") * bound / equation.constants.coercivity, r.norm)
            step = u + equation.constants.omega * r.tensor
            u = recompressed(step, 0.01 * size, equation.max_rank).tensor


CHECKERS = {
    Thirds: testing.check_basis,
    Volterra: testing.check_factor,
    Diffusion: testing.check_factor,
    Tucker: lambda format: testing.check_format(format, modes=[3]),
    FullArray: testing.check_format,
    Threshold: testing.check_coarsener,
    Kron: lambda operator: testing.check_operator(operator, formats=["tt"]),
    Outer: testing.check_right_hand_side,
    FixedPoint: lambda method: testing.check_method(method, formats=["tt"]),
}
FAULTS = [
    (Thirds("norm", 1 + 1e-7), "orthonormality: the members are not orthonormal"),
    (Thirds("angle", 1 + 1e-7), "orthonormality: the members are not orthonormal"),
    (Thirds("slopes"), "slopes: slopes differs"),
    (Thirds("integrals"), "integrals: integrals differs"),
    (Thirds("labels"), "labels_round_trip"),
    (Thirds("tail"), "expansion_of_smooth_function: .* understated: the true tail"),
    (Thirds("values", 1 + 1e-7), "expansion_of_jump: .* understated: the true defect"),
    (Volterra("error"), "errors_hold: .* understated"),
    (Volterra("error", 0.95), "errors_hold: .* understated"),
    (Volterra("error", 0.0), "errors_hold: .* understated"),
    (Volterra("misplaced"), "errors_hold: .* the true tail"),
    (Volterra("tolerance"), "errors_hold: a tolerance within reach"),
    (Volterra("norm", 0.99), r"bounds_hold: .* bounds\(\).norm"),
    (Volterra("symmetric"), "bounds_hold: .*symmetric is True"),
    (Volterra("transpose", 1.001), "transpose: .T is not"),
    (Volterra("writes"), "apply writes to its arguments"),
    (Volterra("matrix", 0.9), "galerkin_matrix differs"),
    (Volterra("floors", 0.99), r"floors_hold: eigenvalue_floors\(4\)\[1\] exceeds"),
    (Diffusion("floors", 0.9), r"floors_hold: eigenvalue_floors\(4\)\[1\] exceeds"),
    (Diffusion("order"), "floors_hold: .* ascending"),
    (Diffusion("error", 0.01), "errors_hold: .* understated"),
    (Diffusion("tolerance", 0.01), "errors_hold: a tolerance within reach"),
    (Diffusion("lower", 0.9), r"bounds_hold: bounds\(\).lower"),
    (Diffusion("symmetric", 0.999), "bounds_hold: .*symmetric is True"),
    (Diffusion("eigenvalues", 0.999), "eigenspace: diagonalise gives no Ritz pairs"),
    (Tucker("error"), "truncation_error_holds: .* understated"),
    (Tucker("error", 0.999), "truncation_error_holds: .* understated"),
    (Tucker("tolerance"), "truncate exceeds the tolerance"),
    (Tucker("constant"), "truncation_is_quasi_optimal"),
    (Tucker("singular", 0.999), "singular_frames: singular values are understated"),
    (Tucker("inner", 1 + 1e-9), "inner differs"),
    (Threshold("error"), "error_holds: .* understated"),
    (Threshold("error", 0.999), "error_holds: .* understated"),
    (Threshold("counts"), "error_holds: .* understated"),
    (Threshold("tolerance"), "tolerance_kept"),
    (Threshold("order"), "quasi_optimality"),
    (Threshold("idle"), "drops_what_is_negligible"),
    (Kron("error"), "errors_hold: .* understated"),
    (Kron("tolerance", 0.25), "errors_hold: a tolerance within reach"),
    (Kron("norm", 0.7), r"bounds_hold: .*bounds\(\).norm"),
    (Kron("lower", 0.7), r"bounds_hold: bounds\(\).lower"),
    (Kron("transpose"), "transpose: .T is not"),
    (Kron("form", 0.9), "kronecker_form is another operator"),
    (Kron("singular"), r"stability\(\).least_singular exceeds"),
    (Kron("first", 0.75), r"floors_hold: eigenvalue_floors\(1\)\[0\] exceeds"),
    (Kron("floors", 0.58), r"floors_hold: eigenvalue_floors\(3\)\[1\] exceeds"),
    (Outer("error"), "errors_hold: .* understated"),
    (Outer("tolerance"), "errors_hold: a tolerance within reach"),
    (Outer("norm", 0.99), "norm_bound_holds"),
    (FixedPoint("error"), "sharp_bound: .* understated"),
    (FixedPoint("error", 0.99), "sharp_bound: .* understated"),
    (FixedPoint("uncounted"), "approximations_are_counted: .* understated"),
    (FixedPoint("lazy"), "symmetric_equation: it gives up"),
]


@pytest.mark.parametrize("kind", CHECKERS)
def test_the_honest_twin_passes(kind):
    CHECKERS[kind](kind())


@pytest.mark.parametrize(
    ("subject", "message"),
    FAULTS,
    ids=[f"{type(own).__name__}-{own.fault}-{own.size_of_fault}" for own, _ in FAULTS],
)
def test_the_fault_is_named(subject, message):
    with pytest.raises(ConformanceError, match=message):
        CHECKERS[type(subject)](subject)


class InOwnNorm(at.Operator):
    """An operator with its own metric, which reports half its error."""

    def __init__(self, whole):
        self.whole, self.bases, self.open_ended = whole, whole.bases, whole.open_ended
        self.metric, self.norm_on = whole.metric, whole.norm_on
        self.preconditioner = whole.preconditioner

    def bounds(self):
        return self.whole.bounds()

    def apply(self, v, tol):
        found = self.whole.apply(v, tol)
        return replace(found, error=found.error / 2)


def test_an_understated_error_in_another_norm():
    operator, _ = at.problem("parametric_diffusion", psi=[np.sin], a0=2.0)
    with pytest.raises(ConformanceError, match=r"errors_hold: .* understated"):
        testing.check_operator(InOwnNorm(operator), formats=["tt"])


@pytest.mark.parametrize("side", [1, -1])
def test_the_measure_of_a_half_line_is_exponential(side):
    class Laguerre(Thirds):
        size, domain = None, tuple(sorted([0, side * np.inf]))

        def evaluate(self, indices, x):
            table = np.polynomial.laguerre.lagvander(side * x, indices.max())
            return self.by("norm") * table[:, indices[:, 0]]

    marker = testing.parametrize_with_checks([Laguerre()])
    (check,) = [case.values[1] for case in marker.args[1] if "orthonormality" in case.id]
    check(Laguerre())
    with pytest.raises(ConformanceError, match="not orthonormal"):
        check(Laguerre("norm", 1 + 1e-7))


def test_a_consistent_but_wrong_factor_needs_a_reference():
    def reference(rows, columns):
        return 1.0001 * (rows == columns.T)

    identity = at.factor("identity", at.basis("legendre"))
    with pytest.raises(ConformanceError, match=r"fails 1 check.*\n- matches_reference"):
        testing.check_factor(identity, reference=reference)


class Forgetful(at.Basis):
    """Legendre's on (0, length), whose options() omit the length."""

    name = "forgetful"

    def __init__(self, length=1.0):
        self.inner = at.basis("legendre", domain=(0, length))
        self.domain, self.mass = self.inner.domain, self.inner.mass

    def evaluate(self, indices, x):
        return self.inner.evaluate(indices, x)

    def integrals(self, indices):
        return self.inner.integrals(indices)

    def expand(self, function):
        return self.inner.expand(function)


def test_options_that_do_not_rebuild_the_object(monkeypatch):
    class Plugin:
        @at.hookimpl
        def adaptens_bases(self):
            return {"forgetful": Forgetful}

    monkeypatch.setattr("adaptens._registry._registry", None)
    at.register(Plugin())
    testing.check_basis(Forgetful())
    with pytest.raises(ConformanceError, match=r"name and options\(\) rebuild behaves differently"):
        testing.check_basis(Forgetful(2.0))


def test_a_given_quadrature_replaces_the_assumed_measure():
    t, weights = np.polynomial.legendre.leggauss(300)
    testing.check_basis(at.basis("legendre", domain=(-1, 1)), quadrature=(t, weights))
    with pytest.raises(ConformanceError, match="not orthonormal"):
        testing.check_basis(at.basis("legendre", domain=(-1, 1)), quadrature=(t, weights * (1 + t)))


def test_what_does_not_pickle():
    class Local(Threshold):
        pass

    with pytest.raises(ConformanceError, match="value_semantics: it does not pickle"):
        testing.check_coarsener(Local())


def test_bad_arguments():
    with pytest.raises(TypeError, match="basis must be a Basis"):
        testing.check_basis("legendre")
    with pytest.raises(ValueError, match="formats must be a list"):
        testing.check_method(FixedPoint(), formats="ht")
    with pytest.raises(TypeError, match="no option 'modes'"):
        testing.parametrize_with_checks([(ALPERT, {"modes": [2]})])
    with pytest.raises(TypeError, match="subjects holds a str"):
        testing.parametrize_with_checks(["legendre"])


def test_it_needs_neither_pytest_nor_assert_statements():
    script = """
import sys
sys.modules["pytest"] = None
import adaptens.testing

class DropsAll(adaptens.Coarsener):
    name = "drops_all"
    def select(self, contractions, counts, tol):
        return contractions < 0, 0.0

try:
    adaptens.testing.check_coarsener(DropsAll())
except AssertionError as error:
    print(error)
"""
    run = subprocess.run([sys.executable, "-O", "-c", script], capture_output=True, text=True)
    assert "the error is understated" in run.stdout, run.stderr
