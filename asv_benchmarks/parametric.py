"""Parametric diffusion and the finite element plate, each to its tolerance.

Every solve is checked against a reference that uses no tensor code, so a wrong result fails.
"""

import runpy
from pathlib import Path

import numpy as np

import adaptens as at

from .peak_memory import tracks_memory

# The options, rtol, and the mean of the integral of u. That is by quadrature in the parameters of
# the closed form u' = (C - x) / a, to about eleven digits.
FAMILIES = {
    "inclusions": ({"family": "inclusions", "m": 16}, 1e-4, 0.09096003369),
    "64 inclusions": ({"family": "inclusions", "m": 64}, 1e-2, 0.09140162256),
    "cosine, decay 3": ({"family": "cosine", "decay": 3}, 1e-4, 0.08498065337),
    "cosine, decay 2": ({"family": "cosine", "decay": 2}, 1e-3, 0.08428668773),
}


def _check(condition, message):
    if not condition:
        raise RuntimeError(message)


class _Once:
    number = repeat = rounds = 1
    warmup_time = 0
    timeout = 300


class ParametricDiffusion(_Once):
    params = (list(FAMILIES),)
    param_names = ("family",)

    def setup(self, family):
        at.solve(*at.problem("parametric_diffusion", **FAMILIES[family][0]), rtol=0.05)  # compiles

    def time_solve(self, family):
        options, rtol, reference = FAMILIES[family]
        A, f = at.problem("parametric_diffusion", **options)
        solution = at.solve(A, f, rtol=rtol)
        value, bound = solution.functional(f)
        _check(solution.converged and solution.guaranteed, solution.message)
        _check(abs(value - reference) <= bound, "the integral lies outside its bound")

    @tracks_memory
    def track_memory_solve(self, family):
        self.time_solve(family)


class Plate(_Once):
    """10,201 unknowns and 9 parameters."""

    def setup(self):
        try:
            plate = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "plate.py"))
        except ImportError as error:
            raise NotImplementedError("the plate needs scikit-fem") from error
        matrices, load = plate["assemble"](102)[2:]
        self.options = {"matrices": matrices, "load": load, "intervals": plate["INTERVAL"]}
        self.midpoint = plate["matrix_at"](matrices, [np.mean(plate["INTERVAL"])] * 9)
        self.points = np.random.default_rng(0).uniform(*plate["INTERVAL"], (20, 9))
        self.solves = [plate["direct_solve"](matrices, load, y) for y in self.points]
        at.solve(*at.problem("affine", **self.options), rtol=0.5)  # compiles

    def time_solve(self):
        solution = at.solve(*at.problem("affine", **self.options), rtol=1e-3)
        errors = solution.u.fields(self.points) - self.solves
        error = np.sqrt(np.mean([e @ (self.midpoint @ e) for e in errors]))
        _check(solution.converged and solution.guaranteed, solution.message)
        _check(error <= solution.error_bound, "the direct solves lie outside the bound")

    @tracks_memory
    def track_memory_solve(self):
        self.time_solve()
