"""The image of a tensor under a sum of any operators, one term at a time.

Each term gets an equal share of the tolerance that those before it left. With many terms in l2,
three things save work. A term whose whole image is within its share is skipped. A term of small
norm is applied to a truncation of v, since it damps the error of that truncation. And the partial
sums are recompressed on the way, for which half of the tolerance is kept.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from .._interfaces.operator import Operator
from .._interfaces.rhs import Approximation
from .._interfaces.tensors.compression import accumulate, largest_rank, recompressed
from .._interfaces.tensors.conversion import padded, zero_tensor
from .._interfaces.tensors.modes import common_bases
from .._interfaces.tensors.tensor import Tensor
from .._linalg.bounds import times

# The rank from which a weak term gets a truncated argument. Truncating costs SVDs, which the
# cheaper application has to repay.
_WORTH_TRUNCATING = 6


def apply_terms(terms: Sequence[Operator], v: Tensor, tol: float) -> Approximation:
    """The sum of the terms' images of v. All terms must have one norm.

    In l2, many terms are added without ever holding the sum of their ranks.
    """
    v = padded(v, common_bases("the terms and their argument", [v, *terms], pad=True))
    # Recompression measures its error in l2, and a few terms can be added as they are.
    many = len(terms) > 3 and terms[0].metric().is_l2
    allowed = tol / 2 if many else tol
    spent, guaranteed = 0.0, True

    def images() -> Iterator[Tensor]:
        nonlocal spent, guaranteed
        yield zero_tensor(v.bases, v.format) if many else v * 0.0
        argument, argument_error = v, 0.0
        # From strong to weak, so that each truncation of v starts from the one before.
        for position, term in enumerate(sorted(terms, key=lambda term: -term.bounds().norm)):
            share, bounds = max(allowed - spent, 0.0) / (len(terms) - position), term.bounds()
            if many and times(bounds.norm, v.norm()) <= share:
                spent += times(bounds.norm, v.norm())
                guaranteed = guaranteed and bounds.guaranteed
                continue
            truncation_tol = share / 2 / bounds.norm - argument_error if many else 0.0
            # Truncate anew only if the argument's error may at least double.
            if truncation_tol > argument_error and largest_rank(argument) >= _WORTH_TRUNCATING:
                truncated = recompressed(argument, truncation_tol)
                argument, argument_error = truncated.tensor, argument_error + truncated.error
            propagated = times(bounds.norm, argument_error)
            image = term.apply(argument, max(share - propagated, share / 2))
            spent += propagated + image.error
            guaranteed &= image.guaranteed and (bounds.guaranteed or not argument_error)
            yield image.tensor

    total = accumulate(images(), len(terms) + 1, tol - allowed)
    return Approximation(total.tensor, spent + total.error, guaranteed)
