"""Schedules under scenarios, Monte Carlo samples, and the comparison of markets."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

import pp_reserve as ppr
from pp_reserve.studies import evaluation
from reference.written_out import WrittenOut
from tests.nets import line, pair, random_market, swing
from tests.properties import assert_tables_are, cleared, input_tables, refusal


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5, 6, 7, 8])
def test_no_traditional_schedule_costs_less(seed):
    net = random_market(seed, rich=seed % 4 > 0, quadratic=seed % 3 == 0)
    best = ppr.run_market(net, 500, 7)
    assert ppr.evaluate_schedule(net, best, 500, 7).expected_cost == approx(best.expected_cost, rel=1e-10)
    reference = WrittenOut(net, 500, 7)
    for asked in (ppr.requirements_from_result(best), ppr.requirements_from_result(best, by_zone=True), (10, 10)):
        traditional = ppr.run_requirement_market(net, *asked)
        cost, held = ppr.evaluate_schedule(net, traditional, 500, 7).expected_cost, reference.solve(traditional.unit)
        assert cost >= best.expected_cost - 1e-6
        assert cost == (np.inf if held is None else approx(held.cost, rel=1e-7))


def test_reserve_is_stranded_behind_a_limit_though_the_totals_are_the_same():
    net = pair(mw=50)
    k = swing(net, 0.1, 10)
    best = ppr.run_market(net, 1000)
    traditional = ppr.run_requirement_market(net, *ppr.requirements_from_result(best))
    assert best.unit.reserve_up_mw.tolist() == approx([0, 10])
    assert traditional.unit.reserve_up_mw.tolist() == approx([10, 0])
    evaluation = ppr.evaluate_schedule(net, traditional, 1000)
    assert evaluation.scenario.loc[k, ["feasible", "cost", "shed_mw"]].tolist() == [True, approx(10_000), approx(10)]
    assert (evaluation.expected_unserved_mwh, evaluation.loss_of_load_probability) == approx((1, 0.1))
    table = ppr.compare_markets(net, {"II": best, "I": traditional}, 1000)
    assert table.procurement_cost.tolist() == approx([520, 510])
    assert table.expected_cost.tolist() == approx([550, 1510])
    assert not [name for name in table if name.endswith("_se")]


def test_a_scenario_that_cannot_be_survived_makes_the_cost_infinite():
    net = pair()
    result = ppr.run_market(net)
    swing(net, 0.2, -5), swing(net, 0.1, 5)
    before = input_tables(net)
    evaluation = ppr.evaluate_schedule(net, result, 100)
    assert_tables_are(net, before)
    assert evaluation.scenario.feasible.tolist() == [False, True]
    assert (evaluation.expected_cost, evaluation.infeasibility_probability) == (np.inf, 0.2)
    assert ppr.compare_markets(net, {"none": result}, 100).cost_if_survived["none"] == approx(500 + 0.1 * 500 / 0.8)


@pytest.mark.parametrize(
    ("table", "column", "value", "words"),
    [
        ("load", "p_mw", 60.0, "misses this net's base case by 10 MW"),
        ("gen", "in_service", False, "not in this net"),
        ("line", "df", 0.01, "overloads it"),
    ],
)
def test_a_schedule_of_another_base_case_is_refused(table, column, value, words):
    net = pair()
    result = ppr.run_market(net)
    net[table][column] = value
    assert words in str(refusal(net, call=ppr.evaluate_schedule, result=result))


def farms():
    net = pair()
    pp.create_load(net, 1, 20)
    pp.create_sgens(net, [0, 1], 10, max_p_mw=[np.nan, 11])
    line(net, 0, 1)
    return net, ppr.create_n_minus_1(net, 0.2)


def test_samples_have_the_stated_spread_correlation_and_outages():
    net, outages = farms()
    before = input_tables(net)
    sampled = ppr.sample_scenarios(net, 20_000, load_correlation=0.7, renewable_correlation=0, contingencies=outages)
    assert_tables_are(net, before)
    errors = sampled.fluctuation.pivot(index="situation", columns=["et", "element"], values="delta_p_mw")
    assert errors.std().tolist()[:3] == approx([1.5, 0.6, 1], rel=0.03)
    assert errors.corr().iloc[0, 1:3].tolist() == approx([0.7, 0], abs=0.03)
    assert errors["sgen", 1].max() == approx(1)
    assert sampled.scenario.groupby("contingency").probability.sum().tolist() == approx([0.2, 0.2], abs=0.01)


def test_independent_outages_happen_together():
    net, outages = farms()
    sampled = ppr.sample_scenarios(net, 4000, contingencies=outages, independent=True)
    share = sampled.scenario.groupby("contingency").probability.sum()
    assert share.to_dict() == approx({"line 0": 0.16, "line 0 + line 1": 0.04, "line 1": 0.16}, abs=0.02)
    both = sampled.scenario.index[sampled.scenario.contingency == "line 0 + line 1"][0]
    assert not cleared(sampled).scenario(both).branch.in_service.any()


def test_a_seed_fixes_the_sample():
    net, outages = farms()
    first, again, other = (ppr.sample_scenarios(net, 20, seed=seed, contingencies=outages) for seed in (1, 1, 2))
    assert_tables_are(again, input_tables(first))
    assert not first.fluctuation.equals(other.fluctuation)


def test_bad_sampling_arguments_are_refused():
    net, _ = farms()
    assert len(refusal(net, call=ppr.sample_scenarios, n=0, load_correlation=2).problems) == 2
    assert "Did you mean 'line 1'?" in str(refusal(net, call=ppr.sample_scenarios, n=5, contingencies={"line1": 0.1}))
    assert "limit" in str(refusal(net, call=ppr.sample_scenarios, n=10**9))


def test_a_sample_gives_standard_errors_that_cover_the_truth():
    net = pair()
    result = ppr.run_requirement_market(net, 1.5, 20)  # upward, one standard deviation of the load's error
    table = ppr.compare_markets(ppr.sample_scenarios(net, 5000), {"rule": result})
    assert table.loss_of_load_probability_se["rule"] == approx(np.sqrt(0.1587 * 0.8413 / 5000), rel=0.05)
    truth = pd.Series({"loss_of_load_probability": 0.1587, "expected_unserved_mwh": 1.5 * 0.0833})
    for name, value in truth.items():
        assert abs(table[name]["rule"] - value) < 3 * table[f"{name}_se"]["rule"]


@pytest.mark.parametrize("call", [ppr.evaluate_schedule, lambda net, r, **k: ppr.compare_markets(net, {"a": r}, **k)])
def test_threads_reach_the_engine_and_a_bad_count_is_refused(call, monkeypatch):
    net, asked, usual = ppr.two_bus_case(), [], evaluation.redispatch_for
    result = ppr.run_market(net)
    monkeypatch.setattr(evaluation, "redispatch_for", lambda *given: asked.append(given[2]) or usual(*given))
    assert np.sum(call(net, result, threads=3).expected_cost) == approx(396.4212)
    assert asked == [3]
    with pytest.raises(ppr.InvalidMarket, match="threads"):
        call(net, result, threads=0)
