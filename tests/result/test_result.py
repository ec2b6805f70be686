"""The result as users handle it."""

import copy
import pickle

import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pytest import approx

import pp_reserve as ppr
from tests.nets import random_market
from tests.properties import assert_tables_are, cleared, input_tables, refusal


def test_the_opening_script():
    net = pn.case118()
    ppr.create_default_reserves(net)
    ppr.create_outage(net, "15-17", element=19, et="line")
    ppr.create_fluctuations(net, "high", elements=net.load.index, et="load", delta_p_mw=0.03 * net.load.p_mw)
    ppr.combine_scenarios(net, contingencies={"15-17": 0.1}, situations={"high": 0.1}, rating_factor=1.2)
    result = cleared(net)
    assert result.unit.reserve_up_mw.sum() == approx(0.03 * net.load.p_mw.sum())
    assert net.res_line.loading_percent.notna().all()
    assert ppr.settle(result, scenario=2).ex_post.sum() > 0


def test_a_run_leaves_the_input_untouched_and_stores_its_frames():
    net = random_market(1)
    before = input_tables(net)
    result = ppr.run_market(net)
    assert_tables_are(net, before)
    for name in ("bus", "unit", "load", "branch", "ledger"):
        pd.testing.assert_frame_equal(net[f"res_market_{name}"], getattr(result, name))
    assert net.res_market_cost.loc[0].to_dict() == result.cost.to_dict()


def test_a_result_is_a_snapshot():
    net = random_market(1)
    net.pwl_cost["points"] = [copy.deepcopy(points) for points in net.pwl_cost.points]  # other tests share the lists
    result = ppr.run_market(net)
    kept, k = copy.deepcopy(result), result.scenarios.index[3]
    for table, frame in input_tables(net).items():
        for column in frame.select_dtypes("number"):
            net[table][column].to_numpy()[:] = 0
    net.pwl_cost.points.iloc[0][0][2] = 999
    net.res_market_unit["p_mw"] = 0.0
    result.to_net().line.drop(0, inplace=True)
    pd.testing.assert_frame_equal(result.unit, kept.unit)
    for name in ("bus", "unit", "load", "branch"):
        pd.testing.assert_frame_equal(getattr(result.scenario(k), name), getattr(kept.scenario(k), name))
    assert_tables_are(result.to_net(k), input_tables(kept.to_net(k)))


def test_a_failed_run_leaves_no_stale_result():
    net = ppr.two_bus_case()
    ppr.run_market(net)
    net.load["p_mw"] *= 10
    refusal(net, ppr.MarketInfeasible)
    assert not [key for key in net if key.startswith("res_market") or key == "res_cost"]
    assert net.res_bus.empty
    assert not net.OPF_converged


def test_results_and_errors_pass_between_processes():
    net = ppr.two_bus_case()
    assert pickle.loads(pickle.dumps(ppr.run_market(net))).scenario(2).load.shed_mw.sum() == approx(1.8)
    for error in (refusal(net, voll_eur_per_mw=-1), refusal(net, ppr.SolverStopped, time_limit_s=0)):
        assert str(pickle.loads(pickle.dumps(error))) == str(error)


def test_the_summary_is_short_in_a_terminal_and_a_table_in_a_notebook():
    result = ppr.run_market(ppr.two_bus_case())
    assert "396.42" in str(result)
    assert len(str(result).splitlines()) < 25
    assert max(map(len, str(result).splitlines())) <= 80
    assert "<table>" in result._repr_html_()
    assert "1.8 MW shed" in repr(result.scenario(2))


def test_an_unknown_scenario_is_refused_with_those_that_exist():
    result = ppr.run_market(ppr.two_bus_case())
    for call in (result.scenario, result.to_net, lambda k: ppr.settle(result, k)):
        with pytest.raises(ppr.InvalidMarket, match="those in service are 1, 2, 3, 4, 5"):
            call(0)


def test_a_scenarios_net_runs_an_ac_power_flow():
    result = ppr.run_market(ppr.ieee118_case())
    net = result.to_net(0)
    pp.runpp(net, numba=False)
    assert not net.line.in_service[19]
    assert net.res_gen.p_mw.to_numpy() == approx(result.scenario(0).unit.query("et == 'gen'").p_mw.to_numpy())


def test_some_limits_bind_in_the_118_bus_study_and_the_hedging_load_is_paid():
    net = ppr.ieee118_case()
    result = cleared(net)
    payment = result.load.query("et == 'load'").set_index(net.load.name.to_numpy()).fluctuation_payment
    assert (result.branch.shadow_price > 0).sum() >= 2
    assert payment["d119"] < 0 < payment["d59"]
