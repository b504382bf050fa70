"""APPLY for an affine expansion in uniform parameters, which two problems share."""

MAX_PARAMETERS = 1024
