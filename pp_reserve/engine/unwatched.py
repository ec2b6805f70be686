"""The kernel that computes every flow of some scenarios, to find the overloads that their LPs have no row for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Bools, Floats, Ints, Packed
from pp_reserve.compiled import LANES, Kernel, count_beyond, set_zero
from pp_reserve.engine.rows import limit_of
from pp_reserve.engine.simplex import FEASIBLE_MW
from pp_reserve.engine.tasks import Items, Starts, Watched
from pp_reserve.grid.topology import Failures
from pp_reserve.grid.triangles import Triangles, add_to_lane, solve_lanes, weigh_lanes


class Wiring(NamedTuple):
    factors: Triangles
    flow_of: Packed  # F
    injection_of: Packed  # ports × unknowns
    shifter_flow: Floats


class Changes(NamedTuple):
    """By item: how its state differs from one of the `Starts`."""

    state: Ints
    own_flow: Floats
    move_end: Ints
    move_port: Ints
    move: Floats


@Kernel
def find_unwatched(
    wiring: Wiring,
    items: Items,
    some: Ints,
    watched: Watched,
    out: Failures,
    starts: Starts,
    changes: Changes,
    margin: Floats,
    work: Floats,
    loading: Floats,
    broken: Bools,
) -> None:
    """Mark the items that overload a branch which is not watched, and note each such branch's highest loading.

    No branch is overloaded while its flow is within `margin` of any start's. `work` has a row to spare.
    """
    factors, flow_of, status = wiring.factors, wiring.flow_of, items.status
    change = work[-1]
    for first in range(0, len(some), LANES):
        lanes = min(LANES, len(some) - first)
        for row in range(len(work)):
            set_zero(work[row], LANES)
        for lane in range(lanes):
            i = first + lane
            item, state = some[i], changes.state[i]
            topology = items.topology[item]
            own, at, square = out.size[topology], out.first[topology], out.first_square[topology]
            for p in range(own):
                angle = 0.0
                for q in range(own):
                    angle += out.inverse[square + p * own + q] * changes.own_flow[i, q]
                add_to_lane(factors, work, lane, flow_of, out.branch[at + p], angle)
            for at in range(changes.move_end[i - 1] if i else 0, changes.move_end[i]):
                add_to_lane(factors, work, lane, wiring.injection_of, changes.move_port[at], changes.move[at])
            if state < len(starts.ports):  # a family's start has lost these already
                for at in range(status.start[items.status_row[item]], status.start[items.status_row[item] + 1]):
                    port = status.column[at]
                    add_to_lane(factors, work, lane, wiring.injection_of, port, -starts.ports[state, port])
        solve_lanes(factors, work)

        for branch in range(len(margin)):
            if margin[branch] == np.inf:
                continue
            weigh_lanes(factors, work, flow_of, branch)
            for lane in range(lanes if count_beyond(change, margin[branch]) else 0):
                if abs(change[lane]) <= margin[branch]:
                    continue
                i = first + lane
                flow, topology = abs(starts.flow[changes.state[i], branch] + change[lane]), items.topology[some[i]]
                limit = limit_of(items, some[i], watched, branch)
                for at in range(out.first[topology], out.first[topology] + out.size[topology]):
                    limit = np.inf if out.branch[at] == branch else limit
                if flow > limit + FEASIBLE_MW:
                    loading[branch], broken[i] = max(loading[branch], flow / limit), True
