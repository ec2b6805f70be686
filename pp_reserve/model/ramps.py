"""Ramps, which hold reserve too: a unit must be able to deliver it from wherever the last period may have left it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_reserve.arrays import Bools, Floats, Ints
from pp_reserve.market.horizon import Horizon
from pp_reserve.model.commitment import States
from pp_reserve.model.decisions import Decisions
from pp_reserve.model.program import Optimum, Program, add_sums
from pp_reserve.model.ties import add_give, before, by_row, matched, unit_columns, unit_limits

_Terms = tuple[tuple[Any, Ints], ...]  # weights and columns


@dataclass(frozen=True)
class RampRows:
    """Up and down × periods × the rows of the ramp table; -1 where there is none."""

    rows: Ints
    give: Ints
    against: Ints  # the switch with which a row only repeats the unit's minimum

    def duals(self, optimum: Optimum) -> Floats:
        """γU and γD. What a row is worth as the unit's minimum is that minimum's, and no ramp's."""
        return np.maximum(-optimum.dual(self.rows), 0) * (optimum.of(self.against) < 0.5)


def add_ramps(
    program: Program, horizon: Horizon, periods: Sequence[Decisions], states: States, seams: Bools
) -> RampRows:
    """(γU)   g_t + rU_t − (g_t−1 − rD_t−1) ≤ up·h_t·u_t−1 + max(Gmin, up·h_t)·start_t
    (γD)   g_t−1 + rU_t−1 − (g_t − rD_t) ≤ down·h_t·u_t + max(Gmin, down·h_t)·stop_t

    u is 1 for a unit that is not committed. Offline reserve does not count, nor does the reserve before a seam.
    At a stop the left side of γU is at most −Gmin, as is that of γD at a start: saying so tightens the relaxation.
    A row that the unit's range cannot break is left out.
    """
    ramps, hours = horizon.ramps, horizon.duration[:, None]
    g, up, down = unit_columns(ramps, periods)
    on, was_on, start, stop, offline = (
        matched(ramps, horizon.commitment, columns, -1)
        for columns in (states.on, states.was_on, states.start, states.stop, states.offline)
    )
    follows, tied = before(g >= 0, False), (g >= 0) & before(g >= 0, ~np.isnan(ramps.initial))
    initial = before(np.zeros(g.shape), np.nan_to_num(ramps.initial))
    g_min = unit_limits(ramps, horizon)[0]
    known = g_min[0] if ramps.initial_min is None else ramps.initial_min
    last_min = before(g_min, np.where(np.isnan(known), g_min[0], known))
    low, high = (by_row(ramps, (x.bounds[side, : len(x.g)] for x in periods), 0.0) for side in range(2))
    widest = np.where(follows, [high - before(low, 0), before(high, 0) - low], np.inf)

    now = float(ramps.covers_reserve)
    then = now * ~seams[:, None]
    rising: _Terms = (1, g), (now, up), (-now, offline), (-1, before(g, -1)), (then, before(down, -1))
    falling: _Terms = (1, before(g, -1)), (then, before(up, -1)), (-then, before(offline, -1)), (-1, g), (now, down)
    ways = (
        (rising, initial, ramps.up, was_on, (start, g_min), (stop, last_min)),
        (falling, -initial, ramps.down, on, (stop, last_min), (start, g_min)),
    )
    found = []
    for way, (change, constant, rate, running, (switch, least), (opposite, opposite_least)) in enumerate(ways):
        where = tied & (widest[way] > rate * hours)
        mw, give = np.where(where, rate, 0) * hours, add_give(program, horizon, where)
        against = np.where(follows & (mw + opposite_least > 0), opposite, -1)
        room: _Terms = (
            (-mw, running),
            (-np.maximum(least, mw), switch),
            (mw + opposite_least, against),
            (-1, give),
        )
        found.append((add_sums(program, where, -np.inf, mw * (on < 0) + constant, *change, *room), give, against))
    return RampRows(*np.array(found).swapaxes(0, 1))
