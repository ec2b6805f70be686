"""The two markets of the publication (Shi, Guo, Tong, Wu and Sun), ready to clear."""

from __future__ import annotations

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn

from pp_reserve.market.rules import create_default_reserves
from pp_reserve.run import run_market
from pp_reserve.tables.combine import combine_scenarios
from pp_reserve.tables.create import (
    create_fluctuations,
    create_operating_reserves,
    create_outage,
    create_outages,
    create_redispatch_prices,
    create_scenarios,
    create_shedding_offers,
)


def two_bus_case() -> pp.pandapowerNet:
    """Three units and three loads at two buses, joined by two circuits of 1 MW; five scenarios, numbered from 1."""
    net = pp.create_empty_network(name="two buses")
    pp.create_buses(net, 2, vn_kv=110, index=[1, 2], name=["1", "2"])
    pp.create_line_from_parameters(
        net, 1, 2, 1, 0, 0.4, 0, max_i_ka=1 / (110 * np.sqrt(3)), parallel=2, max_loading_percent=100, name="1-2"
    )
    for name, bus, most, price in (("G1", 1, 16, 8), ("G2", 2, 18, 15), ("G3", 2, 12, 20)):
        gen = pp.create_gen(net, bus, 0, name=name, min_p_mw=0, max_p_mw=most, controllable=True, slack=name == "G1")
        pp.create_poly_cost(net, gen, "gen", cp1_eur_per_mw=price)
    loads = pp.create_loads(net, [1, 2, 2], [6, 15, 4], name=["d1", "d2", "d3"])
    create_operating_reserves(net, net.gen.index, "gen", 4, 4, [2, 2, 2.5], [2, 2, 2.5])
    create_shedding_offers(net, loads, "load", 60)
    create_outage(net, "one circuit", 0, "line", circuits=1)
    create_fluctuations(net, "I", loads, "load", [2, 7, -1])
    create_fluctuations(net, "II", loads, "load", [3, 2, -3])
    outage = np.array(["one circuit"] * 3 + [None] * 2)
    situation = np.array([None, "I", "II", "I", "II"])
    scenarios = create_scenarios(net, [0.06, 0.02, 0.02, 0.18, 0.18], outage, situation, 1.2, index=range(1, 6))
    by_bus = np.array([[19.1, 26.3], [19.7, 33.8], [19.4, 32.7], [19.4, 33.5], [19.1, 27.5]])
    prices = by_bus[:, [0, 1, 1]].ravel()
    create_redispatch_prices(net, np.repeat(scenarios, 3), np.tile(net.gen.index, 5), "gen", prices, prices)
    return net


def rated_case118() -> pp.pandapowerNet:
    """pandapower's case118, each branch rated at 110% of its flow in the DC OPF, rounded up to a multiple of 25 MW."""
    net = pn.case118()
    flow = run_market(copy.deepcopy(net)).branch.set_index(["et", "element"])
    rating = 25 * np.ceil(1.1 * flow["p_from_mw"].abs() / 25)
    for et in ("line", "trafo"):
        share = (rating / flow["limit_mw"])[et]
        # A transformer's reactance is stated on its sn_mva, so that stays.
        net[et]["max_i_ka" if et == "line" else "max_loading_percent"] *= share
    return net


def ieee118_case() -> pp.pandapowerNet:
    """The 118-bus study: three outages, two situations, eleven scenarios.

    The grid and the quadratic energy offers are pandapower's case118. Each branch is rated at 110% of its flow in
    the DC OPF, rounded up to a multiple of 25 MW, and 20% higher in every scenario. Reserve is offered as by
    `create_default_reserves`. The load at bus 59 is split into d59 and d119. In situation I, d119 rises by 3% and all
    other loads fall by 3%; in II, the reverse. Each outage and each situation has probability 0.1.
    """
    net = rated_case118()
    net.name = "IEEE 118-bus study"
    net.load["name"] = [f"d{name}" for name in net.bus["name"].loc[net.load["bus"]]]
    d59 = net.load.index[net.load["name"] == "d59"][0]
    net.load.loc[d59, ["p_mw", "q_mvar"]] /= 2
    half = net.load.loc[d59]
    d119 = pp.create_load(net, half["bus"], half["p_mw"], half["q_mvar"], name="d119", controllable=False)

    create_default_reserves(net)
    outages = ["15-17", "39-40", "65-66"]
    create_outages(net, outages, [19, 50, 6], ["line", "line", "trafo"])
    swing = 0.03 * net.load["p_mw"] * np.where(net.load.index == d119, 1, -1)
    create_fluctuations(net, "I", net.load.index, "load", swing)
    create_fluctuations(net, "II", net.load.index, "load", -swing)
    combine_scenarios(net, dict.fromkeys(outages, 0.1), {"I": 0.1, "II": 0.1}, rating_factor=1.2)
    return net
