"""The studies on a horizon."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pp_reserve as ppr
from tests.model.days import day
from tests.nets import pair
from tests.properties import assert_tables_are, input_tables, places, refusal
from tests.random.examples import ramping
from tests.random_cases import horizon_case


def zoned():
    net = pair()
    net.bus["zone"] = ["west", "east"]
    ppr.create_periods(net, 2, [1, 2])
    ppr.create_profile(net, "load", "p_mw", pd.DataFrame({0: [40.0, 60.0]}))
    return net


@pytest.mark.parametrize(
    ("up", "bill"),
    [
        (5, 5 + 10),
        ([5, 7], 5 + 14),
        (np.array([5, 7]), 5 + 14),
        (pd.Series([5, 7]), 5 + 14),
        ({"east": 5}, 10 + 20),
        (pd.Series({"east": 5, "west": 1}), 11 + 22),
        ([3, {"east": 5}], 3 + 20),
        ({"east": [5, 7], "west": 1}, 11 + 30),
        (pd.DataFrame({"east": [5, 7]}), 10 + 28),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_requirement_by_period_and_zone(up, bill):
    result = ppr.run_requirement_horizon(zoned(), up, 0)
    assert (result.model, result.expected_cost) == ("requirement", approx(1600 + bill))
    assert result.load.fluctuation_payment.sum() == approx(bill)


@pytest.mark.parametrize(
    ("up", "words"),
    [
        ([1, 2, 3], "3 values for 2 periods"),
        ([1, -2], "in period 1, -2"),
        ({"north": 1}, "no bus is in zone"),
        ("5", "no req"),
    ],
)
def test_a_bad_requirement_is_told_once(up, words):
    error = refusal(zoned(), call=ppr.run_requirement_horizon, up_mw=up, down_mw=0)
    assert len(places(error)) == 1
    assert words in str(error)


def test_the_rules_give_a_list_by_period():
    net = zoned()
    ppr.create_profile(net, "gen", "max_p_mw", pd.DataFrame({0: [80.0, 150.0]}))
    assert ppr.requirement_from_load(net, 0.1) == approx([4, 6])
    assert ppr.requirement_from_load(net, 0.1, by_period=False) == approx(5)
    assert ppr.requirement_from_largest_unit(net) == [100, 150]
    assert ppr.requirement_from_largest_unit(net, by_zone=True)[0] == {"west": 100, "east": 80}
    result = ppr.run_requirement_horizon(net, [3, {"east": 5}], 2)
    assert ppr.requirements_from_result(result) == (approx([3, 5]), approx([2, 2]))
    assert ppr.requirements_from_result(result, by_zone=True)[0][1] == approx({"west": 0, "east": 5})


@pytest.mark.parametrize("seed", range(6))
def test_a_schedule_costs_under_its_own_scenarios_what_it_was_cleared_at(seed):
    case = horizon_case(seed, committed=2 * (seed % 2))
    result = case.run(overload_eur_per_mw=300, shed_in_base=True)
    evaluation = ppr.evaluate_schedule(case.net, result, 500, 7)
    assert evaluation.expected_cost == approx(result.expected_cost, rel=1e-7)
    assert evaluation.scenario[["period", "scenario"]].equals(result.scenarios[["period", "scenario"]])


def test_what_really_happened_is_met_with_the_reserve_that_was_bought():
    net = day(ramping, [1.0, 1.0])
    result = ppr.run_horizon(net)
    actual = {
        ("load", "p_mw"): pd.DataFrame({0: [54.0, 95.0]}),
        ("fluctuation", "delta_p_mw"): pd.DataFrame({0: [0, 0]}),
    }
    met = ppr.evaluate_schedule(net, result, 1000, actual=actual)
    assert met.procurement_cost == approx(1760)
    assert met.scenario.cost.tolist() == approx([4 * 10, 10 * 50 + 5 * 1000])
    assert (met.expected_cost, met.expected_unserved_mwh, met.loss_of_load_probability) == approx((7300, 5, 0.5))
    # No downward reserve was bought.
    fell = ppr.evaluate_schedule(net, result, actual={("load", "p_mw"): pd.DataFrame({0: [50.0, 70.0]})})
    assert (fell.scenario.feasible.tolist(), fell.expected_cost) == ([True, False], np.inf)
    with pytest.warns(ppr.MarketWarning, match="not gen.max_p_mw"):
        ppr.evaluate_schedule(net, result, actual={("gen", "max_p_mw"): pd.DataFrame({0: [90.0, 90.0]})})


def test_markets_are_compared_over_the_horizon():
    net = day(ramping)
    results = {"scenarios": ppr.run_horizon(net), "none": ppr.run_requirement_horizon(net, 0, 0)}
    table = ppr.compare_markets(net, results, 1000)
    assert table.expected_cost.tolist() == approx([1820, 1700 + 2 * 0.1 * 10 * 1000])
    assert table.reserve_up_mw.tolist() == approx([10, 0])
    assert table.expected_unserved_mwh.tolist() == approx([0, 2])
    with pytest.raises(ppr.InvalidMarket, match="one kind"):
        ppr.compare_markets(net, {**results, "hour": ppr.run_market(net)})
    with pytest.raises(ppr.InvalidMarket, match="other periods"):
        ppr.evaluate_schedule(day(ramping, 0.5), results["none"])


def test_samples_follow_the_profiles():
    net = day(ramping)
    ppr.create_profile(net, "scenario", "probability", pd.DataFrame({0: [0.1, 0.2]}))
    net.operating_reserve["max_down_mw"] = 30.0
    before = input_tables(net)
    fresh = ppr.sample_scenarios(net, 400, load_std=0.05)
    assert_tables_are(net, before)
    errors = ppr.profiles_of(fresh)["fluctuation", "delta_p_mw"]
    assert errors.std(axis=1).tolist() == approx([0.05 * 50, 0.05 * 80], rel=0.1)
    table = ppr.compare_markets(fresh, {"none up": ppr.run_requirement_horizon(net, 0, 15, ramp_covers_reserve=False)})
    unserved = errors.clip(lower=0).sum()
    assert table.iloc[0][["expected_unserved_mwh", "expected_unserved_mwh_se"]].tolist() == approx(
        [unserved.mean(), unserved.sem()]
    )
    assert table.cost_if_survived_se.tolist() == approx(table.expected_cost_se.tolist())


def test_a_sweep_clears_the_periods_of_a_net_that_has_them():
    def set_ramp(net, mw):
        net.ramp["up_mw_per_h"] = mw

    frame = ppr.sweep(day(ramping), set_ramp, [20.0, 100.0], lambda result: {"periods": len(result.periods)}, n_jobs=1)
    assert frame[["expected_cost", "reserve_up_mw", "periods"]].to_numpy() == approx(
        np.array([[1820, 10, 2], [1340, 10, 2]])
    )
    assert ppr.sweep(day(ramping), set_ramp, [20.0], run=ppr.run_market, n_jobs=1).expected_cost[0] == approx(520)
