"""Networks that users really have."""

import pandapower as pp
import pandapower.networks as pn
import pytest
from pytest import approx

import pp_reserve as ppr
from reference.written_out import written_out
from tests.properties import assert_flows_are_pandapowers, cleared, refusal

EVERYTHING = ("line", "trafo", "trafo3w", "impedance", "ext_grid", "gen", "sgen")
CLEARING = "case5 case6ww case9 case14 case24_ieee_rts case30 case_ieee30 case33bw case39 case57 case118"


def with_n_minus_1(net, et=EVERYTHING):
    ppr.create_default_reserves(net)
    ppr.combine_scenarios(net, ppr.create_n_minus_1(net, 1e-4, et), {})
    return net


def with_offers(net):
    for i in net.ext_grid.index:
        pp.create_poly_cost(net, i, "ext_grid", 20 + i)
    for i in net.gen.index:
        net.gen.loc[i, ["min_p_mw", "max_p_mw"]] = 0, net.gen.p_mw[i]
        pp.create_poly_cost(net, i, "gen", 15)
    for et in ("line", "trafo", "trafo3w"):
        net[et]["max_loading_percent"] = 100.0
    return net


@pytest.mark.parametrize("case", [*CLEARING.split(), "case_illinois200", "case300", "iceland", "GBreducednetwork"])
def test_a_full_n_minus_1_clears_as_it_comes(case):
    net = with_n_minus_1(getattr(pn, case)())
    result = cleared(net)
    assert len(result.scenarios) == sum(net[et].in_service.sum() for et in EVERYTHING)
    if len(net.bus) <= 30:
        assert result.expected_cost == approx(written_out(net).cost, rel=1e-7)


@pytest.mark.parametrize("case", ["case89pegase", "case145"])
def test_a_full_n_minus_1_that_cannot_clear_is_explained(case):
    assert "must carry" in str(refusal(with_n_minus_1(getattr(pn, case)()), ppr.MarketInfeasible))


def test_load_is_shed_where_default_reserve_cannot_cover_a_loss():
    result = cleared(with_n_minus_1(pn.case9()))
    assert result.cost.shedding == approx(10_000 * result.load.expected_shed_mw.sum())
    assert result.cost.shedding > 0


@pytest.mark.parametrize("case", ["example_multivoltage", "mv_oberrhein"])
def test_grids_with_switches_clear_once_given_offers(case):
    net = with_n_minus_1(with_offers(getattr(pn, case)()), EVERYTHING[:-1])
    result = cleared(net)
    assert result.expected_cost == approx(written_out(net).cost, rel=1e-7)
    for k in [None, *result.scenarios.index[3::17]]:
        assert_flows_are_pandapowers(result, k)


@pytest.mark.slow
def test_a_simbench_high_voltage_grid_clears():
    import simbench

    net = with_n_minus_1(with_offers(simbench.get_simbench_net("1-HV-urban--0-sw")))
    result = cleared(net)
    for k in [None, *result.scenarios.index[::60]]:
        assert_flows_are_pandapowers(result, k)
