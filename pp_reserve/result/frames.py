"""The books and the states as the result's DataFrames."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, Objects
from pp_reserve.market.market import Market
from pp_reserve.market.participants import Elements
from pp_reserve.market.ports import WORKING
from pp_reserve.market.reserves import DOWN, UP
from pp_reserve.model.solution import Solution
from pp_reserve.settlement.books import Books
from pp_reserve.settlement.prices import BindingLimits
from pp_reserve.settlement.states import GridState, States, grid_state


def _frame(columns: dict[str, Objects], index: Any = None) -> pd.DataFrame:
    """Adding 0.0 turns −0.0 into 0.0."""
    return pd.DataFrame({name: a + 0.0 if a.dtype.kind == "f" else a for name, a in columns.items()}, index=index)


def _elements(elements: Elements, **columns: Objects) -> pd.DataFrame:
    return _frame({"et": elements.et, "element": elements.element, "bus": elements.bus, **columns})


def _branches(market: Market, state: GridState, shadow_price: Floats, **more: Objects) -> pd.DataFrame:
    grid = market.grid
    columns = {"p_from_mw": state.flow, "limit_mw": state.limit, "shadow_price": shadow_price}
    return _frame({"et": grid.et, "element": grid.element, **columns, **more, "side": grid.side})


def _links(market: Market, state: GridState) -> pd.DataFrame:
    """In pandapower's signs: what the link takes from the bus at each end."""
    links, sent = market.links, state.ports[market.ports.links]
    received = links.efficiency * sent - links.loss * state.ports[market.ports.link_losses]
    ends = {"p_from_mw": np.where(links.forward, sent, -received), "p_to_mw": np.where(links.forward, -received, sent)}
    return _frame({"et": np.full(len(links), "dcline", dtype=object), "element": links.element, **ends})


def scenario_labels(market: Market) -> dict[str, Objects]:
    scenarios = market.scenarios
    return {
        "name": scenarios.name,
        "contingency": scenarios.contingency_label[scenarios.contingency],
        "situation": scenarios.situation_label[scenarios.situation],
        "probability": scenarios.probability,
    }


def result_frames(market: Market, solution: Solution, base: GridState) -> tuple[pd.Series, dict[str, pd.DataFrame]]:
    """The parts of the expected cost, and the frames by name."""
    books, schedule, grid = Books(market, solution), solution.schedule, market.grid
    offered, ledger = market.schedule_costs(schedule), books.ledger
    cost = dict(zip(("energy", "reserve_up", "reserve_down"), offered.sum(axis=1), strict=True))
    cost["redispatch_up"] = ledger["redispatch_up"].sum()
    cost["redispatch_payback"] = 0.0 - ledger["redispatch_payback"].sum()
    cost["shedding"] = ledger["shedding"].sum()

    energy_price = books.base_price + books.scenario_price
    by_node = {
        "energy_price": energy_price,
        "base_price": books.base_price,
        "scenario_price": books.scenario_price,
        "system_price": books.system_price,
        "congestion_price": energy_price - books.system_price,
    }
    energy_credit, reserve_credit = books.unit_price * schedule.g, (books.reserve_price * schedule.reserve).sum(axis=0)
    scenarios = {
        **scenario_labels(market),
        "cost": books.scenario_cost,
        "expected_cost": market.scenarios.probability * books.scenario_cost,
        "shed_mw": books.unserved,
        "curtailed_mw": books.curtailed,
    }
    return pd.Series(cost, dtype=float), {
        "bus": _frame({name: grid.at_buses(values) for name, values in by_node.items()}, grid.bus.copy()),
        "unit": _elements(
            market.units,
            p_mw=schedule.g,
            reserve_up_mw=schedule.reserve[UP],
            reserve_down_mw=schedule.reserve[DOWN],
            energy_price=books.unit_price,
            reserve_up_price=books.reserve_price[UP],
            reserve_down_price=books.reserve_price[DOWN],
            energy_credit=energy_credit,
            reserve_credit=reserve_credit,
            # Re-dispatch is paid as offered, and so leaves no profit.
            expected_profit=energy_credit + reserve_credit - offered.sum(axis=0),
        ),
        "load": _elements(
            market.loads,
            p_mw=market.loads.demand,
            energy_price=books.load_price,
            energy_payment=books.load_price * market.loads.demand,
            fluctuation_payment=books.fluctuation_payment,
            expected_shed_mw=books.expected_shed,
        ),
        "branch": _branches(market, base, books.shadow_price, congestion_rent=books.congestion_rent),
        "dcline": _links(market, base),
        "ledger": _frame(ledger, pd.Index(["base", *market.scenarios.index.tolist()], dtype=object)),
        "scenarios": _frame(scenarios, market.scenarios.index.copy()),
        "requirement": _requirements(market, solution),
    }


def _requirements(market: Market, solution: Solution) -> pd.DataFrame:
    asked = market.requirements
    direction = np.array(["up", "down"], dtype=object)[[] if asked is None else asked.direction]
    zone = np.array([] if asked is None else asked.zone, dtype=object)
    mw = np.zeros(0) if asked is None else asked.mw
    return _frame({"direction": direction, "zone": zone, "mw": mw, "price": solution.requirement_prices})


@dataclass(frozen=True, eq=False)
class ScenarioResult:
    """One scenario after its re-dispatch. `price` and `shadow_price` carry its probability."""

    probability: float
    bus: pd.DataFrame
    unit: pd.DataFrame
    load: pd.DataFrame
    branch: pd.DataFrame
    dcline: pd.DataFrame

    def __repr__(self) -> str:
        return (
            f"Scenario with probability {self.probability:g}: {self.unit['up_mw'].sum():.6g} MW up, "
            f"{self.unit['down_mw'].sum():.6g} MW down, {self.load['shed_mw'].sum():.6g} MW shed or curtailed, "
            f"{self.bus['dark'].sum()} dark buses. Tables: bus, unit, load, branch, dcline."
        )


def scenario_frames(market: Market, solution: Solution, k: int) -> ScenarioResult:
    grid, ports, ks = market.grid, market.ports, np.array([k])
    state = grid_state(market, solution.schedule, solution.redispatch, k)
    states = States(market, solution.schedule, solution.redispatch, ks)
    limits = BindingLimits(market, solution, ks)
    price = grid.at_buses(market.node_prices(ks, solution.duals, ks)[0][0])
    probability, move = float(market.scenarios.probability[k]), states.move[0]

    # Islands are numbered by size, so that 0 is the main grid. A dead bus has -1.
    rank = np.argsort(np.argsort(-np.bincount(state.island), kind="stable"), kind="stable")
    bus = {
        "price": price,
        "conditional_price": price / (probability or np.nan),
        "island": np.append(rank[state.island], -1)[grid.node_of_bus],
        "dark": np.append(state.dark, False)[grid.node_of_bus],
    }
    shadow_price = np.bincount(limits.branch, np.abs(limits.dual), grid.n_branches).astype(float)
    return ScenarioResult(
        probability,
        _frame(bus, grid.bus.copy()),
        _elements(
            market.units,
            p_mw=state.ports[ports.units],
            up_mw=np.maximum(move, 0),
            down_mw=np.maximum(-move, 0),
            in_service=state.status[ports.units] == WORKING,
        ),
        _elements(market.loads, p_mw=-state.ports[ports.loads], shed_mw=states.shed[0]),
        _branches(market, state, shadow_price, in_service=state.share > 0),
        _links(market, state),
    )
