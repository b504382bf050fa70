"""Small random equations against dense solves: the bound holds every time.

For a long run, set ADAPTENS_EXAMPLES to a large number; the examples are then new each time.
"""

import math
import os

import numpy as np
from hypothesis import HealthCheck, Phase, assume, example, given, settings
from hypothesis import strategies as st
from solve_cases import quietly
from true_errors import full, kron, placed

import adaptens as at

EXAMPLES = int(os.environ.get("ADAPTENS_EXAMPLES", 0))
seeded = settings(
    max_examples=EXAMPLES or 100,
    derandomize=not EXAMPLES,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # a seed does not shrink
    suppress_health_check=list(HealthCheck),
)


class Space:
    """Finite modes with random weights. Matrices are drawn in orthonormal coordinates."""

    def __init__(self, rng, sizes, decades):
        self.rng, self.sizes = rng, sizes
        weights = [10 ** rng.uniform(-decades, decades, n) for n in sizes]
        self.bases = [at.basis("finite", size=len(w), weights=w) for w in weights]
        self.roots = [np.sqrt(w) for w in weights]

    def factors(self, matrices):
        return {
            i: at.factor("matrix", self.bases[i], matrix=m * self.roots[i] / self.roots[i][:, None])
            for i, m in matrices.items()
        }

    def definite(self, condition):
        turns = [np.linalg.qr(self.rng.standard_normal((n, n)))[0] for n in self.sizes]
        return {i: q * np.geomspace(1, condition, len(q)) @ q.T for i, q in enumerate(turns)}

    def coupling(self, symmetric):
        """A Kronecker product of norm 1, on some of the modes."""
        count = self.rng.integers(1, len(self.sizes) + 1)
        matrices = {}
        for i in self.rng.permutation(len(self.sizes))[:count].tolist():
            m = self.rng.standard_normal((self.sizes[i],) * 2)
            m = m + m.T if symmetric else m
            matrices[i] = m / np.linalg.norm(m, 2)
        return at.kron(self.factors(matrices), self.bases), placed(matrices, self.sizes)

    def rhs(self, rank, decay):
        f, dense = 0, 0
        for k in range(rank):
            columns = [self.rng.standard_normal(n) for n in self.sizes]
            triples = zip(columns, self.roots, self.bases, strict=True)
            f += decay**k * at.outer([at.function(c / root, basis) for c, root, basis in triples])
            dense += decay**k * kron(columns)
        return f, dense

    def format(self, name):
        nodes = self.rng.permutation(len(self.sizes)).tolist()
        while name == "tree" and len(nodes) > 1:
            i = self.rng.integers(len(nodes) - 1)
            nodes[i : i + 2] = [tuple(nodes[i : i + 2])]
        return (
            at.format("ht", tree=nodes[0])
            if isinstance(nodes[0], tuple)
            else name.replace("tree", "ht")
        )

    def coefficients(self, u):
        return kron(self.roots) * full(u)


def main_part(space, kind, condition):
    """An operator that is at least I, and its matrix."""
    if kind == "identity":
        return at.identity(space.bases), np.eye(math.prod(space.sizes))
    if kind == "kron":
        matrices = space.definite(condition ** (1 / len(space.sizes)))
        return at.kron(space.factors(matrices), space.bases), placed(matrices, space.sizes)
    matrices = space.definite(condition)
    dense = sum(placed({i: m}, space.sizes) for i, m in matrices.items())
    return at.kronsum(space.factors(matrices), space.bases), dense


def dense_solve(matrix, f):
    """With a step of refinement, so that the reference is better than any bound."""
    u = np.linalg.solve(matrix, f)
    return u + np.linalg.solve(matrix, (f - matrix.astype(np.longdouble) @ u).astype(float))


choose = st.sampled_from
LIMITS = st.fixed_dictionaries(
    {},
    optional={
        "maxiter": st.integers(1, 12),
        "max_rank": st.integers(1, 4),
        "max_memory": choose([1e3, 1e5, 1e6]),
    },
)


