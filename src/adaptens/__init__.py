"""Adaptive low-rank solution of linear operator equations, with proved error bounds."""

from . import _registry
from ._algebra.functions import function, outer
from ._algebra.semidefinite import semidefinite
from ._algebra.series import series
from ._catalogue.array_tensor import from_array
from ._catalogue.constructors import basis, factor, format, identity, kron, kronsum, method, problem
from ._catalogue.core_operator import operator_from_core
from ._catalogue.cross.right_hand_side import cross
from ._catalogue.train_operator import operator_from_tt_cores
from ._catalogue.train_tensor import from_tt_cores
from ._driver.eigs import eigs
from ._driver.evolve import evolve
from ._driver.many import solve_many
from ._driver.solve import solve
from ._errors import AdaptensError, ConvergenceWarning
from ._files import load
from ._interfaces.basis import Basis
from ._interfaces.coarsener import Coarsener
from ._interfaces.factor import Factor
from ._interfaces.format import TensorFormat
from ._interfaces.method import Method
from ._interfaces.operator import Operator
from ._interfaces.rhs import RightHandSide
from ._interfaces.solution import Solution
from ._interfaces.tensors.tensor import Tensor
from ._methods import hooks as _method_hooks
from ._registry import plugins, register
from .hookspecs import hookimpl

_registry.core_plugins.append(_method_hooks)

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
    "cross",
    "eigs",
    "evolve",
    "factor",
    "format",
    "from_array",
    "from_tt_cores",
    "function",
    "hookimpl",
    "identity",
    "kron",
    "kronsum",
    "load",
    "method",
    "operator_from_core",
    "operator_from_tt_cores",
    "outer",
    "plugins",
    "problem",
    "register",
    "semidefinite",
    "series",
    "solve",
    "solve_many",
]
