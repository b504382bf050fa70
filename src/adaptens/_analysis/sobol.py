"""First-order and total Sobol indices, all from one sweep up the tree and one down.

At the leaf of variable i, u is a sum of r products of a function of x_i and one of all the other
variables. The sweep up gives the moments of the former, and the sweep down those of the latter.
Centring the former leaves u - E[u | all but x_i]. The square of its norm gives the total index, and
that of its mean over the other variables the first-order index.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, final

import numpy as np

from .._errors import ArgumentError
from .._interfaces.basis import Basis
from .._interfaces.tensors.tensor import Tensor
from .._linalg.network import Network
from .._linalg.per_mode import PerMode
from .._resources import public_call
from .._types import Array
from .moments import ONE, Moments, inside, of_mode, outside
from .multi_indices import with_single_variables
from .networks import Mode
from .nodal_sobol import NodalVariance
from .variables import chosen, is_discrete, variable_bases

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Times the root of the number of variables: a relative deviation below this is mere rounding.
_ROUNDING = 4e-15


@final
@dataclass(frozen=True, eq=False)
class SobolIndices:
    """Each variable's share of the variance. All are zero for a function that is constant.

    If a finite variable remains, the arrays have a last axis over its points.

    Attributes:
        first_order: Var(E[u | x_i]) / Var(u), for each variable i.
        total_order: E[Var(u | all but x_i)] / Var(u), which counts interactions too.
    """

    first_order: Array
    total_order: Array
    _of: tuple[Tensor, list[int]] | None = field(default=None, repr=False)

    @public_call()
    def closed(self, group: Any) -> Any:
        """Var(E[u | the group]) / Var(u): the share that these variables explain together."""
        if self._of is None:
            raise ArgumentError("closed needs the tensor: get these indices from its sobol()")
        u, variables = self._of
        members = chosen(group, len(variable_bases(u.bases)), "group")
        if outsiders := set(members) - set(variables):
            raise ArgumentError(
                f"group holds variable {min(outsiders)}, which these indices are not taken over: "
                "name variables by their numbers in the tensor"
            )
        modes, network = _by_variables(u)
        if len(variables) < len(modes):
            nodal = NodalVariance(modes, network, _remaining(modes, variables))
            return _shares(nodal.closed(members), nodal, len(modes))
        if not self.total_order.any():
            return 0.0
        leaves = _leaves(modes)
        averaged = {
            k: leaf if k in members else Moments(leaf.rows[:1], leaf.exponent)
            for k, leaf in leaves.items()
        }
        whole, part = (inside(network, given)[network.tree.root] for given in (leaves, averaged))
        ratio = np.linalg.norm(part.centred) / np.linalg.norm(whole.centred)
        return min(math.ldexp(ratio, part.exponent - whole.exponent) ** 2, 1.0)

    def plot(self) -> Figure:
        """Draw both indices of each variable."""
        from .._plots import plot_sobol

        if self.first_order.ndim > 1:
            raise ArgumentError(
                "these indices differ from point to point: draw first_order[j] on your mesh, or "
                "take the indices of an output such as u.integrate([0], [weights])"
            )
        return plot_sobol(self, self._of[1] if self._of else range(len(self.first_order)))


@np.errstate(under="ignore")
def sobol(u: Tensor, variables: Any = None) -> SobolIndices:
    """The indices of these variables, by default all."""
    parts = variable_bases(u.bases)
    wanted = list(range(len(parts))) if variables is None else chosen(variables, len(parts))
    if variables is None and _looks_like_a_field(parts):
        warnings.warn(
            "sobol() takes variable 0, the number of a point, for random too. For the indices at "
            f"each point call sobol(range(1, {len(parts)})); to keep these, name all variables",
            stacklevel=5,
        )
    modes, network = _by_variables(u)
    if len(wanted) == len(parts):
        first, total = _of_all(modes, network)
        return SobolIndices(first[wanted], total[wanted], (u, wanted))
    nodal = NodalVariance(modes, network, _remaining(modes, wanted))
    rows = np.argsort(np.argsort(wanted))
    first, total = (_shares(part[rows], nodal, len(parts)) for part in nodal.by_variable())
    return SobolIndices(first, total, (u, wanted))


def _looks_like_a_field(parts: list[Basis]) -> bool:
    """Whether variable 0 counts points, and all others have probability measures."""
    is_random = [math.isclose(part.mass, 1.0) for part in parts]
    return is_discrete(parts[0]) and len(parts) > 1 and not is_random[0] and all(is_random[1:])


def _by_variables(u: Tensor) -> tuple[list[Mode], Network]:
    return with_single_variables(u, range(len(u.bases)))


def _remaining(modes: list[Mode], variables: list[int]) -> int:
    first, *more = (k for k in range(len(modes)) if k not in variables)
    if more or not variables or not is_discrete(modes[first][0]):
        raise ArgumentError(
            "variables must name all variables, or all but one finite variable: remove the others "
            "first, with restrict, integrate or mean"
        )
    return first


def _shares(variances: Array, nodal: NodalVariance, count: int) -> Array:
    varies = nodal.total > count * _ROUNDING**2 * nodal.squared_mean
    return np.minimum(variances / np.where(varies, nodal.total, np.inf), 1.0)


def _leaves(modes: list[Mode]) -> dict[int, Moments]:
    return dict(enumerate(PerMode.of(modes).map(of_mode)))


def _of_all(modes: list[Mode], network: Network) -> tuple[Array, Array]:
    tree = network.tree
    below = inside(network, _leaves(modes))
    root = below[tree.root]
    deviation = float(np.linalg.norm(root.centred))
    first, total = np.zeros((2, tree.modes))
    if deviation <= _ROUNDING * math.sqrt(tree.modes) * abs(root.mean.item()):
        return first, total
    above = {tree.root: ONE}
    for node in range(tree.root, tree.modes - 1, -1):
        children, parent = tree.children[node - tree.modes], above.pop(node)
        for child in children:
            above[child] = outside(network.arrays[node], children, child, below, parent)
    for variable, others in above.items():
        leaf = below[variable]
        # The part of u that varies with this variable. Column 0 is its mean over all the others.
        exponent = leaf.exponent + others.exponent - root.exponent
        varying = np.ldexp(leaf.centred @ others.rows.T, exponent)
        shares = np.square(varying / deviation).sum(axis=0)
        first[variable], total[variable] = shares[0], shares.sum()
    return np.minimum(first, 1.0), np.minimum(total, 1.0)
