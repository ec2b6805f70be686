"""From duals to prices. Every scenario's price carries its probability ε."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Bools, Floats, Ints, entries, sparse
from pp_reserve.market.market import Market
from pp_reserve.market.offers import injection_sign
from pp_reserve.market.reserves import DOWN, UP
from pp_reserve.model.solution import Solution
from pp_reserve.settlement.states import States


def _load_prices(market: Market, at_load: Floats, demand: Floats, weight: Floats | float, dark: Bools | bool) -> Floats:
    """ω^d = min(ω, ε·C_L) while a load consumes, max(ω, −ε·C_L) while it produces; ±ε·C_L in the dark."""
    loads = market.loads
    usually_consumes = loads.demand > 0
    idle = np.flatnonzero(loads.demand == 0)
    usually_consumes[idle] = injection_sign(loads.et[idle]) < 0
    consumes = np.where(demand != 0, demand > 0, usually_consumes)
    cap = weight * np.where(consumes, market.shed_price[0], -market.shed_price[1])
    return np.where(((at_load > cap) == consumes) | dark, cap, at_load)


class BasePrices:
    """ω_0 = λ − Sᵀμ by node, its system part λ, and model I's reserve prices γ by direction and unit."""

    def __init__(self, market: Market, solution: Solution) -> None:
        grid, factors = market.grid, market.topologies.factors
        on_branches = solution.base_duals[grid.n_islands :]
        self.system: Floats = solution.base_duals[grid.island]
        self.node: Floats = self.system + factors.weigh(on_branches[None])[0, : grid.n_nodes]
        self.shadow: Floats = np.abs(on_branches)
        self.congestion_rent: Floats = self.shadow * np.where(self.shadow > 0, grid.limit + solution.base_overload, 0)
        self.load: Floats = self.node[market.loads.node]
        if market.shed_in_base and market.base_probability:
            self.load = _load_prices(market, self.load, market.loads.demand, market.base_probability, False)
        self.phase_shift_rent = float(on_branches @ factors.shifter_flow)
        self.reserve: Floats = np.zeros((2, len(market.units)))
        if (asked := market.requirements) is not None:
            np.add.at(self.reserve, asked.direction, solution.requirement_prices[:, None] * asked.members)


class BindingLimits:
    """The branch duals of some scenarios, as entries. That of a tie is an island's balance, and no limit."""

    def __init__(self, market: Market, solution: Solution, ks: Ints) -> None:
        k, constraint, dual = entries(solution.duals, ks)
        branch, out = constraint - market.grid.n_islands, market.outages(ks)
        own = (out.branch[k] == branch[:, None]) & out.used[k]
        binds = (branch >= 0) & ~(own & out.tie[k]).any(axis=1)
        self.k, self.branch, self.dual = k[binds], branch[binds], dual[binds]
        share = np.where(own, out.share[k], 1).min(axis=1, initial=1)[binds]
        flow = market.limits(ks[self.k], self.branch[:, None])[:, 0] * share
        if solution.redispatch.overload.nnz and len(flow):
            flow += solution.redispatch.overload[ks[self.k], self.branch]
        self.rent: Floats = np.abs(self.dual) * flow
        self.balances = sparse(k[~binds], constraint[~binds], dual[~binds], (len(ks), market.n_constraints))


class ScenarioPrices:
    """The prices of some scenarios, a row for each."""

    def __init__(self, market: Market, solution: Solution, ks: Ints, states: States) -> None:
        weight = market.scenarios.probability[ks, None]
        self.limits = BindingLimits(market, solution, ks)
        # ω_k = λ_k − S_kᵀμ_k
        self.node, self.phase_shift_rent = market.node_prices(ks, solution.duals, ks)
        self.system = market.node_prices(ks, self.limits.balances, np.arange(len(ks)))[0]

        # A failed unit gets ε·C⁻ in place of ω, and no α or β.
        at_unit, offered = self.node[:, market.units.node], weight * states.redispatch_price
        self.unit: Floats = np.where(states.failed, offered[DOWN], at_unit)
        # α = max(0, ω − ε·C⁺),   β = max(0, ε·C⁻ − ω)
        self.reserve: Floats = np.maximum([at_unit - offered[UP], offered[DOWN] - at_unit], 0) * ~states.failed

        node = market.loads.node
        dark = market.dark(ks)[:, node] if market.losses.dark.nnz else False
        self.load = _load_prices(market, self.node[:, node], states.demand, weight, dark)
