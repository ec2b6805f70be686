"""Markets and horizons that can be solved by hand. A horizon is a net and its loads by period, an hour each."""

import pandapower as pp
import pandas as pd

import pp_reserve as ppr
from tests.nets import buses, fail, line, swing, unit


def weak_pair():
    """Two lines of 60 MW to a load of 100 and a unit of 30. One of them may fail."""
    net = buses(2)
    line(net, 0, 1, 60), line(net, 0, 1, 60)
    unit(net, 0, 10, 200, et="ext_grid"), unit(net, 1, 50, 30)
    pp.create_load(net, 1, 100)
    fail(net, 0.01, ("line", 0))
    return net


def windy():
    """A load of 70 under 50 MW of wind and a unit that cannot go below 40."""
    net = buses(1)
    unit(net, 0, 10, 100, 40, et="ext_grid")
    ppr.create_operating_reserve(net, 0, "ext_grid", 30, 0, 1, 0)
    pp.create_load(net, 0, 70), pp.create_sgen(net, 0, 50, controllable=False)
    swing(net, 0.2, -30, et="sgen")
    return net


def _one_bus():
    net = buses(1)
    unit(net, 0, 10, et="ext_grid")
    pp.create_load(net, 0, 50)
    return net


def ramping():
    net = _one_bus()
    unit(net, 0, 50)
    ppr.create_operating_reserves(net, [0, 0], ["ext_grid", "gen"], 30, 0, [1, 5], 0)
    swing(net, 0.1, 10)
    net["ramp"] = pd.DataFrame([{"element": 0, "et": "ext_grid", "up_mw_per_h": 20.0, "down_mw_per_h": 20.0}])
    return net, [50.0, 80.0]


def storing():
    net = _one_bus()
    unit(net, 0, 50), unit(net, 0, 0, 20, -20, "storage")
    net.storage[["max_e_mwh", "soc_percent"]] = 40.0, 50.0
    efficiencies = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    net["storage_rule"] = pd.DataFrame([{"element": 0, "et": "storage", **efficiencies}])
    return net, [50.0, 130.0]


def starting():
    net = _one_bus()
    unit(net, 0, 20, 100, 40), unit(net, 0, 80)
    times = {"min_up_h": 2.0, "min_down_h": 2.0, "initial_h": -1.0}
    net["commitment"] = pd.DataFrame([{"element": 0, "et": "gen", "startup_eur": 300.0, **times}])
    return net, [60.0, 120.0, 60.0]


def over_periods(net, loads, duration_h=1.0):
    ppr.create_periods(net, len(loads), duration_h)
    ppr.create_profile(net, "load", "p_mw", pd.DataFrame(loads))
    return net
