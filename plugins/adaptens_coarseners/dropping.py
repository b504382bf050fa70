"""The loop that both coarseners end with.

The contraction of an index is the norm of the tensor's slice at that index. Dropping a set of
indices changes the tensor by at most the l2 norm of their contractions. The arrays have one entry
for each index of each distinct mode, and `counts` tells how many modes share that entry.
"""

from __future__ import annotations

import math

import numpy as np

from adaptens.toolkit import Array, Integers, Mask, kernel


def drop_in_order(
    contractions: Array, counts: Integers, order: Integers, tol: float
) -> tuple[Mask, float]:
    """Drop the entries in this order until the next one would exceed the tolerance."""
    if tol <= 0:
        return contractions > 0, 0.0
    # Relative to the tolerance, so that no square that matters underflows.
    unit = min(tol, float(contractions.max(initial=0.0))) or 1.0
    with np.errstate(over="ignore"):
        costs = np.square(contractions / unit) * counts.astype(np.float64)
    dropped, spent = _affordable(costs, order, min(tol / unit, 1e150) ** 2)
    keep = np.ones(len(contractions), dtype=np.bool_)
    keep[order[:dropped]] = False
    return keep, min(unit * math.sqrt(spent), tol)


@kernel(_nrt=False)
def _affordable(costs: Array, order: Integers, budget: float) -> tuple[int, float]:
    """How many of the first entries in `order` the budget pays for, and their total cost."""
    spent = 0.0
    for position in range(len(order)):
        if spent + costs[order[position]] > budget:
            return position, spent
        spent += costs[order[position]]
    return len(order), spent
