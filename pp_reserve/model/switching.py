"""Rows that every commitment satisfies anyway, and that make the relaxation tighter around starts and stops."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pp_reserve.arrays import Bools, Ints
from pp_reserve.market.horizon import Horizon
from pp_reserve.model.commitment import States, windows
from pp_reserve.model.decisions import Decisions
from pp_reserve.model.program import Program, add_block, add_sums
from pp_reserve.model.ties import before, earlier, following, matched, unit_columns, unit_limits


def add_switching_limits(
    program: Program, horizon: Horizon, periods: Sequence[Decisions], states: States, seams: Bools
) -> Ints:
    """g_t + rU_t − offline_t ≤ Gmax·u_t − Σ_s (Gmax − reach_s,t)⁺·start_s − (Gmax − last_t)⁺·stop_t+1 + slack

    `reach` is how far the ramps let a unit get that started in s, and `last` the most from which it can stop.
    The stop has a row of its own where it may follow one of these starts.

    Returns the column `slack`, if there is such a row. It is 0, but must be raised before prices are read, since
    these rows would else take the duals of the ramps.
    """
    rows, ramps, hours = horizon.commitment, horizon.ramps, horizon.duration[:, None]
    useful = states.open.any(axis=0) & (states.on >= 0) & (states.give < 0).all()
    if not useful.any() or not len(ramps):
        return np.arange(0)
    g_min, g_max = unit_limits(rows, horizon)
    up, down = (matched(rows, ramps, rate, np.inf) * hours for rate in (ramps.up, ramps.down))
    initial = matched(rows, ramps, np.where(np.isnan(ramps.initial), np.inf, ramps.initial), np.inf)

    reach, starts = np.maximum(g_min, up) + before(np.zeros(up.shape), initial), []
    holding = windows(horizon, rows.min_up)
    may_follow = np.zeros(up.shape, dtype=bool)
    for lag, (holds, longer) in enumerate(zip(holding, [*holding[1:], may_follow.copy()], strict=True)):
        start = np.where(holds & (reach < g_max), earlier(states.start, lag, -1), -1)
        starts.append((np.maximum(g_max - reach, 0), start))
        may_follow |= (start >= 0) & ~following(longer, False)
        reach = before(reach, np.inf) + up
    last = np.maximum(g_min, following(down, np.inf))
    stop = np.where(last < g_max, following(states.stop, -1), -1)

    after_start = useful & np.any([start >= 0 for _, start in starts], axis=0)
    together = after_start & ~may_follow
    before_stop = useful & (stop >= 0) & ~together
    slack = add_block(program, [(after_start | before_stop).any()], 0, 0, 0)
    g, reserve, _ = unit_columns(rows, periods)
    held = float(ramps.covers_reserve) * ~following(seams[:, None], False)
    top = (1, g), (held, reserve), (-held, states.offline), (-g_max, states.on), (-1, slack)
    fall = np.maximum(g_max - last, 0)
    add_sums(program, after_start, -np.inf, 0, *top, *starts, (fall * together, stop))
    add_sums(program, before_stop, -np.inf, 0, *top, (fall, stop))
    return slack[slack >= 0]
