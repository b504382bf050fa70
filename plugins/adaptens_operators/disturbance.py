"""Measuring how large the terms of a core are on a tensor, however they cancel.

Rounding is a small random error in each entry of the core and of the tensor's network. The same
errors are made here, so large that no terms cancel any more. The size of the image is then the size
to which rounding is relative.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from adaptens import Operator, Tensor
from adaptens.toolkit import Array, Network, network_of, supports, tensor_from_network
from adaptens.toolkit.provisional import frobenius

_DRAWS = 3  # the errors of a single draw may cancel by chance


def disturbed_cores(core: Network) -> list[Network]:
    """Copies of the core, each with errors of its own."""
    rng = np.random.default_rng(0)
    return [Network(core.tree, _with_noise(core.arrays, rng), core.exponent) for _ in range(_DRAWS)]


def measured_size(disturbed: Sequence[Operator], v: Tensor, tol: float) -> float:
    """The largest gain of the operators with those cores, on disturbed copies of v."""
    rng, unit, sizes = np.random.default_rng(1), network_of(v / v.norm()), []
    for operator in disturbed:
        # Orthogonalising rounds relative to a whole array, and so fills its zeros too.
        fills = [
            rng.normal(0, frobenius(a) / (a.size * len(unit.arrays)) ** 0.5, a.shape)
            for a in unit.arrays
        ]
        arrays = list(map(np.add, _with_noise(unit.arrays, rng), fills))
        network = Network(unit.tree, arrays, unit.exponent)
        argument = tensor_from_network(v.bases, supports(v), network, v.format)
        image = operator.apply(argument, tol)
        # The errors may shrink the argument by chance. They make it grow if its ranks cancel.
        sizes.append((image.tensor.norm() + image.error) / (min(argument.norm(), 1.0) or 1.0))
    return max(sizes)


def _with_noise(arrays: Sequence[Array], rng: np.random.Generator) -> list[Array]:
    """With relative errors in all entries, which add up to about 1 in a product over the arrays."""
    return [a * (1 + rng.normal(0, (len(arrays) + 1) ** -0.5, a.shape)) for a in arrays]
