"""Seeded fleets on one bus, whose slow ramps and long minimum times leave the relaxation far from whole."""

import numpy as np
import pandapower as pp
import pandas as pd

import pp_reserve as ppr
from tests.nets import buses, swing, unit


def over_time(net, loads, duration=1.0):
    ppr.create_periods(net, len(loads), duration)
    ppr.create_profile(net, "load", "p_mw", pd.DataFrame({0: np.array(loads, dtype=float)}))
    return net


def fleet(seed, count=4, periods=7, quadratic=False):
    """A dear ext_grid with ample power and reserve, and gens to commit, of which the first may consume."""
    rng, net = np.random.default_rng([3, seed]), buses(1)
    unit(net, 0, [[-1000, 0, 0], [0, 1000, 90]], 1000, -1000, "ext_grid", reserve=(500, 25, 95, 0))
    for i, high in enumerate(rng.uniform(30, 100, count)):
        low, price = high * rng.uniform(0.2, 0.6) * (1 if i else -0.3), rng.uniform(10, 40)
        pieces = [[low, 0.7 * high, price], [0.7 * high, high, price + 12]]
        reserve = rng.uniform(5, 30), rng.uniform(1, 4), price + 15, price - 5
        unit(net, 0, pieces if i % 2 else price, high, low, reserve=reserve, c2=quadratic * rng.uniform(0.05, 0.3))
    gens, initial = net.gen.index, rng.choice([np.nan, -3, -0.5, 0.5], count)
    output = np.where(initial > 0, 0.7 * net.gen.max_p_mw, np.where(initial < 0, 0, np.nan))
    ppr.create_ramps(net, gens, "gen", *rng.uniform(12, 45, (2, count)), output)
    costs = rng.uniform(0, [[400], [50], [500]], (3, count))
    times = rng.choice([0, 1, 2.5, 4], (2, count))
    ppr.create_commitments(net, gens, "gen", *costs, *times, rng.choice([0, 10], count), initial)
    pp.create_load(net, 0, 0)
    swing(net, 0.2, 20), swing(net, 0.1, -15)
    return over_time(net, count * rng.uniform(5, 55, periods), rng.choice([0.5, 1, 1, 2], periods).tolist())
