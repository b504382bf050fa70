"""Cross approximation, whose cost is its calls; pointwise products; and full arrays."""

import numpy as np

import adaptens as at

from .peak_memory import tracks_memory

BOREHOLE_RANGES = [
    (0.05, 0.15),
    (100, 50000),
    (63070, 115600),
    (990, 1110),
    (63.1, 116),
    (700, 820),
    (1120, 1680),
    (9855, 12045),
]


def borehole(x):
    well, influence, upper, upper_head, lower, lower_head, length, conductivity = x.T
    log = np.log(influence / well)
    resistance = 1 + 2 * length * upper / (log * well**2 * conductivity) + upper / lower
    return 2 * np.pi * upper * (upper_head - lower_head) / (log * resistance)


def reciprocal(x):
    return 1 / (1 + x.sum(axis=1))


def relative_error(u, g):
    """At 20,000 uniform points."""
    lows, highs = np.array([basis.domain for basis in u.bases]).T
    x = np.random.default_rng(1).uniform(lows, highs, (20_000, len(lows)))
    return np.linalg.norm(u(x) - g(x)) / np.linalg.norm(g(x))


class Cross:
    """The borehole to 1e-4, in at most 10,000 calls; 1 / (1 + sum of x) on (0, 1)^20 to 1e-8."""

    params = (("borehole", "reciprocal"), ("legendre", "alpert"))
    param_names = ("function", "basis")
    timeout = 300

    def setup(self, function, basis):
        self.g, ranges, self.rtol = {
            "borehole": (borehole, BOREHOLE_RANGES, 1e-4),
            "reciprocal": (reciprocal, [(0, 1)] * 20, 1e-8),
        }[function]
        self.bases = [at.basis(basis, domain=ends) for ends in ranges]
        self.f = at.cross(self.g, self.bases)
        self.u = self.f.approximate(rtol=self.rtol)

    def time_approximate(self, function, basis):
        at.cross(self.g, self.bases).approximate(rtol=self.rtol)

    def track_calls(self, function, basis):
        return self.f.calls

    def track_error_over_tolerance(self, function, basis):
        return relative_error(self.u, self.g) / self.rtol


def genz_function(seed):
    """One of Genz's first five families, or a root of a sum of squares; and its variables."""
    random = np.random.default_rng(seed)
    d = int(random.integers(2, 11))
    a, centre = random.uniform(0.2, 1, d), random.random(d)
    return d, [
        lambda x: np.cos(6 * centre[0] + 9 * x @ a / a.sum()),
        lambda x: np.prod(1 / ((3 * a) ** -2 + (x - centre) ** 2), axis=1),
        lambda x: (1 + 2 * x @ a / a.sum()) ** -(d + 1.0),
        lambda x: np.exp(-np.square(2 * a * (x - centre)).sum(axis=1) - x[:, 0] * x[:, -1]),
        lambda x: np.exp(-2 * np.abs(x - centre) @ a),
        lambda x: np.sqrt(0.01 + np.square(x - centre) @ a),
    ][seed % 6]


class CrossEstimates:
    """The true error over the estimated one, for 120 seeded functions at three tolerances each."""

    timeout = 900

    def setup_cache(self):
        ratios = []
        for seed in range(120):
            d, g = genz_function(seed)
            f = at.cross(g, [at.basis("alpert")] * d)
            for rtol in (1e-2, 1e-4, 1e-6):
                result = f.to_tolerance(rtol * f.norm_bound(), at.format("tt"))
                ratios.append(
                    relative_error(result.tensor, g) * result.tensor.norm() / result.error
                )
        return ratios

    def track_largest_ratio(self, ratios):
        return max(ratios)

    def track_share_above_one(self, ratios):
        return float(np.mean(np.array(ratios) > 1))


class PointwiseProduct:
    """The square of a function of eight variables, with ranks near 8 or 18."""

    params = (("ht", "tt"), (1e-4, 1e-7))
    param_names = ("format", "rtol")
    timeout = 300

    def setup(self, format, rtol):
        f = at.cross(
            lambda x: reciprocal(x ** np.arange(1, 9) + x[:, :1] * x[:, 5:6] / 8),
            [at.basis("legendre")] * 8,
        )
        self.u = f.approximate(rtol=rtol, format=format)

    def time_square(self, format, rtol):
        self.u * self.u

    @tracks_memory
    def track_memory_square(self, format, rtol):
        self.u * self.u


class FromArray:
    """A Hilbert tensor of 20^5 entries."""

    params = ("ht", "tt", "tucker")
    param_names = ("format",)
    timeout = 300

    def setup(self, format):
        self.values = 1 / (1 + sum(np.ix_(*[np.arange(20.0)] * 5)))
        at.from_array(self.values[0, 0], format=format)

    def time_from_array(self, format):
        at.from_array(self.values, rtol=1e-8, format=format)
