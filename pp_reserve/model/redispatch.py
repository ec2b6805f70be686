"""What the operator can do once a scenario has happened, and what it costs."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Ints
from pp_reserve.market.market import Market, Schedule
from pp_reserve.market.reserves import DOWN, UP

WIDE_MW = 1e6  # the most that is forced on a unit without limits


class Actions:
    """Given the schedule, each scenario k is an LP of its own:

    min    ε_k (C⁺·up − C⁻·down + C_L·shed) + P·over
    (λ_k)  Σ p = 0 in each island,   where p = g + up − down − (d + π_k − shed)
    (μ_k)  |S_k p| ≤ f_k + over
    (α_k)  0 ≤ up ≤ rU          (β_k)  0 ≤ down ≤ rD          (τ_k)  0 ≤ shed ≤ |d + π_k|

    Each action moves one port by `sign` for each MW, from 0 to a bound. A link's transfer changes within its limits at
    no cost. In the search for relief, a unit or a link's fixed loss can also be `forced` toward zero.
    """

    def __init__(self, market: Market, cap: Floats) -> None:
        """`cap` is the most reserve that the units may hold."""
        self._market, self._sellers = market, [np.flatnonzero(cap[way]) for way in (UP, DOWN)]
        ports, change, demand = market.ports, market.scenarios.change, market.loads.demand
        most, least = demand.copy(), demand.copy()
        np.maximum.at(most, change.indices, demand[change.indices] + change.data)
        np.minimum.at(least, change.indices, demand[change.indices] + change.data)
        consumers, producers = np.flatnonzero(most > 0), np.flatnonzero(least < 0)
        links, force = ports.ids(ports.links), market.give.scenario_port
        units, losses = (
            ports.ids(kind) if force < np.inf else np.arange(0) for kind in (ports.units, ports.link_losses)
        )
        blocks: list[tuple[Ints, int, Floats | float]] = [
            (self._sellers[UP], 1, 0),
            (self._sellers[DOWN], -1, 0),
            (links, 1, 0),
            (links, -1, 0),
            (units, -1, force),
            (units, 1, force),
            (losses, -1, force * market.port_mw[losses]),
            (ports.loads.start + consumers, 1, market.shed_price[0, consumers]),
            (ports.loads.start + producers, -1, market.shed_price[1, producers]),
        ]
        ends = np.cumsum([len(block[0]) for block in blocks])
        self.port: Ints = np.concatenate([block[0] for block in blocks])
        self.sign, self.price = np.empty((2, len(self.port)))  # a unit's own price is the scenario's
        for end, (port, sign, price) in zip(ends, blocks, strict=True):
            self.sign[end - len(port) : end], self.price[end - len(port) : end] = sign, price
        self.unit: Ints = np.where(np.arange(len(self.port)) < ends[1], self.port, -1)
        self.forced = slice(ends[3], ends[6])

    def __len__(self) -> int:
        return len(self.port)

    def room(self, schedule: Schedule, *, past_zero: bool = True) -> Floats:
        """Each action's bound; NaN for a load, whose bound is the scenario's.

        A unit may be forced by a fixed range, which keeps the relief convex in the schedule, unless not `past_zero`.
        """
        market, (up, down) = self._market, schedule.reserve
        bounds = [up[self._sellers[UP]], down[self._sellers[DOWN]]]
        bounds += [market.links.most - schedule.sent, schedule.sent - market.links.least]
        if market.give.scenario_port < np.inf:
            reach = [market.units.g_max, -market.units.g_min] if past_zero else [schedule.g - down, -schedule.g - up]
            bounds += [*np.minimum(reach, WIDE_MW), np.ones(len(market.links))]
        return np.append(np.maximum(np.concatenate(bounds), 0), np.full(len(self) - self.forced.stop, np.nan))
