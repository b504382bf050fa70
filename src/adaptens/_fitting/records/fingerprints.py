"""A digest of a record, which two records share only if they are the same function.

Equal fits do not show that: their functions may differ below rounding, or beyond the fitted range.
Each step is written as a rational multiple of a normal form. So the order of a sum or a product
does not matter, nor the sign in abs(x - y), and the usual symmetric kernels are seen to be so.
"""

from __future__ import annotations

from collections.abc import Sequence
from hashlib import blake2b
from typing import TYPE_CHECKING, Any

from flint import fmpq

if TYPE_CHECKING:
    from .record import Step

_Multiple = tuple[str, fmpq]  # the digest of a normal form, and its weight

_EVEN = frozenset({"abs", "cos", "cosh", "sinc"})
_ONE, _CONSTANT = fmpq(1), ""
_MAX_BITS = 4096  # of a weight, whose length could otherwise double with each product


def fingerprint(steps: Sequence[Step], mirrored: bool) -> str:
    """See `Record.fingerprint`."""
    forms: list[_Multiple] = []
    for step in steps:
        if step.operation != "affine":
            forms.append(_normal_form(step, [forms[a] for a in step.arguments]))
            continue
        constant, *slopes = step.parameter
        if mirrored:
            slopes = slopes[::-1] if len(slopes) > 1 else [-slopes[0]]
        lead = next(filter(None, slopes), None)
        digest = _digest([c / lead for c in (constant, *slopes)]) if lead else _CONSTANT
        forms.append((digest, lead or constant))
    return _digest(forms[-1])


def _normal_form(step: Step, arguments: Sequence[_Multiple]) -> _Multiple:
    operation = step.operation
    if operation in ("add", "multiply"):
        (a, p), (b, q) = sorted(arguments)
        if operation == "add" and p:
            return _digest(operation, a, b, q / p), p
        if operation == "multiply" and (p * q).height_bits() < _MAX_BITS:
            return b if a == _CONSTANT else _digest(operation, a, b), p * q
    if operation == "maximum":
        arguments = sorted(arguments[1:])
    if operation in _EVEN or (operation == "power" and (step.parameter / 2).q == 1):
        arguments = [(digest, abs(weight)) for digest, weight in arguments]
    return _digest(operation, *arguments, step.parameter), _ONE


def _digest(*parts: Any) -> str:
    return blake2b(repr(parts).encode(), digest_size=16).hexdigest()
