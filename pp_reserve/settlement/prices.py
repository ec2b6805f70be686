"""From duals to prices. Every scenario's price carries its probability ε."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Ints, entries, sparse
from pp_reserve.market.market import Market
from pp_reserve.market.offers import injection_sign
from pp_reserve.market.reserves import DOWN, UP
from pp_reserve.model.solution import Solution
from pp_reserve.settlement.states import States


class BasePrices:
    """ω_0 = λ − Sᵀμ by node, its system part λ, and model I's reserve prices γ by direction and unit."""

    def __init__(self, market: Market, solution: Solution) -> None:
        grid, factors = market.grid, market.topologies.factors
        on_branches = solution.base_duals[grid.n_islands :]
        self.system: Floats = solution.base_duals[grid.island]
        self.node: Floats = self.system + factors.weigh(on_branches[None])[0, : grid.n_nodes]
        self.shadow: Floats = np.abs(on_branches)
        self.congestion_rent: Floats = self.shadow * np.where(self.shadow > 0, grid.limit, 0)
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
        self.limit: Floats = market.limits(ks[self.k], self.branch[:, None])[:, 0] * share
        self.rent: Floats = np.abs(self.dual) * self.limit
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

        # ω^d = min(ω, ε·C_L) while a load consumes, max(ω, −ε·C_L) while it produces; ±ε·C_L in the dark
        loads = market.loads
        usually_consumes = np.where(loads.demand != 0, loads.demand > 0, injection_sign(loads.et) < 0)
        consumes = np.where(states.demand != 0, states.demand > 0, usually_consumes)
        cap = weight * np.where(consumes, market.shed_price[0], -market.shed_price[1])
        at_load = self.node[:, loads.node]
        capped = (at_load > cap) == consumes
        if market.losses.dark.nnz:
            capped |= market.dark(ks)[:, loads.node]
        self.load: Floats = np.where(capped, cap, at_load)
