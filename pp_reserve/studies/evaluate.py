"""A fixed schedule under scenarios, and markets compared by it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reserve.arrays import Floats, chunks, one_blas_thread
from pp_reserve.engine.fixed import redispatch_for
from pp_reserve.engine.recourse import redispatch_of
from pp_reserve.errors import Problems, invalid
from pp_reserve.market.build import build_market
from pp_reserve.market.market import Market, Schedule
from pp_reserve.result.frames import scenario_labels
from pp_reserve.result.period import MarketResult, require_result
from pp_reserve.result.summary import money
from pp_reserve.run import VOLL
from pp_reserve.settlement.states import States, grid_state
from pp_reserve.tables.read import find

_MW = 1e-5  # less than this is rounding


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`scenario` has a row for each: `feasible`, `cost` (given that it happens), `shed_mw`, `curtailed_mw`.

    `expected_cost` is infinite if a scenario cannot be survived. Unserved energy and loss of load are summed over
    those that can; the others' probability is `infeasibility_probability`.
    """

    procurement_cost: float
    expected_cost: float
    expected_unserved_mwh: float
    loss_of_load_probability: float
    infeasibility_probability: float
    scenario: pd.DataFrame

    def __repr__(self) -> str:
        return (
            f"Schedule under {len(self.scenario):,} scenarios: procurement {money(self.procurement_cost)} eur, "
            f"expected cost {money(self.expected_cost)} eur, {self.expected_unserved_mwh:.4g} MWh not served, "
            f"loss of load with probability {self.loss_of_load_probability:.4g}, "
            f"{(~self.scenario['feasible']).sum():,} not survived."
        )


def _schedule(market: Market, result: MarketResult) -> Schedule:
    """The result's schedule for this market's units. It must be one that the net's base case allows."""
    units, links, frame, problems = market.units, market.links, require_result(result).unit, Problems()
    other_net = "Evaluate on the net that was cleared, changing only its scenarios and prices."
    at = find(frame["et"].to_numpy(), frame["element"].to_numpy(), units.et, units.element)
    for et, element in frame.loc[at < 0, ["et", "element"]].itertuples(index=False):
        problems.add(et, element, None, f"is a unit in the result, but not in this net. {other_net}")
    for j in np.setdiff1d(np.arange(len(units)), at):
        problems.add(units.et[j], units.element[j], None, f"is a unit in this net, but not in the result. {other_net}")
    for element in np.setxor1d(links.element, result.dcline["element"]):
        problems.add("dcline", element, None, f"is in service in only one of the net and the result. {other_net}")
    problems.raise_if_any()

    g, up, down = frame[["p_mw", "reserve_up_mw", "reserve_down_mw"]].to_numpy(dtype=float)[np.argsort(at)].T
    ends = result.dcline.set_index("element").loc[links.element]
    schedule = Schedule(g, np.array([up, down]), np.where(links.forward, ends["p_from_mw"], ends["p_to_mw"]))
    allowed = (g + up <= units.g_max + _MW) & (g - down >= units.g_min - _MW)
    allowed &= ((schedule.reserve <= market.reserve.cap + _MW) & (schedule.reserve >= -_MW)).all(axis=0)
    for j in np.flatnonzero(~allowed):
        problems.add(
            units.et[j], units.element[j], None, f"its schedule is beyond its limits or offer here. {other_net}"
        )
    state = grid_state(market, schedule, redispatch_of(None, market), None)
    if (imbalance := np.abs(market.ports.balance @ state.ports).max()) > _MW:
        message = (
            f"the schedule misses this net's base case by {imbalance:.6g} MW. State changes of load as fluctuations."
        )
        problems.add("load", None, "p_mw", message)
    else:
        for i in np.flatnonzero(np.abs(state.flow) > state.limit + _MW):
            message = f"the schedule overloads it in this net's base case. {other_net}"
            problems.add(market.grid.et[i], market.grid.element[i], None, message)
    problems.raise_if_any()
    return schedule


