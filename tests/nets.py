"""Small nets whose answers can be derived by hand, and seeded random markets."""

import copy
from functools import cache

import numpy as np
import pandapower as pp

import pp_reserve as ppr

KV = 110.0


@cache
def _empty():
    return pp.create_empty_network()


def buses(count):
    net = copy.deepcopy(_empty())
    pp.create_buses(net, count, KV)
    return net


def line(net, start, end, mw=1000.0, x=10.0, **more):
    more.setdefault("max_loading_percent", 100.0)
    return pp.create_line_from_parameters(net, start, end, 1.0, 0.1, x, 0.0, mw / (KV * 3**0.5), **more)


def unit(net, bus, price, high=100.0, low=0.0, et="gen", reserve=None, c2=0.0, **more):
    """`reserve` is (cap, price) for both directions, and may go on with the re-dispatch prices."""
    more = {"min_p_mw": low, "max_p_mw": high, "controllable": True, **more}
    if et == "ext_grid":
        index = pp.create_ext_grid(net, bus, **more)
    elif et == "storage":
        index = pp.create_storage(net, bus, 0.0, 1e4, **more)
    else:
        index = getattr(pp, f"create_{et}")(net, bus, 0.0, **more)
    if isinstance(price, list):
        pp.create_pwl_cost(net, index, et, price)
    elif price is not None:
        pp.create_poly_cost(net, index, et, price, cp2_eur_per_mw2=c2)
    if reserve:
        cap, holding, *redispatch = reserve
        ppr.create_operating_reserve(net, index, et, cap, cap, holding, holding, *redispatch)
    return index


def pair(mw=1000.0, load=50.0, **more):
    """A cheap ext_grid (10) at bus 0; a dear gen (30) and a load at bus 1. Both offer 100 MW of reserve, at 1 and 2."""
    net = buses(2)
    line(net, 0, 1, mw, **more)
    unit(net, 0, 10, et="ext_grid", reserve=(100, 1))
    unit(net, 1, 30, reserve=(100, 2))
    pp.create_load(net, 1, load)
    return net


def fail(net, probability, *elements, **more):
    """A scenario in which these (et, element) fail together."""
    label = f"loss {len(net.get('outage', ()))}"
    ppr.create_outages(net, label, [element for _, element in elements], [et for et, _ in elements])
    return ppr.create_scenario(net, probability, label, **more)


def swing(net, probability, delta, element=0, et="load", **more):
    label = f"swing {len(net.get('fluctuation', ()))}"
    ppr.create_fluctuation(net, label, element, et, delta)
    return ppr.create_scenario(net, probability, situation=label, **more)


def row(frame, et, element=0):
    return frame[(frame.et == et) & (frame.element == element)].iloc[0]


def _random_grid(rng, rich):
    n = int(rng.integers(4, 9))
    net = buses(n)

    def two():
        return (int(bus) for bus in rng.choice(n, 2, replace=False))

    for ends in [(int(rng.integers(i)), i) for i in range(1, n)] + [two() for _ in range(rng.integers(1, n))]:
        line(net, *ends, rng.uniform(25, 90), rng.uniform(5, 30), parallel=int(rng.choice([1, 1, 1, 2, 3])))
    if not rich:
        return net
    net.line["max_loading_percent_nminus1"] = np.where(rng.random(len(net.line)) < 0.2, 140.0, np.nan)
    net.line.loc[rng.random(len(net.line)) < 0.1, "max_loading_percent"] = np.nan
    line(net, *two(), in_service=False)
    start, end = two()
    pp.create_switch(net, start, line(net, start, end), "l", closed=False)
    for z_ohm in (0.0, 2.0):
        pp.create_switch(net, int(rng.integers(n)), pp.create_bus(net, KV), "b", z_ohm=z_ohm)
    pp.create_impedance(net, *two(), 0.01, 0.1, rng.uniform(40, 90))
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_step_percent": 1.5, "tap_pos": 2, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(
        net, *two(), 60, KV, KV, 0.3, 12, 0, 0, rng.uniform(-4, 4), max_loading_percent=100.0, **tap
    )
    sides = int(rng.integers(n)), pp.create_bus(net, 20), pp.create_bus(net, 10)
    pp.create_transformer3w(net, *sides, "63/25/38 MVA 110/20/10 kV", max_loading_percent=120.0)
    other = pp.create_buses(net, 2, KV)  # a second island, with a slack of its own
    line(net, *other, 60)
    unit(net, other[0], rng.uniform(5, 50), et="ext_grid", reserve=(100, 3))
    pp.create_load(net, other[1], 20)
    for ends in (two(), (other[1], int(rng.integers(n)))):
        percent, loss, least = [(0, 0, -20), (0, 0, 0), (3, 0, 0), (2, 0.3, 0)][rng.integers(4)]
        pp.create_dcline(net, *ends, rng.choice([-1, 0, 1]), percent, loss, 1, 1, max_p_mw=25, min_p_mw=least)
    return net


