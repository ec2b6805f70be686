"""The physical state of the base case and of scenarios, computed on demand."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Bools, Floats, Ints, Objects
from pp_reserve.market.market import Market, Schedule
from pp_reserve.market.ports import FAILED, WORKING
from pp_reserve.market.reserves import DOWN, UP
from pp_reserve.model.solution import Redispatch


def base_compensation(market: Market, schedule: Schedule) -> Floats:
    """What each load is paid for being shed or curtailed, given that the base case happens."""
    return np.asarray(market.base_shed_price * schedule.shed)


class States:
    """Some scenarios after their re-dispatch, a row for each. Money is given that the scenario happens."""

    def __init__(self, market: Market, schedule: Schedule, redispatch: Redispatch, ks: Ints) -> None:
        ports = market.ports
        self.status = market.status(ks)
        self.demand = market.demand(ks, self.status)
        values = np.tile(market.base_ports(schedule), (len(ks), 1))
        values[:, ports.loads] = -self.demand
        moves = redispatch[ks]
        self.ports: Floats = (values + moves) * (self.status == WORKING) + 0.0
        self.failed: Bools = self.status[:, ports.units] == FAILED
        self.move: Floats = np.where(self.failed, -schedule.g, moves[:, ports.units])
        self.shed: Floats = np.abs(self.demand + self.ports[:, ports.loads])

        self.redispatch_price = market.reserve.redispatch_in(ks)
        up = np.where(self.failed, 0, np.maximum(self.move, 0))  # a failed unit settles all at its pay-back price
        self.paid_up: Floats = self.redispatch_price[UP] * up
        self.paid_back: Floats = self.redispatch_price[DOWN] * (up - self.move)
        self.paid_shed: Floats = np.where(self.demand > 0, *market.shed_price) * self.shed

    @property
    def cost(self) -> Floats:
        return np.asarray((self.paid_up - self.paid_back).sum(axis=1) + self.paid_shed.sum(axis=1))

    @property
    def unserved(self) -> Floats:
        return np.asarray((self.shed * (self.demand > 0)).sum(axis=1))

    @property
    def curtailed(self) -> Floats:
        return np.asarray((self.shed * (self.demand < 0)).sum(axis=1))


@dataclass(frozen=True)
class GridState:
    """One state in full: by port, by node and by branch."""

    ports: Floats
    status: Objects
    angle: Floats
    island: Ints
    dark: Bools
    flow: Floats
    limit: Floats
    share: Floats  # of each branch's circuits that are in service


def grid_state(market: Market, schedule: Schedule, redispatch: Redispatch, k: int | None) -> GridState:
    """That of the scenario at position k, or of the base case."""
    grid, share = market.grid, np.ones(market.grid.n_branches)
    if k is None:
        values, out = market.base_ports(schedule)[None], market.topologies.outages(np.zeros(1, dtype=np.int64))
        status, dark = np.full(market.ports.size, WORKING), np.zeros(grid.n_nodes, dtype=bool)
        limit, alive, island = grid.limit, share > 0, grid.island
    else:
        ks = np.array([k])
        states, out = States(market, schedule, redispatch, ks), market.outages(ks)
        values, status, dark = states.ports, states.status[0], market.dark(ks)[0]
        limit, alive = (part[0] for part in market.all_limits(ks, out))
        island = market.topologies.islands(int(market.scenarios.contingency[k]))
        share[out.branch[out.used]] = out.share[out.used]
    angle, flow = market.topologies.state(out, market.ports.injection(values))
    return GridState(values[0], status, angle[0], island, dark, np.where(alive, flow[0], 0), limit, share)
