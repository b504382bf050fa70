"""Problems with known solutions, in a module that worker processes can import."""

import os
import signal
from pathlib import Path

import numpy as np

import adaptens as at

SIZE = 6
COUPLING = np.diag(np.full(SIZE - 1, 0.3), 1)


def small(weight):
    """(2 I + C x C) u = weight, on two finite modes."""
    basis = at.basis("finite", size=SIZE)
    coupling = at.factor("matrix", basis, matrix=COUPLING)
    operator = 2 * at.identity([basis] * 2) + at.kron([coupling] * 2)
    return operator, weight * at.outer([at.function(np.ones(SIZE), basis)] * 2)


def assert_solves_small(solution, weight):
    matrix = 2 * np.eye(SIZE**2) + np.kron(COUPLING, COUPLING)
    exact = np.linalg.solve(matrix, np.full(SIZE**2, float(weight)))
    error = np.linalg.norm(solution.u.on_grid([range(SIZE)] * 2).ravel() - exact)
    assert solution.converged
    assert error <= solution.error_bound <= 1.01e-6 * np.linalg.norm(exact)


class Sabotaged(at.Operator):
    """`operator`, which calls `action(*arguments)` whenever it is applied."""

    def __init__(self, operator, action, *arguments):
        self.operator, self.action, self.arguments = operator, action, arguments
        self.bases = operator.bases

    def bounds(self):
        return self.operator.bounds()

    def kronecker_form(self, tree):
        return self.operator.kronecker_form(tree)

    def apply(self, v, tol):
        self.action(*self.arguments)
        return self.operator.apply(v, tol)


def sabotaged(weight, action, *arguments):
    operator, rhs = small(weight)
    return Sabotaged(operator, action, *arguments), rhs


def die_once(marker, spared):
    """Kill the worker that first gets here."""
    if os.getpid() != spared and not Path(marker).exists():
        Path(marker).touch()
        os.kill(os.getpid(), signal.SIGKILL)


class AwkwardError(Exception):
    """It pickles, but cannot be rebuilt."""

    def __init__(self, first, second):
        super().__init__(first + second)


def fail_awkwardly():
    raise AwkwardError("awk", "ward")


def plugin_names():
    return [plugin.name for plugin in at.plugins()]
