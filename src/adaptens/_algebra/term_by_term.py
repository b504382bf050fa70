"""APPLY for a sum of any operators, one term at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from .._interfaces.operator import Operator
from .._interfaces.rhs import Approximation
from .._interfaces.tensors.compression import accumulate, largest_rank, recompressed
from .._interfaces.tensors.conversion import padded, zero_tensor
from .._interfaces.tensors.modes import common_bases
from .._interfaces.tensors.tensor import Tensor
from .._linalg.bounds import times

_WORTH_TRUNCATING = 6  # the rank from which a weak term gets a cheaper copy of its argument


def apply_terms(terms: Sequence[Operator], v: Tensor, tol: float) -> Approximation:
    """The sum of the terms' images of v. All terms must have one norm.

    In l2, many terms are added without ever holding the sum of their ranks.
    """
    v = padded(v, common_bases("the terms and their argument", [v, *terms], pad=True))
    many = len(terms) > 3 and terms[0].metric().is_l2
    allowed = tol / 2 if many else tol
    spent, guaranteed = 0.0, True

    def images() -> Iterator[Tensor]:
        nonlocal spent, guaranteed
        yield zero_tensor(v.bases, v.format) if many else v * 0.0
        argument, dropped = v, 0.0
        # From strong to weak, so that each truncation of v starts from the one before.
        for position, term in enumerate(sorted(terms, key=lambda term: -term.bounds().norm)):
            share, bounds = max(allowed - spent, 0.0) / (len(terms) - position), term.bounds()
            if many and times(bounds.norm, v.norm()) <= share:
                spent += times(bounds.norm, v.norm())
                guaranteed = guaranteed and bounds.guaranteed
                continue
            room = share / 2 / bounds.norm - dropped if many else 0.0
            if room > dropped and largest_rank(argument) >= _WORTH_TRUNCATING:
                found = recompressed(argument, room)
                argument, dropped = found.tensor, dropped + found.error
            lost = times(bounds.norm, dropped)
            image = term.apply(argument, max(share - lost, share / 2))
            spent += lost + image.error
            guaranteed = guaranteed and image.guaranteed and (bounds.guaranteed or not lost)
            yield image.tensor

    total = accumulate(images(), len(terms) + 1, tol - allowed)
    return Approximation(total.tensor, spent + total.error, guaranteed)
