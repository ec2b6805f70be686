"""The kernel that computes every flow of some scenarios, to find the overloads that their LPs have no row for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Floats, Ints, Packed
from pp_reserve.compiled import Kernel, add_scaled, count_beyond, set_zero
from pp_reserve.engine.rows import limit_of
from pp_reserve.engine.simplex import FEASIBLE_MW
from pp_reserve.engine.tasks import Items, Starts, Watched
from pp_reserve.grid.topology import Failures
from pp_reserve.grid.triangles import LANES, Triangles, add_to_lane, solve_lanes


class Wiring(NamedTuple):
    factors: Triangles
    flow_of: Packed  # F
    injection_of: Packed  # ports × unknowns


class Changes(NamedTuple):
    """By item: how its state differs from one of the `Starts`."""

    state: Ints
    own_flow: Floats
    move_end: Ints
    move_port: Ints
    move: Floats


@Kernel
def worst_unwatched(
    wiring: Wiring,
    items: Items,
    some: Ints,
    watched: Watched,
    out: Failures,
    starts: Starts,
    changes: Changes,
    margin: Floats,
    work: Floats,
    worst: Ints,
) -> None:
    """Each item's most overloaded branch among those not watched, or -1.

    No branch is overloaded while its flow is within `margin` of any start's. `work` has two rows to spare.
    """
    factors, flow_of, status = wiring.factors, wiring.flow_of, items.status
    unknowns, change, loading = work[:-2], work[-2], work[-1]
    for first in range(0, len(some), LANES):
        lanes = min(LANES, len(some) - first)
        for row in range(len(work)):
            set_zero(work[row], lanes)
        for lane in range(lanes):
            i = first + lane
            item, state = some[i], changes.state[i]
            own, at, square = (
                out.size[items.topology[item]],
                out.first[items.topology[item]],
                out.first_square[items.topology[item]],
            )
            for p in range(own):
                angle = 0.0
                for q in range(own):
                    angle += out.inverse[square + p * own + q] * changes.own_flow[i, q]
                add_to_lane(factors, unknowns, lane, flow_of, out.branch[at + p], angle)
            for at in range(changes.move_end[i - 1] if i else 0, changes.move_end[i]):
                add_to_lane(factors, unknowns, lane, wiring.injection_of, changes.move_port[at], changes.move[at])
            if state < len(starts.ports):  # a family's start has lost these already
                for at in range(status.start[items.status_row[item]], status.start[items.status_row[item] + 1]):
                    port = status.column[at]
                    add_to_lane(factors, unknowns, lane, wiring.injection_of, port, -starts.ports[state, port])
            worst[i] = -1
        solve_lanes(factors, unknowns, lanes)

        for branch in range(len(margin)):
            if margin[branch] == np.inf:
                continue
            set_zero(change, lanes)
            for at in range(flow_of.start[branch], flow_of.start[branch + 1]):
                add_scaled(change, flow_of.value[at], unknowns[factors.leave[flow_of.column[at]]], lanes)
            for lane in range(lanes if count_beyond(change, margin[branch], lanes) else 0):
                if abs(change[lane]) <= margin[branch]:
                    continue
                i = first + lane
                flow, topology = abs(starts.flow[changes.state[i], branch] + change[lane]), items.topology[some[i]]
                limit = limit_of(items, some[i], watched, branch)
                for at in range(out.first[topology], out.first[topology] + out.size[topology]):
                    limit = np.inf if out.branch[at] == branch else limit
                if flow > limit + FEASIBLE_MW and flow / limit > loading[lane]:
                    loading[lane], worst[i] = flow / limit, branch
