"""Adaptive low-rank solution of linear operator equations, with proved error bounds."""

from ._algebra.functions import function, outer
from ._algebra.series import series
from ._catalogue import (
    basis,
    factor,
    format,
    identity,
    kron,
    kronsum,
    operator_from_core,
    problem,
)
from ._errors import AdaptensError, ConvergenceWarning
from ._exchange import from_tt_cores
from ._files import load
from ._interfaces.basis import Basis
from ._interfaces.coarsener import Coarsener
from ._interfaces.factor import Factor
from ._interfaces.format import TensorFormat
from ._interfaces.method import Method
from ._interfaces.operator import Operator
from ._interfaces.rhs import RightHandSide
from ._registry import plugins, register
from ._solvers.many import solve_many
from ._solvers.solution import Solution
from ._solvers.solve import solve
from ._tensors.tensor import Tensor
from ._train_operator import operator_from_tt_cores
from .hookspecs import hookimpl

__all__ = [
    "AdaptensError",
    "Basis",
    "Coarsener",
    "ConvergenceWarning",
    "Factor",
    "Method",
    "Operator",
    "RightHandSide",
    "Solution",
    "Tensor",
    "TensorFormat",
    "basis",
    "factor",
    "format",
    "from_tt_cores",
    "function",
    "hookimpl",
    "identity",
    "kron",
    "kronsum",
    "load",
    "operator_from_core",
    "operator_from_tt_cores",
    "outer",
    "plugins",
    "problem",
    "register",
    "series",
    "solve",
    "solve_many",
]
