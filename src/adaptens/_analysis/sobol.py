"""First-order and total Sobol indices, all from one sweep up the tree and one down.

At the leaf of variable i, u is a sum of r products of a function of x_i and one of all the other
variables. The sweep up gives the moments of the former, and the sweep down those of the latter.
Centring the former leaves u - E[u | all but x_i]. The square of its norm gives the total index, and
that of its mean over the other variables the first-order index.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, final

import numpy as np

from .._interfaces.tensors.tensor import Tensor
from .._linalg.per_mode import PerMode
from .._types import Array
from .moments import ONE, inside, of_mode, outside
from .multi_indices import separated
from .networks import modes_of, unit_network

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Times the root of the number of variables: a relative deviation below this is mere rounding.
_ROUNDING = 4e-15


@final
@dataclass(frozen=True, eq=False)
class SobolIndices:
    """Each variable's share of the variance. Both are zero for a function that is constant.

    Attributes:
        first_order: Var(E[u | x_i]) / Var(u), for each variable i.
        total_order: E[Var(u | all but x_i)] / Var(u), which counts interactions too.
    """

    first_order: Array
    total_order: Array

    def plot(self) -> Figure:
        """Draw both indices of each variable."""
        from .._plots import plot_sobol

        return plot_sobol(self)


@np.errstate(under="ignore")
def sobol(u: Tensor) -> SobolIndices:
    """The indices of all variables."""
    network = unit_network(u)
    several = {mode for mode, basis in enumerate(u.bases) if len(basis.parts) > 1}
    modes, network = separated(list(modes_of(u, network)), network, several)
    tree = network.tree
    below = inside(network, dict(enumerate(PerMode.of(modes).map(of_mode))))
    root = below[tree.root]
    deviation = float(np.linalg.norm(root.centred))
    first, total = np.zeros((2, tree.modes))
    if deviation <= _ROUNDING * math.sqrt(tree.modes) * abs(root.mean.item()):
        return SobolIndices(first, total)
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
    return SobolIndices(np.minimum(first, 1.0), np.minimum(total, 1.0))
