"""What one period decides before the fact, as columns."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Bools, Floats, Ints
from pp_reserve.market.market import Market, Schedule
from pp_reserve.model.program import Optimum, Program, add_block


class Decisions:
    """min h (C_U·rU + C_D·rD + ε_0 C_L·shed_0),   Gmin ≤ g ≤ Gmax,   0 ≤ r ≤ cap,   0 ≤ shed_0 ≤ |d|

    The scenarios see the vector x = (g, rU, rD, sent, short), where `short` is each island's net shedding. Those of
    its entries that cannot move are not `free`, and stand in the dense rows as constants.
    """

    def __init__(self, program: Program, market: Market, hours: float, on: Ints) -> None:
        """`on` has the column u of each unit that may be off, and -1 for the others."""
        self.market, self.hours, self.on = market, hours, on
        units, links, ports, n = market.units, market.links, market.ports, len(market.units)
        asked = market.requirements
        self.cap: Floats = np.where(asked.sellers(n) if asked else len(market.scenarios) > 0, market.reserve.cap, 0)
        g_min = np.where(on >= 0, np.minimum(units.g_min, 0), units.g_min)
        g_max = np.where(on >= 0, np.maximum(units.g_max, 0), units.g_max)

        demand, weight = market.loads.demand, market.base_probability * market.shed_in_base
        sheddable = (demand != 0) & (weight > 0)
        self._shed = add_block(program, sheddable, hours * weight * market.base_shed_price, 0, np.abs(demand))
        net_shed = ports.balance[:, ports.loads] * (demand * sheddable)
        self.bounds: Floats = np.array(
            [
                np.concatenate([g_min, np.zeros(2 * n), links.least, np.minimum(net_shed, 0).sum(axis=1)]),
                np.concatenate([g_max, self.cap.ravel(), links.most, np.maximum(net_shed, 0).sum(axis=1)]),
            ]
        )
        self.free: Bools = self.bounds[1] > self.bounds[0]
        self.fixed: Floats = np.where(self.free, 0, self.bounds[0])
        self._sent, self.short = slice(3 * n, 3 * n + len(links)), slice(3 * n + len(links), None)
        cost, loose = np.zeros(len(self.free)), self.bounds.copy()
        cost[n : 3 * n] = hours * market.reserve.price.ravel()
        loose[:, self.short] = np.where(self.free[self.short], [[-np.inf], [np.inf]], 0)  # its row alone holds it
        self.columns: Ints = program.add_columns(cost, *loose)
        self.g, self.reserve = self.columns[:n], self.columns[n : 3 * n].reshape(2, n)
        if sheddable.any():
            columns = np.column_stack([self.columns[self.short], np.tile(self._shed, (len(net_shed), 1))])
            program.add_rows(0, 0, columns, np.column_stack([-np.ones(len(net_shed)), np.sign(net_shed)]))

        # A row on the ports' values is a row on these columns, plus a constant.
        self._at_rest = market.base_ports(self.schedule(self.fixed))
        self.forced, toward_zero = self._add_forced(program)
        moving = np.where(self.free, self.columns, -1)
        column = np.concatenate([moving[:n], moving[self._sent], self._shed, self.forced])
        port = np.concatenate([*map(ports.ids, (ports.units, ports.links, ports.loads)), np.arange(ports.size)])
        sign = np.concatenate([np.ones(n + len(links)), np.sign(demand), toward_zero])
        self._port_column, self._port, self._port_sign = column[column >= 0], port[column >= 0], sign[column >= 0]
        self.toward_zero: Floats = toward_zero

    def _add_forced(self, program: Program) -> tuple[Ints, Floats]:
        """In the search for relief, a port may be moved toward zero from all that it offers."""
        market = self.market
        low, high = (market.base_ports(self.schedule(bound)) for bound in self.bounds)
        away = np.maximum(np.maximum(low, -high), 0)
        may = (away > 0) & np.isfinite(price := market.give.base_port)
        return add_block(program, may, price * market.port_mw if may.any() else 0, 0, away), np.where(
            low > 0, -1.0, 1.0
        )

    def add_port_rows(self, program: Program, factors: Floats, lower: Floats, upper: Floats) -> Ints:
        """lower ≤ factors · (the ports' values) ≤ upper"""
        constant = factors @ self._at_rest
        weights = factors[:, self._port] * self._port_sign
        return program.add_rows(lower - constant, upper - constant, self._port_column, weights)

    def port_values(self, optimum: Optimum) -> Floats:
        moves = optimum.value[self._port_column] * self._port_sign
        return self._at_rest + np.bincount(self._port, moves, len(self._at_rest))

    def values(self, optimum: Optimum) -> Floats:
        """x, without the rounding that takes it past a bound."""
        return np.asarray(np.clip(optimum.value[self.columns], *self.bounds) + 0.0)

    def schedule(self, x: Floats, optimum: Optimum | None = None) -> Schedule:
        """With what each load sheds in the base case, if the `optimum` is given."""
        n, demand = len(self.market.units), self.market.loads.demand
        shed = np.zeros(len(demand)) if optimum is None else np.clip(optimum.of(self._shed), 0, np.abs(demand)) + 0.0
        return Schedule(x[:n], x[n : 3 * n].reshape(2, n), x[self._sent], shed)

    def with_all_reserve(self, x: Floats, most: Floats | float) -> Floats:
        """x with all the reserve that fits beside its outputs, but not above `most`."""
        x, units = x.copy(), self.market.units
        schedule = self.schedule(x)
        headroom = np.array([units.g_max - schedule.g, schedule.g - units.g_min])
        schedule.reserve[:] = np.maximum(np.minimum(np.minimum(self.cap, headroom), most), schedule.reserve)
        return x
