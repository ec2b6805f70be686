"""Shift factors, and what users of other tools have reported about outages."""

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pytest import approx

import pp_reserve as ppr
from pp_reserve.grid.islands import Tree
from tests.nets import buses, fail, line, pair, random_market, unit
from tests.properties import cleared, flows_in, refusal


def ring():
    net = buses(4)
    for bus in range(4):
        line(net, bus, (bus + 1) % 4)
    unit(net, 0, 10, et="ext_grid", reserve=(100, 1))
    pp.create_loads(net, [1, 2, 3], 10)
    return net


def test_a_ring_by_hand():
    factors = ppr.shift_factors(ring())
    assert factors.index.tolist() == [("line", i) for i in range(4)]
    assert factors.loc[("line", 0)].tolist() == approx([0, -0.75, -0.5, -0.25])


def test_they_need_no_offers():
    net = ring()
    net.poly_cost = net.poly_cost.iloc[:0]
    assert ppr.shift_factors(net).shape == (4, 4)


@pytest.mark.parametrize("seed", [1, 2])
def test_they_are_the_differences_of_two_power_flows(seed):
    net = random_market(seed)
    net.ext_grid.loc[2, "in_service"] = False  # pandapower would share the change between two slacks
    for label, elements in (("x", [("impedance", 0), ("trafo", 0)]), ("y", [])):
        k = fail(net, 0, *elements) if elements else None
        factors, changed = ppr.shift_factors(net, k), random_market(seed)
        changed.ext_grid.loc[2, "in_service"] = False
        for et, i in elements:
            changed[et].loc[i, "in_service"] = False
        branch = factors.index.to_frame(index=False).assign(side=lambda f: np.where(f.et == "trafo3w", "hv", ""))
        probe = pp.create_sgen(changed, 0, 0)
        pp.rundcpp(changed, numba=False)
        before = flows_in(changed, branch)
        for bus in net.bus.index[::2]:
            changed.sgen.loc[probe, ["bus", "p_mw"]] = bus, 1
            pp.rundcpp(changed, numba=False)
            assert factors[bus].to_numpy() == approx(flows_in(changed, branch) - before, abs=1e-9), label


def test_a_radial_outage_is_found_on_the_graph():
    net = pn.case9()
    k = fail(net, 0.01, ("line", 3))  # the only line to bus 2
    factors = ppr.shift_factors(net, k)
    assert np.isfinite(factors.to_numpy()).all()
    assert (factors[2] == 0).all()
    pd.testing.assert_frame_equal(factors.drop(columns=2), ppr.shift_factors(net).drop(columns=2), atol=1e-12)


def test_a_very_weak_parallel_path_is_no_island():
    net = pair()
    line(net, 0, 1, x=1e7)
    k = fail(net, 0.01, ("line", 0))
    assert cleared(net).scenario(k).branch.p_from_mw.tolist() == approx([0, 50])


def test_a_double_outage_shows_the_buses_that_it_cuts_off():
    net = ring()
    pp.toolbox.reindex_buses(net, {1: 71, 2: 12})
    k = fail(net, 0.01, ("line", 0), ("line", 2))
    bus = cleared(net).scenario(k).bus
    assert sorted(bus.index[bus.dark]) == [12, 71]


def test_rows_out_of_service_and_open_switches_change_nothing():
    plain, cluttered = ring(), buses(4)
    line(cluttered, 0, 2, in_service=False)
    pp.create_switch(cluttered, 1, line(cluttered, 1, 3), "l", closed=False)
    for bus in range(4):
        line(cluttered, bus, (bus + 1) % 4, index=40 - 10 * bus)
    unit(cluttered, 0, 10, et="ext_grid")
    factors = ppr.shift_factors(cluttered, fail(cluttered, 0.1, ("line", 30)))
    expected = ppr.shift_factors(plain, fail(plain, 0.1, ("line", 1)))
    assert factors.loc["line"].loc[[40, 30, 20, 10]].to_numpy() == approx(expected.to_numpy(), abs=1e-12)


def test_a_dead_bus_has_no_factors():
    net = ring()
    dead = pp.create_bus(net, 110)
    assert ppr.shift_factors(net)[dead].isna().all()


@pytest.mark.parametrize(
    ("circuits", "flows", "limit"), [(None, [0, 50], 3000), (1, [100 / 3, 50 / 3], 2000), (3, [0, 50], 3000)]
)
def test_an_outage_takes_all_circuits_unless_it_says_how_many(circuits, flows, limit):
    net = pair(parallel=3)
    line(net, 0, 1)
    ppr.create_outage(net, "c", 0, "line", circuits)
    branch = cleared_scenario(net, "c").branch
    assert branch.p_from_mw.tolist() == approx(flows)
    assert branch.limit_mw[0] == approx(limit)


def cleared_scenario(net, contingency, **more):
    k = ppr.create_scenario(net, 0.1, contingency, **more)
    return cleared(net).scenario(k)


def test_the_rating_factor_is_an_emergency_rating():
    net = pair(mw=20, parallel=2)
    ppr.create_outage(net, "c", 0, "line", 1)
    assert cleared_scenario(net, "c", rating_factor=1.5).branch.p_from_mw[0] == approx(30)


def test_an_unknown_scenario_is_refused():
    assert "no such scenario" in str(refusal(ring(), call=ppr.shift_factors, scenario=3))


@pytest.mark.parametrize("seed", range(20))
def test_bridges_are_those_of_networkx(seed):
    start, end = np.random.default_rng(seed).integers(30, size=(2, 25 + seed))
    graph = nx.MultiGraph(zip(start, end, strict=True))
    graph.add_nodes_from(range(30))
    roots = np.array([max(part) for part in nx.connected_components(graph)])
    theirs = set(map(frozenset, nx.bridges(graph)))
    assert Tree(30, start, end, roots).bridges.tolist() == [
        frozenset(ends) in theirs for ends in zip(start, end, strict=True)
    ]


def test_the_factors_of_a_large_grid_wait_for_no_compiler(monkeypatch):
    monkeypatch.setattr("pp_reserve.grid.factors._DENSE_NODES", 0)
    monkeypatch.setattr("pp_reserve.compiled.Kernel.for_steps", lambda *_: pytest.fail("a kernel was asked for"))
    net = pn.case30()
    factors = ppr.shift_factors(net).loc["line"]
    pp.rundcpp(net)
    assert (factors @ -net.res_bus.p_mw).to_numpy() == approx(net.res_line.p_from_mw.to_numpy(), abs=1e-8)
