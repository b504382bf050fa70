"""Limits that the parametric problems share."""

MAX_PARAMETERS = (
    1024  # APPLY carries a block of columns for each, so its cost grows as their square
)
