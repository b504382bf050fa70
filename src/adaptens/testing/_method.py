"""The checks of a method: the bound of every iterate, against a dense solution.

The equations have 12 unknowns, as tensors of shape (2, 3, 2), so NumPy gives their solutions. The
matrix's symmetric part has its spectrum in [0.5, 0.9], and the spectral bounds are sharp. In some
checks A and f err by their whole tolerance along the lowest eigenvector, which exposes a method
that leaves these errors out of its bound.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, reduce
from typing import Any, final

import numpy as np

from .._catalogue.constructors import basis, factor
from .._catalogue.core_operator import operator_from_core
from .._driver.solve import solve
from .._errors import ArgumentError, ConvergenceWarning
from .._interfaces.basis import Basis
from .._interfaces.format import TensorFormat, as_format
from .._interfaces.kronecker_form import KroneckerForm
from .._interfaces.method import Iterate, Method
from .._interfaces.operator import Operator
from .._interfaces.rhs import Approximation, RightHandSide
from .._interfaces.solution import Solution
from .._interfaces.tensors.conversion import tensor_from_network
from .._interfaces.tensors.tensor import Tensor
from .._linalg.bounds import Bounds
from .._linalg.network import Network
from .._linalg.tree import Tree
from .._methods.equation import Equation
from .._types import Array
from ._dense import block
from ._hints import Hints
from ._require import norm, require, require_at_most
from ._values import require_named_value

_SIZES = (2, 3, 2)  # three modes give a tree an inner node, and unequal sizes show mixed-up axes
_MAXITER = 5000  # far more than such an easy equation needs: it catches a method that never ends


@cache
def _bases() -> tuple[Basis, ...]:
    return tuple(basis("finite", size=size) for size in _SIZES)


def _tensor(vector: Array, format: TensorFormat[Any]) -> Tensor:
    bases = _bases()
    network = Network(Tree.flat(3), [*map(np.eye, _SIZES), vector.reshape(*_SIZES, 1)])
    return tensor_from_network(bases, [mode.first(9) for mode in bases], network, format)


def _vector(v: Tensor) -> Array:
    return block(v, [mode.first(9) for mode in v.bases]).ravel()


@final
class _Matrix(Operator):
    """A dense matrix with sharp bounds. It errs by `drift` times the tolerance."""

    def __init__(self, matrix: Array, drift: Array) -> None:
        self.matrix, self.drift = matrix, drift
        self.bases = _bases()
        low, high = np.linalg.eigvalsh((matrix + matrix.T) / 2)[[0, -1]].tolist()
        center = (low + high) / 2
        self._bounds = Bounds(
            norm=float(np.linalg.norm(matrix, 2)),
            lower=low,
            symmetric=np.array_equal(matrix, matrix.T),
            center=center,
            radius=float(np.linalg.norm(matrix - center * np.eye(len(matrix)), 2)),
        )

    def bounds(self) -> Bounds:
        return self._bounds

    def apply(self, v: Tensor, tol: float) -> Approximation:
        error = min(tol, 1.0) * self.drift
        return Approximation(_tensor(self.matrix @ _vector(v) + error, v.format), norm(error))

    def kronecker_form(self, tree: Tree) -> KroneckerForm | None:
        """The entries are the core, over matrices that have a single 1."""
        units = [
            [factor("matrix", mode, matrix=unit) for unit in np.eye(n * n).reshape(-1, n, n)]
            for mode, n in zip(self.bases, _SIZES, strict=True)
        ]
        core = self.matrix.reshape(_SIZES * 2).transpose(0, 3, 1, 4, 2, 5)
        return operator_from_core(core.reshape([n * n for n in _SIZES]), units).kronecker_form(tree)


@final
class _Vector(RightHandSide):
    """A dense vector of norm in [1/2, 1), which `solve` leaves unscaled. It errs like `_Matrix`."""

    def __init__(self, vector: Array, drift: Array) -> None:
        self.vector, self.drift = vector, drift
        self.bases = _bases()

    def norm_bound(self) -> float:
        return norm(self.vector)

    def to_tolerance(self, tol: float, format: TensorFormat[Any]) -> Approximation:
        error = min(tol, 1.0) * self.drift
        return Approximation(_tensor(self.vector + error, format), norm(error))


def _problem(
    *, skew: float = 0.0, sharp: bool = False, drift: float = 0.0
) -> tuple[_Matrix, _Vector]:
    """If `sharp`, f is the lowest eigenvector, so that the error is the residual over lambda.

    With `drift`, both sides spend that share of each tolerance on hiding the residual.
    """
    rng = np.random.default_rng(0)
    q = reduce(np.kron, [np.linalg.qr(rng.standard_normal((n, n)))[0] for n in _SIZES])
    matrix = (q * np.linspace(0.5, 0.9, len(q))) @ q.T
    draw = rng.standard_normal(matrix.shape)
    matrix = (matrix + matrix.T) / 2 + skew * (draw - draw.T) / np.linalg.norm(draw - draw.T, 2)
    f = q[:, 0] if sharp else q @ (rng.standard_normal(len(q)) * 0.7 ** np.arange(len(q)))
    return _Matrix(matrix, drift * q[:, 0]), _Vector(0.75 * f / norm(f), -drift * q[:, 0])


@final
class _Watched(Method):
    """Passes on the iterates of `method`, once each has been compared with the solution."""

    name = "watched"

    def __init__(self, method: Method, solution: Array) -> None:
        self.method, self.solution = method, solution

    def iterate(self, equation: Equation, start: Tensor) -> Iterator[Iterate]:
        for step, iterate in enumerate(self.method.iterate(equation, start)):
            require(isinstance(iterate, Iterate), "iterate must yield objects of the class Iterate")
            require(iterate.u.format == equation.format, "an iterate is not in equation.format")
            rank = max(iterate.u.ranks)
            require(rank <= (equation.max_rank or rank), "an iterate exceeds equation.max_rank")
            message = f"at step {step}, the error is understated: the true one exceeds error_bound"
            true_error = norm(_vector(iterate.u) - self.solution)
            require_at_most(true_error, iterate.error_bound, 1e-14 + 1e-12 * true_error, message)
            yield iterate


def _exact(problem: tuple[_Matrix, _Vector]) -> Array:
    return np.asarray(np.linalg.solve(problem[0].matrix, problem[1].vector), dtype=np.float64)


def _solve(method: Method, problem: tuple[_Matrix, _Vector], **options: Any) -> Solution:
    operator, rhs = problem
    watched = _Watched(method, _exact(problem))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        solution = solve(operator, rhs, method=watched, maxiter=_MAXITER, progress=False, **options)
    require(solution.status != "maxiter", f"it has not ended after {_MAXITER} steps")
    return solution


def _require_converges(method: Method, problem: tuple[_Matrix, _Vector], **options: Any) -> None:
    solution = _solve(method, problem, rtol=1e-5, **options)
    require(solution.converged, f"it gives up on an easy equation, at {solution.error_bound:.3g}")


def symmetric_equation(method: Method, hints: Hints) -> None:
    for format in hints.formats:
        _require_converges(method, _problem(), format=format)


def nonsymmetric_equation(method: Method, hints: Hints) -> None:
    with suppress(ArgumentError):  # a method may refuse it
        _require_converges(method, _problem(skew=0.1), format=hints.formats[0])


def sharp_bound(method: Method, hints: Hints) -> None:
    _require_converges(method, _problem(sharp=True), format=hints.formats[0])


def approximations_are_counted(method: Method, hints: Hints) -> None:
    for drift in (1.0, -1.0):
        _require_converges(method, _problem(sharp=True, drift=drift), format=hints.formats[0])


def uses_the_start(method: Method, hints: Hints) -> None:
    problem = _problem()
    start = _tensor(_exact(problem), as_format(hints.formats[0]))
    solution = _solve(method, problem, format=hints.formats[0], x0=start)
    require(solution.converged, "it does not converge from the solution itself")
    require_at_most(solution.history[0].error_bound, 0.1 * start.norm(), 0.0, "it ignores start")


def ends_when_out_of_reach(method: Method, hints: Hints) -> None:
    for options in ({"rtol": 1e-20}, {"max_rank": 1}):
        solution = _solve(method, _problem(), format=hints.formats[0], **options)
        require(
            not solution.converged, f"it claims to converge with {options}, which is impossible"
        )


def value_semantics(method: Method, hints: Hints) -> None:
    def behaviour(subject: Method) -> list[Any]:
        solution = _solve(subject, _problem(), rtol=1e-2, format=hints.formats[0])
        return [_vector(solution.u), solution.error_bound]

    require_named_value("method", method, behaviour)


CHECKS = (
    symmetric_equation,
    nonsymmetric_equation,
    sharp_bound,
    approximations_are_counted,
    uses_the_start,
    ends_when_out_of_reach,
    value_semantics,
)