def _evaluate(market: Market, result: MarketResult) -> Evaluation:
    schedule, probability = _schedule(market, result), market.scenarios.probability
    count = len(probability)
    feasible, (cost, shed, curtailed) = np.ones(count, dtype=bool), np.zeros((3, count))
    if count:
        feasible, redispatch = redispatch_for(market, schedule)
        for ks in chunks(np.flatnonzero(feasible), market.ports.size):
            states = States(market, schedule, redispatch, ks)
            cost[ks], shed[ks], curtailed[ks] = states.cost, states.unserved, states.curtailed
    procurement = float(market.schedule_costs(schedule).sum())
    columns = {
        "feasible": feasible,
        "cost": np.where(feasible, cost, np.inf),
        "shed_mw": np.where(feasible, shed, np.nan),
        "curtailed_mw": np.where(feasible, curtailed, np.nan),
    }
    return Evaluation(
        procurement_cost=procurement,
        expected_cost=procurement + float(probability @ cost) if feasible.all() else np.inf,
        expected_unserved_mwh=float(probability @ shed),
        loss_of_load_probability=float(probability @ (shed > _MW)),
        infeasibility_probability=float(probability @ ~feasible),
        scenario=pd.DataFrame({**columns, **scenario_labels(market)}, index=market.scenarios.index),
    )


def evaluate_schedule(
    net: pandapowerNet, result: MarketResult, voll_eur_per_mw: float = VOLL, curtailment_eur_per_mw: float = 0
) -> Evaluation:
    """Fix a result's energy and reserve, and re-dispatch it at least cost in each of the net's scenarios.

    These may be others than it was cleared for. The net is not changed.
    """
    with one_blas_thread():
        return _evaluate(build_market(net, voll_eur_per_mw, curtailment_eur_per_mw), result)


def _standard_error(values: Floats) -> float:
    return (
        float(np.std(values, ddof=1) / np.sqrt(len(values)))
        if len(values) > 1 and np.isfinite(values).all()
        else np.nan
    )


def compare_markets(
    net: pandapowerNet,
    results: Mapping[str, MarketResult],
    voll_eur_per_mw: float = VOLL,
    curtailment_eur_per_mw: float = 0,
    *,
    sampled: bool | None = None,
) -> pd.DataFrame:
    """A row for each of `{name: result}`: its schedule's cost and reliability under the net's scenarios.

    `cost_if_survived` is the expected cost given that the scenario is one which the schedule survives. If the
    scenarios are a sample, each estimate gets a standard error in a column `<name>_se`. Unless `sampled` says so,
    they count as one if they are equally likely and their probabilities sum to 1.
    """
    if not isinstance(results, Mapping) or not results:
        raise invalid("arguments", None, "results", "must be a dict {name: result} with at least one entry.")
    with one_blas_thread():
        market = build_market(net, voll_eur_per_mw, curtailment_eur_per_mw)
        evaluations = {name: _evaluate(market, result) for name, result in results.items()}
    probability = market.scenarios.probability
    is_sample = len(probability) > 1 and bool(np.allclose(probability * len(probability), 1, rtol=1e-9))
    if sampled and not is_sample:
        raise invalid(
            "scenario", None, "probability", "a sample's are equal and sum to 1. Make it with sample_scenarios."
        )
    rows = {}
    for name, evaluation in evaluations.items():
        scenario, unit = evaluation.scenario, results[name].unit
        feasible, cost = scenario["feasible"].to_numpy(), scenario["cost"].to_numpy()
        shed, survived = scenario["shed_mw"].fillna(0).to_numpy(), 1 - evaluation.infeasibility_probability
        if_survived = probability[feasible] @ cost[feasible] / survived if survived > 1e-12 else np.nan
        estimates = {
            "expected_cost": (evaluation.expected_cost, cost),
            "cost_if_survived": (evaluation.procurement_cost + if_survived, cost[feasible]),
            "expected_unserved_mwh": (evaluation.expected_unserved_mwh, shed),
            "loss_of_load_probability": (evaluation.loss_of_load_probability, 1.0 * (shed > _MW)),
            "infeasibility_probability": (evaluation.infeasibility_probability, 1.0 * ~feasible),
        }
        rows[name] = {column: unit[column].sum() for column in ("reserve_up_mw", "reserve_down_mw")}
        rows[name]["procurement_cost"] = evaluation.procurement_cost
        for column, (estimate, draws) in estimates.items():
            rows[name][column] = estimate
            if is_sample if sampled is None else sampled:
                rows[name][f"{column}_se"] = _standard_error(draws)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("market")
