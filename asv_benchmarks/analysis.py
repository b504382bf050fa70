"""Values and statistics of a solution."""

import numpy as np

import adaptens as at

from .peak_memory import tracks_memory


def _coupled(d):
    return at.solve(*at.problem("volterra", d=d, rhs="coupled"), atol=1e-6).u


class Evaluation:
    """The solution of "coupled" in 128 variables. 100,000 points themselves take 102 MB."""

    params = (10_000, 100_000)
    param_names = ("points",)
    timeout = 300

    def setup(self, points):
        self.u = _coupled(128)
        self.points = np.random.default_rng(0).random((points, 128))
        self.u(self.points[:2])

    def time_values(self, points):
        self.u(self.points)

    @tracks_memory
    def track_memory_values(self, points):
        self.u(self.points)


class Statistics:
    """The cost should be linear in d."""

    params = (128, 1024)
    param_names = ("d",)
    timeout = 300

    def setup(self, d):
        self.u = _coupled(d)
        self.u.variance(range(1, d))

    def time_integral(self, d):
        self.u.integral()

    def time_mean_over_half(self, d):
        self.u.mean(range(0, d, 2))

    def time_variance(self, d):
        self.u.variance()

    def time_sobol(self, d):
        self.u.sobol()


class VarianceField:
    """10,000 nodes and 9 parameters, with ranks up to 100."""

    def setup(self):
        rng = np.random.default_rng(0)
        ranks = [1, 100, 100, 80, 60, 40, 30, 20, 10, 5, 1]
        shapes = zip(ranks[:-1], [10_000] + [8] * 9, ranks[1:], strict=True)
        self.u = at.from_tt_cores([rng.standard_normal(shape) for shape in shapes])
        self.u.variance(range(1, 10))

    def time_variance_field(self):
        self.u.variance(range(1, 10))

    @tracks_memory
    def track_memory_variance_field(self):
        self.u.variance(range(1, 10))
