"""Expansions and factors in Alpert's basis."""

import time
from fractions import Fraction

import numpy as np

import adaptens as at
from adaptens.toolkit import UserFunction


def cut_cosine(frequency, end):
    def values(x):
        return np.where(x < float(end), np.cos(frequency * x), 0)

    return UserFunction(values, [end], lambda n: frequency**n)


class Expansions:
    def setup(self):
        self.basis = at.basis("alpert")
        self.kept = self.basis.expand(cut_cosine(20.0, Fraction(1, 3)))
        found = self.kept.approximate(1e-9)
        self.values = self.basis.synthesis(found.indices, found.values[:, None])
        self.x = np.random.default_rng(0).random(10**6)
        self.values(self.x[:1])

    def time_128_functions_with_their_own_breaks(self):
        for j in range(128):
            expansion = self.basis.expand(cut_cosine(1.5, Fraction(100 + j, 301)))
            for tol in np.geomspace(1e-2, 1e-9, 6).tolist():
                expansion.approximate(tol)

    def time_repeated_call(self):
        self.kept.approximate(1e-9)

    def time_a_million_values(self):
        self.values(self.x)


FACTORS = {
    "volterra": ("alpert", {}),
    "multiply": ("alpert", {"function": np.exp, "derivative_bound": lambda n: 3.0}),
    "kernel": ("alpert", {"kernel": lambda x, y: np.exp(-np.abs(x - y))}),
    "stiffness": (
        "integrated_alpert",
        {"function": lambda x: np.cos(50 * np.pi * x), "derivative_bound": lambda n: 158.0**n},
    ),
}


class Factors:
    params = (tuple(FACTORS), (2, 60))
    param_names = ("factor", "rank")

    def setup(self, name, rank):
        self.basis = at.basis(FACTORS[name][0])
        self.factor = at.factor(name, self.basis, **FACTORS[name][1])
        self.indices = self.basis.first(300)
        levels = self.basis.positions(self.indices)[1]
        self.frame = np.random.default_rng(0).normal(size=(300, rank)) * 0.05 ** levels[:, None]
        self.tol = 1e-7 * np.linalg.norm(self.frame)
        self.time_apply(name, rank)

    def time_apply(self, name, rank):
        self.factor.apply(self.indices, self.frame, self.tol)

    def time_construct(self, name, rank):
        at.factor(name, self.basis, **FACTORS[name][1]).bounds()


KERNELS = {"abel": lambda t: abs(t) ** -0.5, "narrow": lambda t: 1000 * np.exp(-2000 * abs(t))}


class Convolutions:
    """The cost should grow about linearly with the number of wavelets."""

    params = (("abel", "narrow"), (1024, 8192, 65536))
    param_names = ("kernel", "wavelets")

    def setup(self, name, count):
        basis = at.basis("alpert")
        self.factor = at.factor("convolution", basis, kernel=KERNELS[name])
        self.indices = basis.first(count)
        self.frame = np.random.default_rng(0).normal(size=(count, 1)) / np.sqrt(count)
        self.time_apply(name, count)

    def time_apply(self, name, count):
        self.factor.apply(self.indices, self.frame, 1e-4)

    def track_microseconds_a_wavelet(self, name, count):
        start = time.process_time()
        self.time_apply(name, count)
        return 1e6 * (time.process_time() - start) / count