@seeded
@given(
    seed=st.integers(0, 2**32),
    sizes=st.lists(st.integers(1, 4), min_size=1, max_size=4),
    decades=choose([0, 1, 4]),
    kind=choose(["identity", "kron", "kronsum"]),
    condition=choose([1.5, 10, 1e3, 1e7]),
    couplings=st.integers(0, 3),
    strength=choose([0.1, 0.5, 0.9]),
    symmetric=st.booleans(),
    composed=st.booleans(),
    rank=st.integers(1, 4),
    decay=choose([1, -1e-2, 1e-7]),
    scales=st.tuples(choose([1, 1e-5, 1e8, 1e-120]), choose([1, 1e-150, 1e150])),
    format=choose(["ht", "tt", "tucker", "tree"]),
    method=choose(["auto", "auto", "richardson"]),
    coarsener=choose(["sort", "binning"]),
    extras=st.sets(choose(["preconditioner", "spectral_bounds", "x0", "tensor"])),
    rtol=choose([0.3, 1e-2, 1e-5, 1e-9, 1e-15]),
    limits=st.one_of(st.just({}), LIMITS),
)
@example(  # the residual lies in the stiff directions, and the error in the soft ones
    seed=246152, sizes=[2, 1, 1, 3], decades=4, kind="kronsum", condition=1e7, couplings=0,
    strength=0.9, symmetric=True, composed=False, rank=3, decay=1e-7, scales=(1e8, 1), format="ht",
    method="auto", coarsener="sort", extras={"tensor", "preconditioner", "x0"}, rtol=1e-5,
    limits={},
)  # fmt: skip
def test_the_bound_holds(
    seed, sizes, decades, kind, condition, couplings, strength, symmetric, composed, rank, decay,
    scales, format, method, coarsener, extras, rtol, limits,
):  # fmt: skip
    space = Space(np.random.default_rng(seed), sizes, decades)
    if method == "richardson":
        condition, strength = min(condition, 1.5), min(strength, 0.5)
    A, matrix = main, _ = main_part(space, kind, condition)
    for _ in range(couplings):
        term, dense = space.coupling(symmetric)
        if composed:
            other, more = space.coupling(symmetric)
            term, dense = term @ (other + term).T / 2, dense @ (more + dense).T / 2
        A, matrix = A + strength / couplings * term, matrix + strength / couplings * dense
    f, dense_f = space.rhs(rank, decay)
    exact = dense_solve(matrix, dense_f)
    assume(np.linalg.norm(exact) > 1e-3 / condition)

    left, right = scales
    options = {"format": space.format(format), "method": method, "coarsener": coarsener}
    if "preconditioner" in extras:
        options["preconditioner"] = main
    if "spectral_bounds" in extras:
        lowest = np.linalg.eigvalsh(matrix + matrix.T)[0] / 2
        options["spectral_bounds"] = 0.999 * left * lowest, 1.001 * left * np.linalg.norm(matrix, 2)
    if "x0" in extras:
        options["x0"] = right / left * space.rhs(2, 1)[0].approximate(format="tt")
    if "tensor" in extras:
        f = f.approximate(rtol=1e-15, format="tucker")
        exact = dense_solve(matrix, space.coefficients(f))
    solution = quietly(left * A, right * f, rtol=rtol, **options, **{"maxiter": 150} | limits)

    u = space.coefficients(solution.u * left / right)
    assert solution.guaranteed
    assert np.linalg.norm(u - exact) <= solution.error_bound * left / right
    assert max(solution.u.ranks) <= limits.get("max_rank", math.inf)
    if solution.converged:
        assert solution.error_bound * left / right <= rtol * np.linalg.norm(exact)
    helped = "preconditioner" in extras or condition <= 10 or not couplings
    if method == "auto" and helped and not limits and rtol > 1e-12 * condition:
        assert solution.converged, solution.message
