"""Ramps, which hold reserve too: a unit must be able to deliver it from wherever the last period may have left it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Bools, Floats, Ints
from pp_reserve.market.horizon import Horizon
from pp_reserve.model.commitment import States
from pp_reserve.model.decisions import Decisions
from pp_reserve.model.program import Optimum, Program, add_sums
from pp_reserve.model.ties import add_give, before, by_row, matched, unit_columns, unit_limits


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
    ramps = horizon.ramps
    g, up, down = unit_columns(ramps, periods)
    tied = (g >= 0) & before(g >= 0, ~np.isnan(ramps.initial))
    first = np.nan_to_num(ramps.initial)
    low, high = (by_row(ramps, (x.bounds[side, : len(x.g)] for x in periods), 0.0) for side in range(2))
    g_min = unit_limits(ramps, horizon)[0]
    on, was_on, start, stop, offline = (
        matched(ramps, horizon.commitment, columns, -1)
        for columns in (states.on, states.was_on, states.start, states.stop, states.offline)
    )
    later, last_min = before(g >= 0, False), before(g_min, g_min[0])
    now = float(ramps.covers_reserve)
    then = now * ~seams[:, None]

    def add(
        sign: int,
        rate: Floats,
        widest: Floats,
        held: list[tuple[Floats | float, Ints]],
        state: list[Ints],
        least: list[Floats],
    ) -> tuple[Ints, Ints, Ints]:
        where = tied & (widest > rate * horizon.duration[:, None])
        mw = np.where(where, rate, 0) * horizon.duration[:, None]
        give, against = add_give(program, horizon, where), np.where(later & (mw + least[1] > 0), state[2], -1)
        moves = (sign, g), (-sign, before(g, -1)), *held, (-1, give)
        room = (-mw, state[0]), (-np.maximum(least[0], mw), state[1]), (mw + least[1], against)
        upper = mw * (on < 0) + sign * before(np.zeros(g.shape), first)
        return add_sums(program, where, -np.inf, upper, *moves, *room), give, against

    first_off = ~later & (on >= 0)  # the initial output need not fit the initial state
    rising = [(now, up), (-now, offline), (then, before(down, -1))]
    falling = [(now, down), (then, before(up, -1)), (-then, before(offline, -1))]
    rise, fall = high - before(low, first), before(high, first) - low
    rise[first_off] = fall[first_off] = np.inf
    both = (
        add(1, ramps.up, rise, rising, [was_on, start, stop], [g_min, last_min]),
        add(-1, ramps.down, fall, falling, [on, stop, start], [last_min, g_min]),
    )
    return RampRows(*np.array(both).swapaxes(0, 1))
