"""Recording a plain callable, and proving the error of its fit."""

import numpy as np

from adaptens.toolkit import UserFunction, fit_kernel, fit_piecewise

FUNCTIONS = {
    "readme": lambda x: np.where(x < 0.9, np.cos(np.pi / 2 * x), 0),  # the target is 10 ms
    "gaussian": lambda x: np.exp(-(x**2)),
    "runge": lambda x: 1 / (1 + 25 * x**2),
    "sqrt": np.sqrt,
    "peak": lambda x: 1 + np.exp(-1e8 * (x - 0.37) ** 2),
}


class Records:
    params = tuple(FUNCTIONS)
    param_names = ("function",)

    def setup(self, name):
        self.time_fit(name)

    def time_fit(self, name):
        assert fit_piecewise(UserFunction(FUNCTIONS[name]), (0, 1)).guaranteed


class RecordsOfKernels:
    params = (1.0, 0.05)
    param_names = ("width",)

    def time_fit_of_a_gaussian(self, width):
        assert fit_kernel(lambda x, y: np.exp(-(((x - y) / width) ** 2)), (-3, 5)).guaranteed