def _random_elements(rng, net, rich, quadratic):
    def bus():
        return int(rng.choice(net.bus.index))

    def offer(price):
        redispatch = (price + rng.uniform(0, 8), price - rng.uniform(0, 8)) if rng.random() < 0.7 else ()
        return (rng.uniform(15, 70), rng.uniform(0.5, 6), *redispatch) if rng.random() < 0.9 else None

    unit(net, 0, 45, 200, -30 * rich, "ext_grid", (200, 5), 0.01 * quadratic)
    for et in ["gen"] * 4 + ["sgen", "ext_grid"] * rich:
        price, high = rng.uniform(8, 40), rng.uniform(30, 90)
        reserve, c2 = offer(price), rng.uniform(0.005, 0.2) * quadratic
        if rng.random() < 0.25:
            price = [[0, 15, price], [15, 25, price + 4], [25, 28, price + 9]]
        unit(net, bus(), price, high, rng.choice([0, 0, 0, 3]), et, reserve, c2)
    for _ in range(5):
        pp.create_load(net, bus(), rng.uniform(5, 30), scaling=rng.choice([1, 0.8]), controllable=False)
    if rich:
        unit(net, bus(), [[0, 6, -60], [6, 12, -25]], 15, et="load", reserve=(8, 1))
        unit(net, bus(), -22, 10, -10, "storage", offer(22), 0.3 * quadratic)
        pp.create_load(net, bus(), 0, controllable=False)
        pp.create_sgen(net, bus(), rng.uniform(5, 25), scaling=0.9, controllable=False)
        pp.create_gen(net, bus(), 4, controllable=False)
        pp.create_storage(net, bus(), rng.uniform(-3, 3), 10, controllable=False)
        pp.create_shunt(net, bus(), 1, 0.5, step=2, max_step=2)
        pp.create_ward(net, bus(), 2, 0, 1, 0)
        pp.create_xward(net, bus(), 1, 0, 1, 0, 1, 5, 1)
        pp.create_motor(net, bus(), 2, 0.9, efficiency_percent=90, loading_percent=70)


def _random_scenarios(rng, net, rich):
    def listed(*tables):
        return [(et, i) for et in tables for i in net[et].index[net[et].in_service]]

    def some(elements, count):
        return [elements[i] for i in rng.choice(len(elements), min(count, len(elements)), replace=False)]

    units = list(zip(*(np.concatenate([net.poly_cost[c], net.pwl_cost[c]]) for c in ("et", "element")), strict=True))
    kinds = ("load", "sgen", "gen", "storage", "shunt", "ward", "xward", "motor")
    loads = [element for element in listed(*kinds) if element not in units]
    branches = listed("line", "trafo", "trafo3w", "impedance")
    failing = branches * 2 + units + loads + listed("dcline") * 2 if rich else branches
    for label in "abcdefg":
        for et, element in dict.fromkeys(some(failing, rng.choice([1, 1, 2, 3]))):
            circuits = 1 if et == "line" and rng.random() < 0.5 else None
            ppr.create_outage(net, label, element, et, circuits)
    for label in ("s", "t", "u"):
        chosen = some(loads, 6)
        deltas = rng.normal(0, 7 if rich else 2, len(chosen))
        ppr.create_fluctuations(net, label, [i for _, i in chosen], [et for et, _ in chosen], deltas)
    outages = dict(zip("abcdefg", rng.uniform(0.002, 0.06, 7), strict=True))
    situations = {label: rng.uniform(0.05, 0.2) for label in ["s", "t", "u"][: rng.integers(1, 4)]}
    scenarios = ppr.combine_scenarios(net, outages, situations, rng.choice([1.0, 1.2]))
    for k, (et, element) in zip(rng.choice(scenarios, 2, replace=False), some(units, 2), strict=True):
        ppr.create_redispatch_price(net, k, element, et, 55.0, rng.choice([5.0, 55.0]))
    if rich:
        net.scenario.loc[rng.choice(scenarios, 2), "probability"] = [0, 1e-7]
        net.scenario.loc[rng.choice(scenarios), "in_service"] = False
        for et, element in some(loads, 3):
            ppr.create_shedding_offer(net, element, et, rng.uniform(10, 200))


@cache
def _random_market(seed, rich, quadratic):
    rng = np.random.default_rng(seed)
    net = _random_grid(rng, rich)
    _random_elements(rng, net, rich, quadratic)
    _random_scenarios(rng, net, rich)
    net.bus["zone"] = np.where(net.bus.index % 2, "odd", "even")
    return net


def random_market(seed, rich=True, quadratic=False):
    """Lines, generators and loads; if `rich`, also every other element, outage and offer that the market knows."""
    return copy.deepcopy(_random_market(seed, rich, quadratic))
