"""The two lowest levels of the critical Ising chain. An error is the larger of their two."""

from __future__ import annotations

import logging
import warnings
from typing import Any

import numpy as np

from asv_benchmarks.spectra import ising

from .timing import Figures, timed

SITES, RTOL = 64, 1e-6
_MOST_SWEEPS = 8


def adaptens() -> Figures:
    """The time covers stating the operator, the sweeps, and the proofs."""
    import adaptens as at

    exact = ising(SITES)[1]
    at.eigs(ising(8)[0], 2)
    pairs = timed(lambda: at.eigs(ising(SITES)[0], 2, rtol=RTOL))
    return {
        "error": float(np.abs(pairs.values - exact).max()),
        "bound": float(pairs.error_bounds.max()),
        "tolerance": RTOL * float(np.abs(exact).max()),
        "rank": max(max(v.ranks) for v in pairs.vectors),
    }


def tenpy(error: float, rank: int, parity: bool) -> Figures:
    """Two-site DMRG at this rank, with the fewest sweeps that bring each level within `error`.

    With `parity`, each level is the ground state of its own sector. Without, the second is kept
    orthogonal to the first.
    """
    from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
    from tenpy.models.tf_ising import TFIChain
    from tenpy.networks.mps import MPS

    logging.disable()
    warnings.simplefilter("ignore")
    exact = ising(SITES)[1]
    conserve = "parity" if parity else None
    model = TFIChain({"L": SITES, "J": 1.0, "g": 1.0, "bc_MPS": "finite", "conserve": conserve})

    def level(number: int, below: list[Any], sweeps: int | None) -> tuple[Any, int]:
        """The state, and its number of sweeps. With None, it goes on until it is accurate."""
        spins = ["up"] * SITES
        spins[SITES // 2] = "down" if number else "up"
        state = MPS.from_product_state(model.lat.mps_sites(), spins, unit_cell_width=SITES)
        options = {"trunc_params": {"chi_max": rank, "svd_min": 1e-10}, "combine": True}
        engine = TwoSiteDMRGEngine(state, model, options, orthogonal_to=[] if parity else below)
        done = 0
        while done < (sweeps or _MOST_SWEEPS):
            engine.sweep()
            done += 1
            if (
                sweeps is None
                and abs(model.H_MPO.expectation_value(state) - exact[number]) <= error
            ):
                break
        return state, done

    def both(sweeps: list[Any]) -> list[tuple[Any, int]]:
        ground = level(0, [], sweeps[0])
        return [ground, level(1, [ground[0]], sweeps[1])]

    def error_of(levels: list[tuple[Any, int]]) -> float:
        return float(np.abs([model.H_MPO.expectation_value(v) for v, _ in levels] - exact).max())

    levels = both([None, None])
    if error_of(levels) <= error:
        levels = timed(lambda: both([sweeps for _, sweeps in levels]))
    return {"error": error_of(levels), "tolerance": error, "rank": rank}
