"""Limits that the parametric problems share."""

# APPLY carries a block of columns for each parameter, so its cost grows as their number squared.
MAX_PARAMETERS = 1024
