"""What may be done with an operator whose Dirichlet rows and columns were rewritten.

The columns went into the problem's own load. So the rewritten system stands for the user's only
with that load, or with one that vanishes on the fixed nodes, and not within a general sum.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

import adaptens as at
from adaptens.toolkit import ArgumentError, singular_frames
from adaptens.toolkit.provisional import EPS, frobenius, is_multiple_of_identity

_ELIMINATE = "eliminate those nodes from the matrices"
NOT_STEADY = (
    "A has Dirichlet rows, which have no meaning beside a time derivative or an eigenvalue: "
    f"{_ELIMINATE}, the load and the mass"
)
_OTHER_LOAD = (
    "The columns of A's Dirichlet nodes were moved into the load that problem() returned, but this "
    "load has other values on those nodes, so the result may solve another system; pass the load "
    "to problem(), and solve with the pair that it returns."
)


@final
@dataclass(frozen=True)
class Rewriting:
    """What was done to the user's system.

    Attributes:
        nodes: The fixed nodes.
        gain: By how much their rows were scaled up, at most, and 1 at least.
        is_homogeneous: Whether all their values are 0.
        key: The attribute `lifted_for` of the load that belongs to the rewritten system.
    """

    nodes: tuple[int, ...]
    gain: float
    is_homogeneous: bool
    key: bytes

    def load_caveats(self, f: at.RightHandSide) -> tuple[str, ...]:
        if getattr(f, "lifted_for", None) == self.key:
            return ()
        rounding = EPS / self.gain  # an entry on a fixed node has other units than the rest
        tensor = f.to_tolerance(rounding * f.norm_bound(), at.format("ht", tree="linear")).tensor
        if not tensor.magnitude():
            return ()
        indices, vectors, values = singular_frames(tensor)[1][0]
        on_nodes = frobenius(vectors[np.isin(indices[:, 0], self.nodes)] * values)
        return (_OTHER_LOAD,) if on_nodes > 16 * rounding * frobenius(values) else ()

    def check_summands(self, others: Sequence[at.Operator]) -> None:
        """Refuse terms that would change the fixed values, or couple them to the free nodes."""
        are_shifts = all(B.metric().is_l2 and is_multiple_of_identity(B.bounds()) for B in others)
        if others and not (self.is_homogeneous and are_shifts):
            raise ArgumentError(
                "an operator with Dirichlet rows cannot stand in this sum, which would change the "
                f'values on those nodes: add the matrices before problem("affine"), or {_ELIMINATE}'
            )
