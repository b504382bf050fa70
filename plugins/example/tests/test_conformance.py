"""The conformance kit, with one test for each check of each piece."""

import adaptens as at
import numpy as np
from adaptens.testing import parametrize_with_checks

from adaptens_example.threshold import Threshold

SINE, LEGENDRE = at.basis("sine", length=2), at.basis("legendre", domain=(-1, 3))
OPERATOR, RHS = at.problem("smoothing", d=2)


def green_matrix(rows, columns):
    return (rows == columns.T) * (2 / np.pi / (rows + 1)) ** 2


def coordinate_matrix(rows, columns):
    t, weights = np.polynomial.legendre.leggauss(80)
    x = 1 + 2 * t
    return LEGENDRE.evaluate(rows, x).T * (2 * weights * x) @ LEGENDRE.evaluate(columns, x)


@parametrize_with_checks(
    [
        SINE,
        (at.factor("green", SINE), {"reference": green_matrix}),
        (at.factor("coordinate", LEGENDRE), {"reference": coordinate_matrix}),
        Threshold(),
        at.format("dense"),
        (OPERATOR, {"formats": ["ht", "dense"]}),
        RHS,
    ]
)
def test_conformance(subject, check):
    check(subject)
