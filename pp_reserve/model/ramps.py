"""Ramps, which hold reserve too: a unit must be able to deliver it from wherever the last period may have left it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Ints
from pp_reserve.market.horizon import Horizon
from pp_reserve.model.decisions import Decisions
from pp_reserve.model.program import Program, add_sums
from pp_reserve.model.ties import add_give, before, unit_columns


@dataclass(frozen=True)
class RampRows:
    """Up and down × periods × the rows of the ramp table; -1 where there is none."""

    rows: Ints
    give: Ints


def add_ramps(program: Program, horizon: Horizon, periods: Sequence[Decisions]) -> RampRows:
    """(γU)   g_t + rU_t − (g_t−1 − rD_t−1) ≤ up · h_t
    (γD)   g_t−1 + rU_t−1 − (g_t − rD_t) ≤ down · h_t
    """
    ramps = horizon.ramps
    g, up, down = unit_columns(ramps, periods)
    tied = (g >= 0) & before(g >= 0, ~np.isnan(ramps.initial))
    initial = before(np.zeros(g.shape), np.nan_to_num(ramps.initial))
    held, rows, give = float(ramps.covers_reserve), [], []
    for sign, rate, now, then in ((1, ramps.up, up, down), (-1, ramps.down, down, up)):
        where = tied & np.isfinite(rate)
        give.append(add_give(program, horizon, where))
        terms = (sign, g), (held, now), (-sign, before(g, -1)), (held, before(then, -1)), (-1, give[-1])
        rows.append(add_sums(program, where, -np.inf, rate * horizon.duration[:, None] + sign * initial, *terms))
    return RampRows(np.array(rows), np.array(give))
