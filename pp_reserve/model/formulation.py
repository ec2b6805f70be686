"""The whole model, block by block, in the order of docs/model.md. Each block states its rows where it is defined."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Ints
from pp_reserve.market.horizon import Horizon
from pp_reserve.model.commitment import States, add_commitment, add_on, on_by_unit
from pp_reserve.model.decisions import Decisions
from pp_reserve.model.network import Limits, add_balance
from pp_reserve.model.offers import Curves, add_energy_offers
from pp_reserve.model.program import Optimum, Program
from pp_reserve.model.ramps import RampRows, add_ramps
from pp_reserve.model.redispatch import Actions
from pp_reserve.model.reserve import add_headroom, add_requirements
from pp_reserve.model.solution import Ties
from pp_reserve.model.storage import StoreRows, add_storage
from pp_reserve.model.switching import add_switching_limits


@dataclass(frozen=True)
class Period:
    decisions: Decisions
    offers: Curves
    balance: Ints
    limits: Limits
    requirements: Ints
    missing_reserve: Ints
    redispatch: Actions


@dataclass(frozen=True)
class Model:
    horizon: Horizon
    periods: list[Period]
    ramps: RampRows
    stores: StoreRows
    commitment: States
    slack: Ints  # of the rows that only tighten the relaxation

    def ties(self, optimum: Optimum) -> Ties:
        stores, states = self.stores, self.commitment
        return Ties(
            ramp_duals=self.ramps.duals(optimum),
            charge=np.maximum(optimum.of(stores.charge), 0),
            discharge=np.maximum(optimum.of(stores.discharge), 0),
            energy=optimum.of(stores.energy),
            energy_value=-optimum.dual(stores.balance_rows),
            backing_duals=np.abs(optimum.dual(stores.backing_rows)),
            on=(on := optimum.of(states.on) > 0.5),
            started=optimum.of(states.start) > 0.5,
            stopped=optimum.of(states.stop) > 0.5,
            offline=np.maximum(optimum.of(states.offline), 0) * ~on,
        )


def formulate(program: Program, horizon: Horizon) -> Model:
    """min Σ_t h_t [ C_g(g) + C_U·rU + C_D·rD + ε_0 C_L·shed_0 + P·over_0 + Σ_k (ε_k·redispatch_k + P·over_k) ]
    + starts, stops and no-load
    """
    on, periods = add_on(program, horizon), []  # u
    for market, hours, u in zip(horizon.periods, horizon.duration, on_by_unit(horizon, on), strict=True):
        x = Decisions(program, market, float(hours), u)  # g, rU, rD, sent and shed_0, within their bounds
        offers = add_energy_offers(program, x)  # C_g(g)
        balance = add_balance(program, x)  # (λ)  Σ (g − d + shed_0) = 0
        limits = Limits(program, x)  # (μ)  |S (g − d + shed_0)| ≤ f + over_0
        add_headroom(program, x)  # g + rU ≤ Gmax,  g − rD ≥ Gmin
        required, missing = add_requirements(program, x)  # (γ)  Σ r = R, in the traditional market only
        redispatch = Actions(market, x.cap)  # (λ_k, μ_k, α_k, β_k, τ_k)  each scenario's own LP, given x
        periods.append(Period(x, offers, balance, limits, required, missing, redispatch))

    decisions, no_seams = [period.decisions for period in periods], np.zeros(len(horizon), dtype=bool)
    states = add_commitment(program, horizon, decisions, on)  # starts, stops, minimum times, offline reserve
    ramps = add_ramps(program, horizon, decisions, states, no_seams)  # (γU, γD)
    stores = add_storage(program, horizon, decisions)  # the state of charge, and what backs reserve
    slack = add_switching_limits(program, horizon, decisions, states, no_seams)  # implied by the above, if u is 0 or 1
    return Model(horizon, periods, ramps, stores, states, slack)
