"""What the operator can do once a scenario has happened, and what it costs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Floats, Ints
from pp_reserve.market.market import Market, Schedule
from pp_reserve.market.ports import DARK, FAILED, WORKING
from pp_reserve.market.reserves import DOWN, UP


@dataclass(frozen=True)
class Room:
    """By scenario: the ports' values before any action, what that alone costs, and each action's price and bound."""

    ports: Floats
    fixed_cost: Floats
    cost: Floats
    upper: Floats

    def take(self, which: Ints) -> Room:
        return Room(self.ports[which], self.fixed_cost[which], self.cost[which], self.upper[which])


class Actions:
    """Each action moves one port by `sign` for each MW, from 0 to a bound. Costs are given that the scenario happens.

    up       0 ≤ x ≤ rU        at C⁺          shed     0 ≤ x ≤ d + π       at C_L
    down     0 ≤ x ≤ rD        at −C⁻         curtail  0 ≤ x ≤ −(d + π)    at C_L
    more, less: a link's transfer, within its limits, at no cost
    """

    def __init__(self, market: Market, cap: Floats) -> None:
        """`cap` is the most reserve that the units may hold."""
        sellers = np.flatnonzero(cap.any(axis=0))
        self._market, self._sellers = market, sellers
        ports, change = market.ports, market.scenarios.change
        most, least = market.loads.demand.copy(), market.loads.demand.copy()
        np.maximum.at(most, change.indices, market.loads.demand[change.indices] + change.data)
        np.minimum.at(least, change.indices, market.loads.demand[change.indices] + change.data)
        self._consumers, self._producers = np.flatnonzero(most > 0), np.flatnonzero(least < 0)
        links, first_load = ports.ids(ports.links), ports.loads.start
        blocks = [sellers, sellers, first_load + self._consumers, first_load + self._producers, links, links]
        self.port: Ints = np.concatenate(blocks)
        self.sign: Floats = np.repeat([1.0, -1.0] * 3, [len(block) for block in blocks])
        self._ends = np.cumsum([0, *map(len, blocks)]).tolist()

    def __len__(self) -> int:
        return len(self.port)

    def room(self, ks: Ints, schedule: Schedule) -> Room:
        market, ports, sellers = self._market, self._market.ports, self._sellers
        status = market.status(ks)
        demand = market.demand(ks, status)
        working = status == WORKING
        values = np.tile(market.base_ports(schedule), (len(ks), 1))
        values[:, ports.loads] = -demand
        values *= working

        prices = market.reserve.redispatch_in(ks)
        lost_load = np.where(demand > 0, market.shed_price[0], -market.shed_price[1]) * demand
        fixed_cost = (lost_load * (status[:, ports.loads] == DARK)).sum(axis=1)
        fixed_cost -= (prices[DOWN] * schedule.g * (status[:, ports.units] == FAILED)).sum(axis=1)

        blocks = (
            (prices[UP][:, sellers], schedule.reserve[UP, sellers]),
            (-prices[DOWN][:, sellers], schedule.reserve[DOWN, sellers]),
            (market.shed_price[0, self._consumers], demand[:, self._consumers]),
            (market.shed_price[1, self._producers], -demand[:, self._producers]),
            (0, market.links.most - schedule.sent),
            (0, schedule.sent - market.links.least),
        )
        cost, upper = np.empty((2, len(ks), len(self)))
        for start, end, (price, bound) in zip(self._ends, self._ends[1:], blocks, strict=False):
            cost[:, start:end], upper[:, start:end] = price, bound
        return Room(values, fixed_cost, cost, np.where(working[:, self.port], np.maximum(upper, 0), 0))

    def moves(self, x: Floats) -> Floats:
        """The net change of each port."""
        moves = np.zeros((len(x), self._market.ports.size))
        for start, end in zip(self._ends, self._ends[1:], strict=False):
            moves[:, self.port[start:end]] += x[:, start:end] * self.sign[start:end]
        return moves
