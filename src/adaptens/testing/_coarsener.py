"""The checks of a coarsener."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._interfaces.coarsener import Coarsener
from .._types import Array, Integers, Mask
from ._hints import Hints
from ._require import norm, require, require_at_most, require_repeatable, unwritten
from ._values import require_named_value


def _cases() -> Iterator[tuple[Array, Integers, float]]:
    """Contractions of norm at most 1 in each mode, with ties and zeros; counts; a tolerance."""
    rng, k = np.random.default_rng(0), np.arange(1.0, 201.0)
    shapes = [0.8**k, k**-1.5, np.ones(50), rng.random(97), np.ones(1), np.repeat([0, 1e-3, 1], 9)]
    for shape in shapes:
        contractions = rng.permutation(shape / norm(shape))
        for counts in (np.ones(len(shape), np.int64), rng.integers(1, 100, len(shape))):
            for tol in (0.0, *np.geomspace(1e-14, 30, 32).tolist(), 1e10):
                yield contractions, counts, tol


def _select(
    coarsener: Coarsener, contractions: Array, counts: Integers, tol: float
) -> tuple[Mask, float, float]:
    """The mask, the reported error and the true one."""
    with unwritten("select", contractions, counts):
        keep, error = coarsener.select(contractions, counts, tol)
    require(
        isinstance(keep, np.ndarray) and keep.dtype == bool and keep.shape == contractions.shape,
        "select must give a bool array with one entry for each contraction",
    )
    return keep, error, norm((np.sqrt(counts) * contractions)[~keep])


def error_holds(coarsener: Coarsener, hints: Hints) -> None:
    for contractions, counts, tol in _cases():
        _, error, true = _select(coarsener, contractions, counts, tol)
        message = f"at tol={tol:.3g}, the error is understated: what is dropped exceeds it"
        require_at_most(true, error, 1e-12 * true, message)


def tolerance_kept(coarsener: Coarsener, hints: Hints) -> None:
    for contractions, counts, tol in _cases():
        error = _select(coarsener, contractions, counts, tol)[1]
        require_at_most(error, tol, 1e-12 * tol, "the reported error exceeds the tolerance")


def quasi_optimality(coarsener: Coarsener, hints: Hints) -> None:
    constants = [coarsener.quasi_optimality(modes) for modes in (1, 2, 100)]
    require(
        all(1 <= constant < math.inf for constant in constants),
        "quasi_optimality must be at least 1",
    )
    for contractions, counts, tol in _cases():
        if (counts == 1).all():  # in a single mode, the contractions are the coefficients
            keep, _, true = _select(coarsener, contractions, counts, tol)
            best = norm(np.sort(contractions)[: len(keep) - keep.sum()])
            message = "the error exceeds quasi_optimality(1) times the best with as many indices"
            require_at_most(true, constants[0] * best, 1e-12 * true, message)


def drops_what_is_negligible(coarsener: Coarsener, hints: Hints) -> None:
    contractions = np.tile([0.3, 1e-12], 10)
    keep = _select(coarsener, contractions, np.ones(20, np.int64), 1e-3)[0]
    require(not keep[1::2].any(), "it keeps contractions of 1e-12 at tol=1e-3")


def value_semantics(coarsener: Coarsener, hints: Hints) -> None:
    def behaviour(subject: Coarsener) -> list[Array]:
        return [subject.select(*case)[0].astype(np.float64) for case in _cases()]

    require_repeatable("select", [lambda: behaviour(coarsener)] * 2)
    require_named_value("coarsener", coarsener, behaviour)


CHECKS = (error_holds, tolerance_kept, quasi_optimality, drops_what_is_negligible, value_semantics)
