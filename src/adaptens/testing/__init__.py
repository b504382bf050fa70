"""The conformance kit: checks that a plugin's objects keep the contracts of their interfaces.

Each `check_*` function runs all checks of one interface, and raises a `ConformanceError` that lists
those that failed. `parametrize_with_checks` makes each check a pytest test of its own.
"""

from ._require import ConformanceError
from ._suite import (
    check_basis,
    check_coarsener,
    check_factor,
    check_format,
    check_method,
    check_operator,
    check_right_hand_side,
    parametrize_with_checks,
)

__all__ = [
    "ConformanceError",
    "check_basis",
    "check_coarsener",
    "check_factor",
    "check_format",
    "check_method",
    "check_operator",
    "check_right_hand_side",
    "parametrize_with_checks",
]
