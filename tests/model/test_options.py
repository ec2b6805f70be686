"""Markets that must clear: overloads at a penalty, and shedding in the base case."""

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import pp_reserve as ppr
from pp_reserve.result.overloads import describe_overloads
from tests.nets import pair, row
from tests.properties import assert_flows_are_pandapowers, places, refusal
from tests.random.examples import weak_pair, windy
from tests.random_cases import market_case


@pytest.mark.parametrize(
    ("penalty", "cost", "g", "over", "prices"),
    [(500, 7200, [70, 30], 10, [10, 510]), (20, 1800, [100, 0], 40, [10, 30])],
)
def test_an_outage_that_cannot_be_survived_is_priced(penalty, cost, g, over, prices):
    net = weak_pair()
    refusal(net, ppr.MarketInfeasible)
    result = ppr.run_market(net, overload_eur_per_mw=penalty)
    assert result.expected_cost == approx(cost)
    assert result.cost["overload"] == approx(penalty * over)
    assert result.unit.p_mw.tolist() == approx(g)
    assert result.bus.energy_price.tolist() == approx(prices)
    assert result.overload.iloc[:, :4].to_numpy().tolist() == [[0, "line", 1, approx(over)]]
    assert result.ledger.congestion_rent.tolist() == approx([0, penalty * g[0]])
    assert result.ledger.residual.tolist() == approx([0, 0], abs=1e-8)
    assert net.res_market_overload.mw.tolist() == approx([over])
    assert_flows_are_pandapowers(result, 0)


def test_the_summary_and_the_explanation_show_what_the_penalty_sets():
    result = ppr.run_market(weak_pair(), overload_eur_per_mw=500)
    parts = ppr.explain_price(result, bus=1)
    assert parts.groupby("cause").eur_per_mw.sum().to_dict() == approx({"balance": 10, "overload": 500})
    assert parts.loc[0, ["scenario", "et", "element"]].tolist() == [0, "line", 1]
    assert describe_overloads(result).prices.to_numpy().tolist() == [approx([1, 510, 500])]
    for text in (" ".join(str(result).replace("\n!", "").split()), result._repr_html_()):
        for words in ("line 1 by 10 MW", "in scenario 0", "bus 1: 500.00 of its 510.00"):
            assert words in text
    assert max(map(len, str(result).splitlines())) <= 80


@pytest.mark.parametrize(
    "run", [ppr.run_market, lambda net, **options: ppr.run_requirement_market(net, 0, 0, **options)]
)
def test_the_base_case_may_be_overloaded_in_both_markets(run):
    net = pair(mw=30)
    result = run(net, overload_eur_per_mw=5)
    assert result.expected_cost == approx(50 * 10 + 20 * 5)
    assert result.overload.iloc[:, :4].to_numpy().tolist() == [["base", "line", 0, approx(20)]]
    assert result.branch.congestion_rent.tolist() == approx([50 * 5])
    assert net.res_line.loading_percent[0] == approx(100 * 50 / 30)
    assert ppr.evaluate_schedule(net, result).expected_cost == approx(600)


def test_a_penalty_above_every_shadow_price_changes_nothing():
    strict, soft = (ppr.run_market(ppr.two_bus_case(), overload_eur_per_mw=penalty) for penalty in (None, 1000))
    assert (len(strict.cost), soft.cost["overload"]) == (6, 0)
    assert soft.expected_cost == approx(396.4212)
    assert soft.bus.energy_price.tolist() == approx([8, 18.294])
    assert soft.overload.empty
    assert strict.overload.empty
    assert "Overloaded" not in str(soft)


def test_wind_is_curtailed_in_the_base_case():
    net = windy()
    refusal(net, ppr.MarketInfeasible, curtailment_eur_per_mw=5)
    result = ppr.run_market(net, curtailment_eur_per_mw=5, shed_in_base=True)
    assert result.expected_cost == approx(510)
    assert result.cost[["energy", "reserve_up", "redispatch_up", "shedding"]].tolist() == approx([400, 10, 20, 80])
    assert result.unit.reserve_up_mw.tolist() == approx([10])
    assert result.bus.energy_price.tolist() == approx([-1])
    assert row(result.load, "sgen")[["p_mw", "base_shed_mw", "expected_shed_mw"]].tolist() == approx([-50, 20, 16])
    assert result.ledger.shedding.tolist() == approx([80, 0])
    assert result.ledger.residual.tolist() == approx([0, 0], abs=1e-9)
    assert net.res_sgen.p_mw.tolist() == result.to_net().sgen.p_mw.tolist() == approx([30])
    assert result.to_net(0).sgen.p_mw.tolist() == approx([20])
    assert [row(ppr.settle(result, k), "sgen").ex_post for k in (None, 0)] == approx([100, 0])
    assert ppr.operator_surplus(result).scenario.ex_post.tolist() == approx([-100, -100])
    assert ppr.operator_surplus(result).expected == approx(0, abs=1e-9)
    assert "Curtailed in base" in str(result)


def test_a_load_that_is_wholly_shed_pays_its_own_offer_in_the_traditional_market():
    net = pair(load=190)
    ppr.create_shedding_offer(net, pp.create_load(net, 1, 5), "load", 100)
    result = ppr.run_requirement_market(net, 20, 0, voll_eur_per_mw=400, shed_in_base=True)
    assert result.load.base_shed_mw.tolist() == approx([10, 5])
    assert result.load.energy_price.tolist() == approx([400, 100])
    assert result.ledger.loc["base", ["shedding", "residual"]].tolist() == approx([4500, 0], abs=1e-7)
    evaluation = ppr.evaluate_schedule(net, result, 400)
    assert evaluation.expected_cost == approx(result.expected_cost)
    assert (evaluation.expected_unserved_mwh, evaluation.loss_of_load_probability) == approx((15, 1))


@pytest.mark.parametrize(
    "bad",
    [
        *({"overload_eur_per_mw": value} for value in (0, -5, np.nan, np.inf, "500", True)),
        *({"shed_in_base": value} for value in ("no", None, 2)),
        *({"threads": value} for value in (0, 1.5, True)),
    ],
    ids=str,
)
def test_bad_options_are_refused(bad):
    net = weak_pair()
    for call in (ppr.run_market, lambda net, **options: ppr.run_requirement_market(net, 0, 0, **options)):
        assert places(refusal(net, call=call, **bad)) == [("arguments", None, *bad)]


@pytest.mark.parametrize("seed", range(12))
def test_whatever_takes_a_result_honours_its_options(seed):
    case = market_case(seed)
    prices = case.options["voll_eur_per_mw"], case.options["curtailment_eur_per_mw"]
    try:
        result = case.run()
    except ppr.MarketInfeasible:
        assert case.written_out() is None
        return
    assert result.options == case.options
    assert ppr.evaluate_schedule(case.net, result, *prices).expected_cost == approx(result.expected_cost, rel=1e-7)
    surplus = ppr.operator_surplus(result)
    assert surplus.expected == approx(surplus.rent, abs=1e-6 * result.ledger.load_energy.abs().sum())
    assert ppr.explain_price(result, bus=1).eur_per_mw.sum() == approx(result.bus.energy_price[1], abs=1e-6)
    assert_flows_are_pandapowers(result)


def test_the_progress_line_tells_of_the_search_for_relief(capsys):
    with pytest.raises(ppr.MarketInfeasible):
        ppr.run_market(weak_pair(), progress=True)
    assert "infeasible; looking for the least relief" in capsys.readouterr().err
