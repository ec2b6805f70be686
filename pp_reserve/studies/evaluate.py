"""A fixed schedule under scenarios or under what really happened, and markets compared by it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reserve.arrays import Floats, one_blas_thread
from pp_reserve.errors import invalid
from pp_reserve.market.horizon import Horizon
from pp_reserve.result.base import Result, require_any
from pp_reserve.result.options import VOLL
from pp_reserve.result.summary import mean_reserve
from pp_reserve.studies.evaluation import Evaluation, evaluate, markets_for
from pp_reserve.studies.schedule import MW
from pp_reserve.tables.profiles import Actual
from pp_reserve.threads import thread_count

_ESTIMATES = (
    "expected_cost",
    "cost_if_survived",
    "expected_unserved_mwh",
    "loss_of_load_probability",
    "infeasibility_probability",
)


def evaluate_schedule(
    net: pandapowerNet,
    result: Result,
    voll_eur_per_mw: float = VOLL,
    curtailment_eur_per_mw: float = 0,
    *,
    actual: Actual | None = None,
    threads: int | None = None,
) -> Evaluation:
    """Fix a result's energy and reserve, and re-dispatch it at least cost in each of the net's scenarios.

    These may be others than it was cleared for. The result's overload penalty and its shedding in the base case count
    as they did when it was cleared. With `actual`, `{(table, column): frame}`, each period of a horizon has one certain
    scenario in their place: what the loads and fixed plants really did. The net is not changed.
    """
    threads = thread_count(threads)
    with one_blas_thread():
        horizon = markets_for(net, require_any(result), voll_eur_per_mw, curtailment_eur_per_mw, actual)
        return evaluate(horizon, result, threads)


def _is_sample(horizon: Horizon) -> bool:
    """Whether each period has the same number of equally likely scenarios, and no base case."""
    count = len(horizon.periods[0].scenarios)
    probabilities = [market.scenarios.probability for market in horizon.periods]
    return count > 1 and all(len(p) == count and np.allclose(p * count, 1, rtol=1e-9) for p in probabilities)


def _standard_error(draws: Floats) -> float:
    return float(np.std(draws, ddof=1) / np.sqrt(len(draws))) if len(draws) > 1 and np.isfinite(draws).all() else np.nan


def _standard_errors(evaluation: Evaluation, result: Result) -> dict[str, float]:
    """A draw is one scenario through all periods, so what its periods have in common counts."""
    hours = np.array([period.duration for period in result._settled])
    feasible, cost, shed, overload = (
        evaluation.scenario[name].to_numpy().reshape(len(hours), -1)
        for name in ("feasible", "cost", "shed_mw", "overload_mw")
    )
    shed, count = np.nan_to_num(shed), feasible.shape[1]
    # The penalty is a sum over the draws, not a mean.
    penalty = (result.options["overload_eur_per_mw"] or 0) * count * hours @ np.nan_to_num(overload)
    if len(hours) == 1:
        if_survived = (cost[0] + penalty)[feasible[0]]
    else:  # each period's mean over the draws that survive it, linearised
        survivors, known = feasible.sum(axis=1, keepdims=True), np.where(feasible, cost, 0)
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = known.sum(axis=1, keepdims=True) / survivors
            if_survived = (feasible * (known - mean) * count / survivors).sum(axis=0) + penalty
    share = hours / hours.sum()
    draws = cost.sum(axis=0) + penalty, if_survived, hours @ shed, share @ (shed > MW), share @ ~feasible
    return dict(zip(_ESTIMATES, map(_standard_error, draws), strict=True))


def compare_markets(
    net: pandapowerNet,
    results: Mapping[str, Result],
    voll_eur_per_mw: float = VOLL,
    curtailment_eur_per_mw: float = 0,
    *,
    sampled: bool | None = None,
    actual: Actual | None = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """A row for each of `{name: result}`: its schedule's cost and reliability under the net's scenarios.

    `cost_if_survived` is the expected cost given that the scenario is one which the schedule survives. If the
    scenarios are a sample, each estimate gets a standard error in a column `<name>_se`. Unless `sampled` says so,
    they count as one if they are equally likely and their probabilities sum to 1. The results are all of an hour or
    all of a horizon; `actual` and `threads` are those of `evaluate_schedule`.
    """
    if not isinstance(results, Mapping) or not results:
        raise invalid("arguments", None, "results", "must be a dict {name: result} with at least one entry.")
    if len({require_any(result)._stacked for result in results.values()}) > 1:
        raise invalid("arguments", None, "results", "mixes single hours and horizons. Give results of one kind.")
    penalised = any(result.options["overload_eur_per_mw"] for result in results.values())
    horizons: dict[int, Horizon] = {}  # a rolling run was cleared for its own actual values
    rows, threads = {}, thread_count(threads)
    with one_blas_thread():
        for name, result in results.items():
            if (key := id(getattr(result, "_actual", None))) not in horizons:
                horizons[key] = markets_for(net, result, voll_eur_per_mw, curtailment_eur_per_mw, actual)
            is_sample = _is_sample(horizons[key])
            if sampled and not is_sample:
                message = "a sample's are equal and sum to 1. Make it with sample_scenarios."
                raise invalid("scenario", None, "probability", message)
            evaluation = evaluate(horizons[key], result, threads)
            errors = _standard_errors(evaluation, result) if (is_sample if sampled is None else sampled) else {}
            row = rows[name] = {f"reserve_{way}_mw": mean_reserve(result, way) for way in ("up", "down")}
            row["procurement_cost"] = evaluation.procurement_cost
            for column in _ESTIMATES:
                row |= {column: getattr(evaluation, column)} | ({f"{column}_se": errors[column]} if errors else {})
            row |= {"overload_cost": evaluation.overload_cost} if penalised else {}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("market")
