"""The settlement: prices summed over the scenarios, payments, and the ledger. One pass, in chunks."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Ints, chunks
from pp_reserve.market.market import Market
from pp_reserve.market.reserves import DOWN, UP
from pp_reserve.model.solution import Solution
from pp_reserve.settlement.prices import BasePrices, ScenarioPrices
from pp_reserve.settlement.states import States, base_compensation

INCOME = ("load_energy", "fluctuation", "redispatch_payback")
EXPENSES = ("unit_energy", "reserve_up", "reserve_down", "redispatch_up", "shedding")
RENTS = ("congestion_rent", "phase_shift_rent", "dcline_rent")


class Books:
    """The ledger's columns have the base case first, then the scenarios."""

    def __init__(self, market: Market, solution: Solution, threads: int | None = None) -> None:
        self._market, self._solution = market, solution
        count = len(market.scenarios)
        self.ledger = {name: np.zeros(1 + count) for name in (*INCOME, *EXPENSES, *RENTS)}
        self.scenario_cost, self.unserved, self.curtailed = np.zeros((3, count))
        self.expected_shed = np.zeros(len(market.loads)) + market.base_probability * solution.schedule.shed
        self.scenario_price = np.zeros(market.grid.n_nodes)

        base = BasePrices(market, solution)
        self.base_price, self.system_price = base.node, base.system
        self.unit_price, self.load_price = base.node[market.units.node], base.load
        self.reserve_price, self.shadow_price, self.congestion_rent = base.reserve, base.shadow, base.congestion_rent
        self.fluctuation_payment = self._book_base(base)
        for ks in chunks(np.arange(count), market.ports.size + market.grid.n_nodes):
            self._book_scenarios(ks)
        income, outgo = ([self.ledger[name] for name in side] for side in (INCOME, (*EXPENSES, *RENTS)))
        self.ledger["residual"] = np.sum(income, axis=0) - np.sum(outgo, axis=0)
        self.unit_prices = np.vstack([self.unit_price, self.reserve_price])

    def _book(self, rows: Ints, **columns: Floats | float) -> None:
        for name, values in columns.items():
            self.ledger[name][rows] = values

    def _link_rent(self, node_price: Floats, ports: Floats) -> Floats:
        if not len(self._market.links):
            return np.zeros(len(ports))
        return np.asarray((self._market.ports.gather(node_price) * ports)[:, self._market.ports.links.start :].sum(1))

    def _book_base(self, base: BasePrices) -> Floats:
        """Returns what each load pays for model I's reserve: the bill, shared by consumption."""
        market, schedule = self._market, self._solution.schedule
        reserve = (base.reserve * schedule.reserve).sum(axis=1)
        consumed = np.maximum(market.loads.demand, 0)
        share = consumed if consumed.any() else np.ones(len(consumed))
        charge = reserve.sum() * share / max(share.sum(), 1e-300)
        self._book(
            np.arange(1),
            load_energy=self.load_price @ market.loads.demand,
            fluctuation=reserve.sum(),
            unit_energy=self.unit_price @ schedule.g,
            reserve_up=reserve[UP],
            reserve_down=reserve[DOWN],
            shedding=market.base_probability * base_compensation(market, schedule).sum(),
            congestion_rent=base.congestion_rent.sum(),
            phase_shift_rent=base.phase_shift_rent,
            dcline_rent=self._link_rent(base.node[None], market.base_ports(schedule)[None]),
        )
        return np.asarray(charge)

    def _book_scenarios(self, ks: Ints) -> None:
        market, schedule = self._market, self._solution.schedule
        states = States(market, schedule, self._solution.redispatch, ks)
        prices = ScenarioPrices(market, self._solution, ks, states)
        weight, limits = market.scenarios.probability[ks], prices.limits
        fluctuation = prices.load * (states.demand - market.loads.demand)
        self._book(
            1 + ks,
            load_energy=prices.load @ market.loads.demand,
            fluctuation=fluctuation.sum(axis=1),
            redispatch_payback=weight * states.paid_back.sum(axis=1),
            unit_energy=prices.unit @ schedule.g,
            reserve_up=prices.reserve[UP] @ schedule.reserve[UP],
            reserve_down=prices.reserve[DOWN] @ schedule.reserve[DOWN],
            redispatch_up=weight * states.paid_up.sum(axis=1),
            shedding=weight * states.paid_shed.sum(axis=1),
            congestion_rent=np.bincount(limits.k, limits.rent, len(ks)).astype(float),
            phase_shift_rent=prices.phase_shift_rent,
            dcline_rent=self._link_rent(prices.node, states.ports),
        )
        self.scenario_cost[ks], self.unserved[ks], self.curtailed[ks] = states.cost, states.unserved, states.curtailed
        self.scenario_price += prices.node.sum(axis=0)
        self.system_price += prices.system.sum(axis=0)
        self.unit_price += prices.unit.sum(axis=0)
        self.load_price += prices.load.sum(axis=0)
        self.reserve_price += prices.reserve.sum(axis=1)
        self.fluctuation_payment += fluctuation.sum(axis=0)
        self.expected_shed += weight @ states.shed
        np.add.at(self.shadow_price, limits.branch, np.abs(limits.dual))
        np.add.at(self.congestion_rent, limits.branch, limits.rent)
