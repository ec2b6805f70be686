"""A market that cannot clear says where, by how much, and what would mend it."""

import pandapower as pp
import pandapower.networks as pn
import pytest
from pytest import approx

import pp_reserve as ppr
from benchmarks import workloads
from tests.nets import fail, line, pair, random_market, swing, unit
from tests.properties import cleared, refusal


def shortfall(net):
    error = refusal(net, ppr.MarketInfeasible)
    return [(*row[:3], approx(row[3])) for row in error.shortfall.iloc[:, :4].to_numpy().tolist()], str(error)


def test_too_little_capacity():
    rows, message = shortfall(pair(load=230))
    assert rows == [("base", "load", 0, 30)]
    assert "30 MW of load 0 cannot be served" in message


def test_too_much_minimum_output():
    net = pair()
    net.gen["min_p_mw"] = 58.0
    assert shortfall(net)[0] == [("base", "gen", 0, 8)]


def test_a_base_case_limit():
    rows, message = shortfall(pair(mw=20, load=130))
    assert rows == [("base", "line", 0, 10)]
    assert "line 0, limited to 20 MW, must carry 10 MW more" in message


def test_a_limit_in_a_scenario():
    net = pair(mw=30, parallel=2)
    net.ext_grid["min_p_mw"] = 45.0
    ppr.create_outage(net, "one circuit", 0, "line", circuits=1)
    ppr.create_scenario(net, 0.1, "one circuit", name="storm", index=7)
    rows, message = shortfall(net)
    assert rows == [(7, "line", 0, 15)]
    assert "scenario 7 ('storm', contingency 'one circuit')" in message


def stranding():
    net = pair(load=100)
    far = pp.create_bus(net, 110)
    spur = line(net, 1, far)
    gen = unit(net, far, 5, low=50, reserve=(100, 1))
    pp.create_load(net, far, 10)
    return net, spur, gen


def test_a_stranded_unit_is_named_with_its_cause():
    net, spur, gen = stranding()
    k = fail(net, 0.01, ("line", spur))
    rows, message = shortfall(net)
    assert rows == [(k, "gen", gen, 40)]
    assert "the loss of line 1 cuts off gen 1, whose minimum output of 50 MW has nowhere to go" in message
    assert "Add gen 1 to that contingency" in message


def test_create_n_minus_1_trips_the_stranded_unit():
    net, spur, gen = stranding()
    ppr.combine_scenarios(net, ppr.create_n_minus_1(net, 0.01))
    rows = net.outage[net.outage.contingency == f"line {spur}"]
    assert rows[["et", "element"]].to_numpy().tolist() == [["line", spur], ["gen", gen]]
    assert cleared(net).scenarios.shed_mw.max() == approx(10)


def test_too_little_downward_reserve():
    net = pair()
    net.operating_reserve["max_down_mw"] = 5.0
    k = swing(net, 0.1, -30)
    rows, message = shortfall(net)
    assert {row[0] for row in rows} == {k}
    assert sum(row[3].expected for row in rows) == approx(20)
    assert "more downward reserve" in message


def test_the_fixed_loss_of_a_link_needs_a_supply():
    net = pair(load=0)
    net.ext_grid["max_p_mw"] = net.gen["max_p_mw"] = 0.0
    pp.create_dcline(net, 0, 1, 1, 0, 2, 1, 1, max_p_mw=10)
    assert shortfall(net)[0] == [("base", "dcline", 0, 2)]


def raise_limits(net, shortfall, share):
    """By a share of the relief; with one rating factor, a scenario's limit is that many times the normal one."""
    factor = shortfall.scenario.map(lambda k: 1 if k == "base" else net.scenario.rating_factor[k])
    for (et, i), mw in (shortfall.mw / factor).groupby([shortfall.et, shortfall.element]).max().items():
        if et == "line":
            net.line.loc[i, "max_i_ka"] += (
                share * mw / (3**0.5 * net.bus.vn_kv[net.line.from_bus[i]] * net.line.parallel[i])
            )
        else:
            net.trafo.loc[i, "max_loading_percent"] += 100 * share * mw / net.trafo.sn_mva[i]


@pytest.mark.parametrize("case", ["case89pegase", "case145", "case1354pegase"])
def test_unrated_branches_of_bundled_cases_are_named_and_the_relief_is_the_least(case):
    net = getattr(pn, case)()
    error = refusal(net, ppr.MarketInfeasible)
    assert "limited to 99.999 MW" in str(error)
    raise_limits(net, error.shortfall, 0.99)
    assert refusal(net, ppr.MarketInfeasible).shortfall.mw.sum() == approx(0.01 * error.shortfall.mw.sum(), rel=1e-3)
    raise_limits(net, error.shortfall, 0.0101)
    cleared(net)


def test_the_relief_of_many_scenarios_would_do():
    net = workloads.workload("case118_ieee", 10)
    net.scenario["rating_factor"] = 0.5
    net.operating_reserve["max_down_mw"] *= 0.25
    error = refusal(net, ppr.MarketInfeasible)
    assert error.shortfall.scenario.nunique() > 10
    assert set(error.shortfall.et) <= {"line", "trafo"}
    assert "more; all are in the error's .shortfall" in str(error)
    raise_limits(net, error.shortfall, 1.0001)
    cleared(net)


@pytest.mark.parametrize("seed", [49, 219, 227, 229])
def test_the_relief_of_units_would_do_beside_dc_links(seed):
    net = random_market(seed, quadratic=seed % 3 == 0)
    error = refusal(net, ppr.MarketInfeasible)
    assert len(net.dcline)
    for (et, i), mw in error.shortfall.groupby(["et", "element"]).mw.max().items():
        net[et].loc[i, "min_p_mw"] -= mw * 1.0001
    cleared(net)
