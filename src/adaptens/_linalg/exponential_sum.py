"""1 / t as a sum of exponentials, which turns the inverse of a Kronecker sum into products."""

from __future__ import annotations

import math

import numpy as np

from .._types import Array


def exponential_sum(low: float, high: float, accuracy: float) -> tuple[Array, Array]:
    """(weights, rates) of E(t) = sum of weights[k] * exp(-rates[k] * t), with rising rates.

    |t E(t) - 1| <= accuracy on [low, high], and t E(t) >= 1 - accuracy beyond high.

    It is the trapezoidal rule, of step h, for 1 / t = integral of exp(s - t e^s) ds. Poisson's
    summation formula bounds the rule's relative error; the nodes left out on the right cost
    at most exp(-e^s), and those on the left are merged into a constant, which only adds.
    """
    accuracy = min(max(accuracy, 1e-16), 0.5)
    # A first guess from the leading term of the aliasing error, which is then shortened to fit.
    h = math.pi**2 / math.log(8 / accuracy)
    while _aliasing(h) > accuracy / 2:
        h *= 0.98
    first = math.log(accuracy) / 2 - math.log(max(high / low, 1.0))
    count = math.ceil((math.log(math.log(2 / accuracy)) - first) / h) + 1
    nodes = np.exp(first + h * np.arange(count))
    weights = h * np.concatenate([[nodes[0] / math.expm1(h)], nodes])
    return weights / low, np.concatenate([[0.0], nodes]) / low


def _aliasing(h: float) -> float:
    """2 * sum over m >= 1 of |Gamma(1 + 2 pi i m / h)|; |Gamma(1 + iy)|^2 = pi y / sinh(pi y)."""
    x = 2 * math.pi**2 / h * np.arange(1, 40)
    return float(2 * np.sum(np.sqrt(2 * x / -np.expm1(-2 * x)) * np.exp(-np.minimum(x / 2, 700))))
