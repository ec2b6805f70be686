"""The kernel that computes the states of the intact grid from which the scenarios start."""

from __future__ import annotations

from pp_reserve.arrays import Floats, Ints
from pp_reserve.compiled import LANES, Kernel, set_scaled, set_zero
from pp_reserve.engine.tasks import Items, Starts, Watched
from pp_reserve.engine.unwatched import Changes, Wiring
from pp_reserve.grid.triangles import add_to_lane, solve_lanes, weigh_lanes


@Kernel
def set_starts(
    wiring: Wiring,
    items: Items,
    families: Ints,
    watched: Watched,
    balance: Floats,
    changes: Changes,
    starts: Starts,
    ports: Floats,
    work: Floats,
) -> None:
    """Those of the situations; or, if there are `families`, theirs after their moves and losses."""
    factors, flow_of, status = wiring.factors, wiring.flow_of, items.status
    offset = len(starts.ports) if len(families) else 0
    for first in range(0, len(changes.state), LANES):
        lanes = min(LANES, len(changes.state) - first)
        for row in range(len(work)):
            set_zero(work[row], LANES)
        for i in range(first, first + lanes):
            set_scaled(ports, 1.0, starts.ports[changes.state[i]], len(ports))
            if len(families):
                for at in range(changes.move_end[i - 1] if i else 0, changes.move_end[i]):
                    ports[changes.move_port[at]] += changes.move[at]
                lost = items.status_row[families[i]]
                for at in range(status.start[lost], status.start[lost + 1]):
                    ports[status.column[at]] = 0.0
            for port in range(len(ports)):
                add_to_lane(factors, work, i - first, wiring.injection_of, port, ports[port])
            for island in range(watched.n_islands):
                total = 0.0
                for port in range(len(ports)):
                    total += balance[island, port] * ports[port]
                starts.rows[offset + i, island] = total
        solve_lanes(factors, work)

        for branch in range(len(wiring.shifter_flow)):
            weigh_lanes(factors, work, flow_of, branch)
            for lane in range(lanes):
                starts.flow[offset + first + lane, branch] = work[-1, lane] + wiring.shifter_flow[branch]
        for i in range(offset + first, offset + first + lanes):
            for row in range(watched.n_islands, len(watched.branch)):
                starts.rows[i, row] = starts.flow[i, watched.branch[row]]
