"""The checks of `TensorFormat.truncate`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._linalg.tree import Tree
from .._types import Array
from ._dense import modes_below, unfolding
from ._format_cases import Case, Format, cases
from ._hints import Hints
from ._require import (
    ROUNDING,
    norm,
    require,
    require_at_most,
    unwritten,
)


def _truncations(case: Case) -> Iterator[tuple[Array, float, int | None, Any, Array, float]]:
    """The tensor, tol and max_rank; then the result's data, its dense array and its error."""
    for decay in (1.0, 0.3, 1e-4):
        data, dense = case.data(3, decay)
        requests: list[tuple[float, int | None]] = [(0.0, 1), (0.0, 2), (1e-3, 2)]
        requests += [(tol, None) for tol in (0.0, 1e-11, 1e-7, 1e-3, 0.02, 0.1, 0.3, 1e10)]
        for tol, max_rank in requests:
            with unwritten("truncate", *case.held(data)):
                cut, exponent, error = case.format.truncate(data, tol, max_rank)
            yield dense, tol, max_rank, cut, case.dense(cut, exponent), error


def _spectra(array: Array, tree: Tree) -> list[Any]:
    """The singular values at each node below the root."""
    return [
        np.linalg.svd(unfolding(array, modes), compute_uv=False) for modes in modes_below(tree)[:-1]
    ]


def _true_ranks(array: Array, tree: Tree) -> list[int]:
    return [max(int((values > 1e-14).sum()), 1) for values in _spectra(array, tree)]


def truncation_error_holds(format: Format, hints: Hints) -> None:
    for case in cases(format, hints):
        for dense, tol, max_rank, cut, truncated, error in _truncations(case):
            where = f"on {len(case.sizes)} modes at tol={tol:.3g} and max_rank={max_rank}"
            message = f"{where}, the error of truncate is understated: the true one exceeds it"
            require_at_most(norm(truncated - dense), error, ROUNDING, message)
            case.require_normal("the result of truncate", cut)
            if max_rank is None:
                require_at_most(error, tol, ROUNDING, f"{where}, truncate exceeds the tolerance")
            else:
                rank = max(_true_ranks(truncated, case.tree))
                require(rank <= max_rank, f"{where}, truncate leaves the rank {rank}")


def truncation_is_quasi_optimal(format: Format, hints: Hints) -> None:
    for case in cases(format, hints):
        kappa = format.quasi_optimality(len(case.sizes))
        require(1 <= kappa < math.inf, f"quasi_optimality must be at least 1, not {kappa}")
        for dense, _, _, _, truncated, _ in _truncations(case):
            # No tensor of these ranks errs by less than the best matrix in any one unfolding.
            pairs = zip(_spectra(dense, case.tree), _true_ranks(truncated, case.tree), strict=True)
            best = max(norm(values[rank:]) for values, rank in pairs)
            message = "the error of truncate exceeds quasi_optimality times the best of its ranks"
            require_at_most(norm(truncated - dense), kappa * best, ROUNDING, message)


def truncation_lowers_ranks(format: Format, hints: Hints) -> None:
    for case in cases(format, hints):
        if format.ranks(case.data(1)[0]).max() > 1:  # it stores no ranks, as a full array does
            continue
        for decay, tol, max_rank in [(1e-9, 1e-3, None), (1.0, 0.0, 1)]:
            cut = format.truncate(case.data(3, decay)[0], tol, max_rank)[0]
            message = f"at tol={tol} and max_rank={max_rank}, truncate keeps ranks that should go"
            require(format.ranks(cut).max() == 1, message)


CHECKS = (truncation_error_holds, truncation_is_quasi_optimal, truncation_lowers_ranks)
