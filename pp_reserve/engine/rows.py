"""A scenario's rows: their limits, and how its outages change them. And the screening that needs nothing more."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Bools, Ints
from pp_reserve.compiled import Kernel, add_scaled, inner, set_scaled, set_zero
from pp_reserve.engine.basis import OWN, ROWS, SHARED, Small, update_values
from pp_reserve.engine.simplex import FEASIBLE_MW
from pp_reserve.engine.tasks import Items, Starts, Watched
from pp_reserve.grid.topology import Failures


@inner
def limit_of(items: Items, item: int, watched: Watched, branch: int) -> float:
    """That of a branch with all its circuits; infinite in the dark."""
    dark = items.dark
    for at in range(dark.start[items.dark_row[item]], dark.start[items.dark_row[item] + 1]):
        if dark.column[at] == watched.from_node[branch]:
            return np.inf
    if items.topology[item] > 0 and not np.isnan(watched.branch_outage_limit[branch]):
        return watched.branch_outage_limit[branch]
    return items.rating_factor[item] * watched.branch_limit[branch]


@inner
def set_rows(lp: Small, items: Items, item: int, watched: Watched, out: Failures, starts: Starts, state: int) -> None:
    """The item's rows, with the values that they have in one of the `starts`."""
    shared, topology = len(watched.branch), items.topology[item]
    own, first, square = out.size[topology], out.first[topology], out.first_square[topology]
    lp.size[SHARED], lp.size[OWN], lp.size[ROWS] = shared, own, shared + own
    set_scaled(lp.intact, 1.0, starts.rows[state], shared)
    set_scaled(lp.limit, items.rating_factor[item], watched.limit, shared)
    set_zero(lp.limit, watched.n_islands)
    for row in range(watched.n_islands, shared if topology > 0 and len(watched.outage_limit) else 0):
        if not np.isnan(watched.outage_limit[row]):
            lp.limit[row] = watched.outage_limit[row]
    # Only a phase shifter can drive a flow in the dark, and a lone node has no branch.
    if items.dark.start[items.dark_row[item] + 1] - items.dark.start[items.dark_row[item]] > 1:
        for row in range(watched.n_islands, shared):
            lp.limit[row] = limit_of(items, item, watched, watched.branch[row])

    for q in range(own):
        branch, share = out.branch[first + q], out.share[first + q]
        lp.own_flow[q], lp.intact[shared + q] = starts.flow[state, branch], 0.0
        left = share * limit_of(items, item, watched, branch) if share > 0 else np.inf
        lp.limit[shared + q] = 0.0 if out.tie[first + q] else left
        if watched.row_of[branch] >= 0:
            lp.limit[watched.row_of[branch]] = np.inf  # it has its own row
        set_zero(lp.mix[q], shared + own)
        lp.mix[q, shared + q] = 1.0
        for p in range(own):
            angle = -out.inverse[square + p * own + q]
            if angle != 0:
                add_scaled(lp.mix[q], angle, watched.response[watched.failing[out.branch[first + p]]], shared)
                for r in range(own):
                    lp.mix[q, shared + r] += angle * out.response[square + r * own + p]


@Kernel
def screen(
    lp: Small, items: Items, some: Ints, watched: Watched, out: Failures, starts: Starts, state: Ints, broken: Bools
) -> None:
    """Tell for each of some items whether its family's re-dispatch breaks a watched limit."""
    for i in range(len(some)):
        set_rows(lp, items, some[i], watched, out, starts, state[i])
        update_values(lp, i >= 0)
        count = 0
        for row in range(lp.size[ROWS]):
            count += abs(lp.value[row]) > lp.limit[row] + FEASIBLE_MW
        broken[i] = count > 0
