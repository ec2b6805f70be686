"""With no scenario the market is a DC OPF."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pytest import approx

import pp_reserve as ppr
from tests.nets import random_market
from tests.properties import cleared

CASES = "case5 case6ww case9 case14 case24_ieee_rts case30 case39 case57 case118 case_illinois200 case300 iceland"


@pytest.mark.parametrize("case", [*CASES.split(), "GBreducednetwork", "GBnetwork"])
def test_cost_and_prices_are_rundcopps(case):
    net = getattr(pn, case)()
    theirs = copy.deepcopy(net)
    pp.rundcopp(theirs)
    result = cleared(net)
    assert result.expected_cost == net.res_cost == approx(theirs.res_cost, rel=1e-6)
    assert net.res_bus.lam_p.to_numpy() == approx(theirs.res_bus.lam_p.to_numpy(), abs=0.01)
    assert result.ledger.index.tolist() == ["base"]


@pytest.mark.parametrize("case", ["case5", "case39", "case300"])
def test_the_result_tables_are_rundcopps(case):
    net = getattr(pn, case)()
    theirs = copy.deepcopy(net)
    pp.rundcopp(theirs)
    ppr.run_market(net)
    assert net.OPF_converged
    for table in ("res_bus", "res_line", "res_trafo", "res_gen", "res_ext_grid", "res_load", "res_sgen"):
        pd.testing.assert_frame_equal(net[table], theirs[table], atol=1e-3, check_dtype=False, check_index_type=False)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_result_tables_of_every_element_are_rundcpps(seed):
    net = random_market(seed)
    net.switch["in_ka"] = 0.5
    net.ext_grid["va_degree"] = 7.0
    theirs = ppr.run_market(net).to_net()
    pp.rundcpp(theirs, numba=False)
    tables = "bus line trafo trafo3w impedance switch dcline load sgen gen storage shunt ward xward motor"
    for et in tables.split():
        mine, other = net[f"res_{et}"], theirs[f"res_{et}"]
        columns = [c for c in other if c.startswith(("p_", "i_", "loading", "va_")) and "internal" not in c]
        if et == "bus":  # the power flow gives fused buses' slack power to one of them
            columns.remove("p_mw")
            assert mine.p_mw.sum() == approx(other.p_mw.sum(), abs=1e-6)
        np.testing.assert_allclose(mine[columns], other[columns], atol=1e-6, err_msg=et)


def test_pandapowers_own_tools_work_afterwards():
    net = pn.case30()
    ppr.run_market(net)
    assert 0 < net.res_line.loading_percent.max() <= 100.001
    pp.runpp(net, numba=False)
    assert net.converged
