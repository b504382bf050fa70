"""Diffusion on the unit square with random coefficients, on 4,000 to 5,000 nodes.

Every solution is checked against direct solves, so a wrong result fails.
"""

import time

import numpy as np
from scipy import sparse, special, stats
from scipy.sparse.linalg import splu

import adaptens as at

from .measured_solve import measures_solve, proved
from .peak_memory import tracks_memory


def assembler(n):
    """The map from values on n x n cells to the five-point matrix on the inner nodes."""
    difference, one = sparse.eye_array(n, n - 1) - sparse.eye_array(n, n - 1, k=-1), np.eye(n - 1)
    gradient = sparse.vstack([sparse.kron(difference, one), sparse.kron(one, difference)]).tocsr()

    def assemble(a):
        a = np.reshape(a, (n, n))
        on_edges = np.concatenate([(a[:, 1:] + a[:, :-1]).ravel(), (a[1:] + a[:-1]).ravel()]) / 2
        return sparse.csr_array(gradient.T @ (gradient * on_edges[:, None]))

    return assemble


def uniform_load(n):
    return np.full((n - 1) ** 2, n**-2.0)


def blocks(side, law, n=72):
    strip, assemble = side * np.arange(n) // n, assembler(n)
    matrices = [assemble(1.0 * (side * strip[:, None] + strip == j)) for j in range(-1, side**2)]
    return matrices, [law] * side**2


def convected_blocks(n=64):
    matrices, laws = blocks(2, stats.uniform(0.1, 0.9), n)
    central = (sparse.eye_array(n - 1, k=1) - sparse.eye_array(n - 1, k=-1)) / (2 * n)
    return [*matrices, sparse.kron(central, np.eye(n - 1), "csr")], [*laws, stats.uniform(5, 10)]


def planar_waves(count, n=64):
    """The field of Eigel, Gittelson, Schwab and Zander, with amplitudes that fall like j^-2."""
    waves = np.cos(2 * np.pi * np.outer(np.arange(count + 1), np.arange(n) + 0.5) / n)
    pairs = [(k, total - k) for total in range(1, count + 1) for k in range(total + 1)][:count]
    fields = [np.outer(waves[k], waves[m]) / j**2 for j, (k, m) in enumerate(pairs, 1)]
    values = [np.ones(n * n), *(0.9 / special.zeta(2) * field for field in fields)]
    return list(map(assembler(n), values)), [stats.uniform(-1, 2)] * count


# The matrices with their laws, and rtol.
FAMILIES = {
    "9 blocks": (lambda: blocks(3, stats.uniform(0.1, 0.9)), 1e-3),
    "9 blocks, contrast 100": (lambda: blocks(3, stats.uniform(0.01, 0.99)), 1e-2),
    "16 blocks": (lambda: blocks(4, stats.uniform(0.1, 0.9)), 1e-2),
    "4 blocks, log-uniform": (lambda: blocks(2, stats.loguniform(0.01, 1), 64), 1e-3),
    "4 blocks, convection": (convected_blocks, 1e-3),
    "20 waves": (lambda: planar_waves(20), 1e-3),
    "100 waves": (lambda: planar_waves(100), 1e-2),
    "100 waves, fine": (lambda: planar_waves(100), 1e-3),
}


def direct_solve(matrix, load):
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.1, options={"SymmetricMode": True}).solve(load)


def sampled_error(u, points, matrix_at, load, norm):
    errors = u.fields(points) - [direct_solve(matrix_at(y), load) for y in points]
    return np.sqrt(np.vdot(errors @ norm, errors) / len(points))


@measures_solve
class Affine:
    params = (list(FAMILIES),)
    param_names = ("family",)
    timeout = 600

    def setup(self, family):
        matrices, laws = blocks(2, stats.beta(2, 2, 1), 12)
        small = at.problem("affine", matrices=matrices, load=uniform_load(12), distributions=laws)
        at.solve(*small, rtol=1e-3)  # loads the kernels
        self.matrices, self.laws = FAMILIES[family][0]()
        self.load = uniform_load(round(self.matrices[0].shape[0] ** 0.5) + 1)

    def solve(self, family):
        options = {"matrices": self.matrices, "load": self.load, "distributions": self.laws}
        return proved(at.solve(*at.problem("affine", **options), rtol=FAMILIES[family][1]))

    def matrix_at(self, y):
        return sum(c * A for c, A in zip([1, *y], self.matrices, strict=True))

    def points(self, count):
        random = np.random.default_rng(1)
        return np.column_stack([law.rvs(count, random_state=random) for law in self.laws])

    def true_error(self, u, family):
        middle = self.matrix_at([np.mean(law.support()) for law in self.laws])
        return sampled_error(u, self.points(64), self.matrix_at, self.load, middle)


class Fields:
    """1,000 fields of the nine blocks, against as many direct solves without their assembly."""

    timeout = 300

    def track_speedup(self):
        problem = Affine()
        problem.setup("9 blocks")
        u, points = problem.solve("9 blocks").u, problem.points(1000)
        matrices = [problem.matrix_at(y) for y in points[:100]]
        started = time.process_time()
        u.fields(points)
        halfway = time.process_time()
        for matrix in matrices:
            direct_solve(matrix, problem.load)
        return 10 * (time.process_time() - halfway) / (halfway - started)

    track_speedup.unit = "ratio"


class LogNormal:
    """Ten Karhunen-Loeve modes of exp(-|x - x'|_1 / 0.3), scaled to a standard deviation of 1."""

    number = repeat = rounds = 1
    warmup_time = 0
    timeout = 600

    def setup(self):
        x = (np.arange(64) + 0.5) / 64
        variances, vectors = np.linalg.eigh(np.exp(-np.abs(x[:, None] - x) / 0.3))
        lines = (vectors * np.sqrt(variances)).T[-10:]
        modes = np.array(sorted(np.kron(lines, lines), key=np.linalg.norm, reverse=True)[:10])
        self.modes = modes / np.sqrt(np.square(modes).sum(axis=0).mean())
        self.assemble, self.load = assembler(64), uniform_load(64)
        self.solve(self.modes[:2])  # loads the kernels

    def solve(self, modes):
        problem = at.problem("lognormal", assemble=self.assemble, modes=modes, load=self.load)
        solution = at.solve(*problem, rtol=1e-2)
        if not solution.converged:
            raise RuntimeError(solution.message)
        return solution

    def time_solve(self):
        self.solve(self.modes)

    @tracks_memory
    def track_memory_solve(self):
        self.time_solve()

    def track_estimate_over_error(self):
        """The error is that at 1,000 fresh samples."""

        def matrix_at(y):
            return self.assemble(np.exp(y @ self.modes))

        solution, y = self.solve(self.modes), np.random.default_rng(1).standard_normal((1000, 10))
        error = sampled_error(solution.u, y, matrix_at, self.load, matrix_at(np.zeros(10)))
        if not 0.5 <= solution.error_bound / error <= 2:
            raise RuntimeError(
                f"the estimate is {solution.error_bound / error:.3g} times the error"
            )
        return solution.error_bound / error

    track_estimate_over_error.unit = "ratio"
