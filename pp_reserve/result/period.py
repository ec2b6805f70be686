"""The result of a cleared market, and who pays whom."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reserve.arrays import Floats, Ints
from pp_reserve.errors import invalid
from pp_reserve.market.market import Market
from pp_reserve.model.solution import Solution
from pp_reserve.result import summary
from pp_reserve.result.frames import ScenarioResult, scenario_frames
from pp_reserve.result.setpoints import set_state
from pp_reserve.settlement.states import States, grid_state

FRAMES = ("bus", "unit", "load", "branch", "dcline", "ledger", "scenarios", "requirement")


@dataclass(repr=False, eq=False)
class MarketResult:
    """A cleared market. It is a snapshot: editing the net afterwards does not change it.

    `model` is "scenario" (model II) or "requirement" (model I). The frames' columns are listed in docs/results.md.
    """

    model: str
    expected_cost: float
    cost: pd.Series
    bus: pd.DataFrame
    unit: pd.DataFrame
    load: pd.DataFrame
    branch: pd.DataFrame
    dcline: pd.DataFrame
    ledger: pd.DataFrame
    scenarios: pd.DataFrame
    requirement: pd.DataFrame
    stats: dict[str, float]
    _net: pandapowerNet = field(kw_only=True)
    _market: Market = field(kw_only=True)
    _solution: Solution = field(kw_only=True)

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)

    def _position(self, scenario: Hashable | None) -> int | None:
        """None for the base case."""
        return self._market.scenarios.position(scenario)

    def _states(self, ks: Ints) -> States:
        return States(self._market, self._solution.schedule, self._solution.redispatch, ks)

    def _powers(self, ks: Ints) -> tuple[Floats, Floats, Floats]:
        """In the scenarios at these positions: the units' injection, the loads' consumption, and what links send."""
        values, ports = self._states(ks).ports, self._market.ports
        return values[:, ports.units], -values[:, ports.loads], values[:, ports.links]

    def scenario(self, k: Hashable) -> ScenarioResult:
        """Prices, re-dispatch, shedding and flows in the scenario with index `k`."""
        position = self._position(k)
        if position is None:
            raise invalid(
                "scenario", None, None, "the base case is in the result's own frames. Give a scenario's index."
            )
        return scenario_frames(self._market, self._solution, position)

    def to_net(self, scenario: Hashable | None = None) -> pandapowerNet:
        """A copy of the net with the outages and set points of a scenario or the base case, ready for a power flow."""
        state = grid_state(self._market, self._solution.schedule, self._solution.redispatch, self._position(scenario))
        net = copy.deepcopy(self._net)
        set_state(net, self._market, state)
        return net


def require_result(result: object) -> MarketResult:
    if not isinstance(result, MarketResult):
        raise invalid("arguments", None, "result", f"is a {type(result).__name__}. Give what run_market returned.")
    return result


def settle(result: MarketResult, scenario: Hashable | None = None) -> pd.DataFrame:
    """What each unit and load receives: `ex_ante`, and `ex_post` once `scenario` has happened. Paying is negative."""
    unit, load, k = require_result(result).unit, result.load, result._position(scenario)
    statement = pd.concat([unit[["et", "element"]], load[["et", "element"]]], ignore_index=True)
    credit, payment = (
        unit["energy_credit"] + unit["reserve_credit"],
        load["energy_payment"] + load["fluctuation_payment"],
    )
    statement["ex_ante"] = np.concatenate([credit, 0.0 - payment])
    statement["ex_post"] = 0.0
    if k is not None:
        states = result._states(np.array([k]))
        statement["ex_post"] = np.concatenate([(states.paid_up - states.paid_back)[0], states.paid_shed[0]]) + 0.0
    statement["total"] = statement["ex_ante"] + statement["ex_post"]
    return statement
