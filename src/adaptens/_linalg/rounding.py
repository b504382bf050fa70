"""The model of rounding on which the bounds rest."""

EPS = 2.0**-52
"""The spacing of floats at 1: twice the unit roundoff."""

NEGLIGIBLE_SKEW = 2.0**-30
"""Up to this share of the norm, a skew part may pass for rounding. Its square is far below EPS."""


def relative_rounding(modes: int) -> float:
    """The allowance for the rounding in a few sweeps over a tensor, relative to its norm."""
    return 2e-15 * (modes + 2)
