"""Each spectral basis and factor on its own."""

import numpy as np
from scipy import sparse

import adaptens as at
from adaptens.toolkit import UserFunction


def _basis(name):
    if name == "product":
        return at.basis(name, bases=[at.basis("legendre")] * 2)
    return at.basis(name, size=100_000) if name == "finite" else at.basis(name)


def _wave(*x):
    return np.cos(2 * np.pi * sum(x))


def _wave_bound(n):
    return (2 * np.pi) ** n


def _frame(basis, count, columns):
    decay = 0.9 ** np.arange(count)[:, None]
    return basis.first(count), decay * np.random.default_rng(0).normal(size=(count, columns))


class Bases:
    params = ("legendre", "fourier", "hermite", "finite", "product")
    param_names = ("basis",)

    def setup(self, name):
        self.basis = _basis(name)
        self.indices, self.frame = _frame(self.basis, 100, 8)
        x = np.random.default_rng(1).random((10_000, 2))
        self.x = {"product": x, "finite": np.floor(100 * x[:, 0])}.get(name, x[:, 0].copy())
        self.time_expand(name)

    def time_expand(self, name):
        self.basis.expand(UserFunction(_wave, derivative_bound=_wave_bound)).approximate(1e-12)

    def time_synthesis(self, name):
        self.basis.synthesis(self.indices, self.frame)(self.x)

    def time_products(self, name):
        self.basis.products(self.indices, self.frame, self.frame)


class Factors:
    params = (
        "multiply legendre",
        "multiply fourier",
        "multiply hermite",
        "multiply finite",
        "multiply product",
        "volterra legendre",
        "volterra fourier",
        "diagonal hermite",
    )
    param_names = ("factor",)

    def setup(self, case):
        name, basis = case.split()[0], _basis(case.split()[1])
        options = {
            "multiply": {"function": _wave, "derivative_bound": _wave_bound},
            "volterra": {},
            "diagonal": {"values": float},
        }[name]
        self.factor = at.factor(name, basis, **options)
        self.indices, self.frame = _frame(basis, 60, 8)
        self.time_apply(case)

    def time_apply(self, case):
        self.factor.apply(self.indices, self.frame, 1e-10)


class MultiplyByTheVariable:
    params = (4, 800)
    param_names = ("degrees",)

    def setup(self, count):
        basis = at.basis("legendre", domain=(-1, 1), measure="probability")
        self.factor = at.factor(
            "multiply", basis, function=lambda y: y, derivative_bound=lambda n: float(n < 2)
        )
        self.indices, self.frame = _frame(basis, count, 4)
        self.time_apply(count)

    def time_apply(self, count):
        self.factor.apply(self.indices, self.frame, 0.0)


class SparseMatrix:
    def setup(self):
        n = 10_000
        self.basis = at.basis("finite", size=n)
        self.matrix = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
        self.factor = at.factor("matrix", self.basis, matrix=self.matrix)
        self.indices, self.frame = self.basis.first(n), np.ones((n, 1))
        self.time_diagonalise()

    def time_bounds(self):
        at.factor("matrix", self.basis, matrix=self.matrix).bounds()

    def time_apply(self):
        self.factor.apply(self.indices, self.frame, 0.0)

    def time_diagonalise(self):
        self.factor.diagonalise(self.indices, self.frame, 1e-9)
