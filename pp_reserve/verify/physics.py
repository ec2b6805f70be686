"""Property 1: every state balances, and keeps the limits of branches, units, loads and links."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from pandapower import pandapowerNet
from scipy.sparse import csr_array

from pp_reserve.arrays import Bools, Floats, Ints, Objects
from pp_reserve.grid.host import HostModel
from pp_reserve.verify.breaches import Breaches
from pp_reserve.verify.facts import Events, Listed, Offers, branch_limits, consumption
from pp_reserve.verify.flows import FlowSolver

if TYPE_CHECKING:
    from pp_reserve.result.period import MarketResult

MW = 1e-5  # the tolerance, plus a millionth of a branch's limit
_NODES_AT_ONCE = 100_000
_SLOTS = 6  # scenarios that share one factorisation


class Physics:
    """Also notes, for property 2, the units that fail somewhere and the loads that are somewhere not served at all."""

    def __init__(
        self, net: pandapowerNet, result: MarketResult, model: HostModel, listed: dict[str, Listed], offers: Offers
    ) -> None:
        self._result, self._model, self._listed, self._offers = result, model, listed, offers
        self._solver = FlowSolver(model)
        units, loads, links = listed["unit"], listed["load"], listed["dcline"]
        self._limit, self._outage_limit = branch_limits(net, model, listed["branch"])
        self._g, self._up, self._down = (
            result.unit[f"{c}_mw"].to_numpy(float) for c in ("p", "reserve_up", "reserve_down")
        )
        demand = consumption(net, loads)
        self._demand = np.where(np.isnan(demand), result.load["p_mw"].to_numpy(float), demand)

        self._efficiency, self._loss = 1 - links.get("loss_percent", 0) / 100, links.get("loss_mw", 0)
        both_ways = (self._efficiency == 1) & (self._loss == 0) & (links.get("min_p_mw", 0) < 0)
        self._forward = both_ways | (links.get("p_mw", 0) >= 0)
        self._least, self._most = np.where(both_ways, links.get("min_p_mw", 0), 0), links.get("max_p_mw", np.inf)
        ends = links.bus("from_bus"), links.bus("to_bus")
        buses = units.bus(), loads.bus(), np.where(self._forward, *ends), np.where(self._forward, *ends[::-1])
        self._nodes = [model.node_of_bus[bus] for bus in buses]
        node = np.concatenate(self._nodes)
        self._to_nodes = csr_array(
            (np.ones(len(node)), (node, np.arange(len(node)))), (self._solver.n_nodes, len(node))
        )
        self.ever_fails, self.ever_unserved = np.zeros(len(units), dtype=bool), np.zeros(len(loads), dtype=bool)

    def _injection(self, p: Floats, served: Floats, sent: Floats, link_on: Bools | bool) -> Floats:
        received = self._efficiency * sent - self._loss * link_on
        return np.asarray((self._to_nodes @ np.hstack([p, -served, -sent, received]).T).T)

    def _check_grid(
        self, found: Breaches, names: Objects | None, injection: Floats, island: Ints, flow: Floats, limit: Floats
    ) -> None:
        imbalance = np.abs(np.bincount(island.ravel(), injection.ravel()))[island].max(axis=1, keepdims=True)
        found.add(1, "an island does not balance", imbalance, MW, None, names)
        excess = np.abs(flow) - limit
        found.add(1, "the flow is above the limit", excess, MW + 1e-6 * limit, self._listed["branch"], names)

    def check_base(self, found: Breaches) -> None:
        result, offers, listed = self._result, self._offers, self._listed
        g, up, down = self._g, self._up, self._down
        found.add(
            1,
            "output and reserve leave the unit's limits",
            np.maximum(g + up - offers.high, offers.low - g + down),
            MW,
            listed["unit"],
        )
        held = np.array([up, down])
        found.add(
            1,
            "the reserve is negative or above its cap",
            np.maximum(-held, held - offers.cap).max(axis=0),
            MW,
            listed["unit"],
        )
        found.add(1, "the load is not the net's", np.abs(result.load["p_mw"] - self._demand), MW, listed["load"])
        sent = np.where(self._forward, result.dcline["p_from_mw"], result.dcline["p_to_mw"]).astype(float)
        found.add(
            1, "the transfer leaves its limits", np.maximum(sent - self._most, self._least - sent), MW, listed["dcline"]
        )

        injection, first = self._injection(g[None], self._demand[None], sent[None], True), np.zeros(1, dtype=np.int64)
        state = self._solver.solve(np.ones((1, len(self._limit))), first, first, injection)
        live = np.isin(state.island[0], state.island[0, self._model.node_of_bus[result.bus["energy_price"].notna()]])
        self._live = live[self._model.from_node] & self._solver.closed
        flow = state.flow * self._live
        self._check_grid(found, None, injection, state.island, flow, self._limit[None])
        reported = np.zeros(len(self._limit))
        if len(result.branch) == self._live.sum():
            reported[self._live] = result.branch["p_from_mw"]
            found.add(
                1,
                "the flow is not the one reported",
                np.abs(flow - reported),
                10 * MW + 1e-6 * np.abs(flow).max(initial=0),
                listed["branch"],
            )
        else:
            found.add(1, "the branches in service are not those of the result", 1.0, 0)

    def check_scenarios(self, found: Breaches, events: Events) -> None:
        order = np.argsort(events.contingency, kind="stable")
        size = max(_SLOTS, _NODES_AT_ONCE // self._solver.n_nodes)
        for start in range(0, len(order), size):
            self._check_some(found, events, order[start : start + size])

    def _check_some(self, found: Breaches, events: Events, ks: Ints) -> None:
        listed, names, contingency = self._listed, events.index[ks], events.contingency[ks]
        p, served, sent = self._result._powers(ks)
        unit_out, load_out, link_out = (
            events.lost[name][contingency].toarray() > 0 for name in ("unit", "load", "dcline")
        )
        demand = (self._demand + events.change[events.situation[ks]].toarray()) * ~load_out
        slot = (np.arange(len(ks)) - np.searchsorted(contingency, contingency)) % _SLOTS
        topology = np.cumsum(slot == 0) - 1
        share = 1 - events.lost["branch"][contingency[slot == 0]].toarray()

        # An island in which nothing is produced or served is dark, and takes its links down with it.
        injection = self._injection(p, served, sent, ~link_out)
        state = self._solver.solve(share, topology, slot, injection)
        unit_at, load_at, sends_at, receives_at = (state.island[:, nodes] for nodes in self._nodes)
        count = state.island.max() + 1
        has_unit, has_taker = np.zeros((2, count), dtype=bool)
        has_unit[unit_at[~unit_out]] = True
        has_taker[load_at[demand >= 1e-9]] = has_taker[unit_at[~unit_out & (self._offers.low < 0)]] = True
        for _ in range(len(listed["dcline"])):
            lit = has_unit & has_taker
            has_taker[sends_at[~link_out & lit[receives_at] & (self._most > 0)]] = True
            has_taker[receives_at[~link_out & lit[sends_at] & (self._least < 0)]] = True
        lit = has_unit & has_taker
        unit_out |= ~lit[unit_at]
        cut = ~link_out & ~(lit[sends_at] & lit[receives_at])
        if (cut & (self._loss != 0)).any():
            injection = self._injection(p, served, sent, ~(link_out | cut))
            state = self._solver.solve(share, topology, slot, injection)

        limit = events.rating_factor[ks, None] * self._limit
        limit = np.where((contingency[:, None] >= 0) & ~np.isnan(self._outage_limit), self._outage_limit, limit)
        limit *= np.where(share > 0, share, 1)[topology]
        flow = state.flow * (self._live & lit[state.island][:, self._model.from_node])
        self._check_grid(found, names, injection, state.island, flow, limit)
        beyond = np.where(unit_out, np.abs(p), np.maximum(p - self._g - self._up, self._g - self._down - p))
        found.add(
            1, "the unit moves beyond its reserve, or runs though it has failed", beyond, MW, listed["unit"], names
        )
        reach = demand * lit[load_at]
        beyond = np.maximum(served - np.maximum(reach, 0), np.minimum(reach, 0) - served)
        found.add(1, "what is served is not between 0 and the demand", beyond, MW, listed["load"], names)
        beyond = np.where(link_out | cut, np.abs(sent), np.maximum(sent - self._most, self._least - sent))
        found.add(1, "the transfer leaves its limits", beyond, MW, listed["dcline"], names)
        self.ever_fails |= unit_out.any(axis=0)
        self.ever_unserved |= (np.abs(served) <= MW).any(axis=0)
