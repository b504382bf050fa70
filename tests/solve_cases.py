"""Equations with known solutions in each basis, and a way to run a script in a new process."""

import math
import os
import subprocess
import sys
import textwrap
import warnings
from pathlib import Path

import numpy as np
from true_errors import full, placed

import adaptens as at

FORMATS = ["ht", "tt", "tucker"]
METHODS = ["auto", "sweep", "richardson"]
BASES = {
    "alpert": at.basis("alpert", order=4),
    "legendre": at.basis("legendre"),
    "fourier": at.basis("fourier"),
    "hermite": at.basis("hermite"),
    "finite": at.basis("finite", size=5, weights=[0.2] * 5),
}


def quietly(*problem, **options):
    """Solve, and check that it warns exactly if it did not converge."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", at.ConvergenceWarning)
        solution = at.solve(*problem, **options)
    assert [w.category for w in caught] == [at.ConvergenceWarning] * (not solution.converged)
    return solution


def coupled(d=6):
    return at.problem("volterra", d=d, rhs="coupled")


class Chain:
    """I + a sum of products of neighbouring matrices, on d finite modes; its ranks are full."""

    def __init__(self, d=4, size=5, seed=0, strength=0.6):
        rng, basis = np.random.default_rng(seed), at.basis("finite", size=size)
        self.bases, self.sizes = [basis] * d, [size] * d
        matrices = [np.linalg.qr(rng.standard_normal((size, size)))[0] for _ in range(d)]
        self.terms = [{i: matrices[i], i + 1: matrices[i + 1].T} for i in range(d - 1)]
        self.weight = strength / (d - 1)
        self.A = at.identity(self.bases) + self.weight * sum(
            at.kron({i: at.factor("matrix", basis, matrix=m) for i, m in term.items()}, self.bases)
            for term in self.terms
        )
        self.f = at.outer([at.function(g, basis) for g in rng.standard_normal((d, size))])
        self.problem = self.A, self.f

    def error(self, u):
        matrix = np.eye(math.prod(self.sizes))
        matrix += self.weight * sum(placed(term, self.sizes) for term in self.terms)
        exact = np.linalg.solve(matrix, full(self.f.approximate(rtol=1e-14)))
        return np.linalg.norm(full(u) - exact)


def bits(u):
    arrays, nodes = [], [u.network()]
    while nodes:
        node = nodes.pop()
        arrays.append((node.frame if hasattr(node, "frame") else node.core).tobytes())
        nodes += getattr(node, "children", [])
    return arrays


def start_script(script, *arguments, env=(), **options):
    """A new Python that runs `script`, and can import the tests' helpers."""
    path = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.getenv("PYTHONPATH")]))
    command = [sys.executable, "-c", textwrap.dedent(script), *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        command, env={**os.environ, "PYTHONPATH": path, **dict(env)}, **pipes | options
    )


def output_of(process):
    """What it printed, once it has ended well. The timeout only guards against a hang."""
    try:
        out, err = process.communicate(timeout=600)
    finally:
        process.kill()
    assert process.returncode == 0, err
    return out, err
