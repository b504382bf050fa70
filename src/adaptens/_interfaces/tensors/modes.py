"""Checks that operands live on the same modes."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from typing import Protocol

from ..._errors import ArgumentError
from ..._linalg.scale import Scale
from ..basis import Basis


class OnModes(Protocol):
    """An operator or a right-hand side."""

    bases: tuple[Basis, ...]
    open_ended: bool


def padding_gain(bases: tuple[Basis, ...], modes: int) -> Scale:
    """By what factor a norm grows if a function of the first `modes` is taken on all `bases`."""
    masses = Counter(basis.mass for basis in bases[modes:])
    if math.inf in masses:
        raise lacks_constant(next(basis for basis in bases[modes:] if basis.mass == math.inf))
    gains = (Scale.of(math.sqrt(mass)) ** count for mass, count in masses.items())
    return math.prod(gains, start=Scale.of(1.0))


def lacks_constant(basis: Basis) -> ArgumentError:
    """The refusal to pad a function with a mode on this basis."""
    return ArgumentError(
        f"a mode on {basis!r} cannot be switched on, as that basis lacks the constant "
        "function: give both operands all their modes"
    )


def common_bases(what: str, operands: Iterable[OnModes], *, pad: bool = False) -> tuple[Basis, ...]:
    """The longest operand's bases. Lengths may differ if `pad`, or if any is open-ended."""
    given = list(operands)
    longest = max((operand.bases for operand in given), key=len)
    pad = pad or any(operand.open_ended for operand in given)
    for bases in (operand.bases for operand in given):
        if bases is longest or (bases == longest[: len(bases)] and (pad or bases == longest)):
            continue
        for mode, (basis, other) in enumerate(zip(bases, longest, strict=False)):
            if not basis.fits(other):
                raise ArgumentError(
                    f"{what} have different bases in mode {mode}, {other!r} and {basis!r}: "
                    "build both on the same bases"
                )
        if len(bases) < len(longest) and not pad:
            raise ArgumentError(
                f"{what} have different numbers of modes, {len(longest)} and {len(bases)}: "
                "build both on the same bases"
            )
    return longest
