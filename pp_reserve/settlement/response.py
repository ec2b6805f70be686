"""What a unit could earn in one period by itself, at given prices."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.market.market import Market, Schedule
from pp_reserve.market.reserves import DOWN, UP


def _outputs(market: Market, g: Floats, price: Floats, margin: Floats) -> Floats:
    """Rows of outputs, among which is each unit's best: where its profit bends, or has a slope of 0."""
    units, cap, offers = market.units, market.reserve.cap, market.units.offers
    with np.errstate(divide="ignore", invalid="ignore"):
        rows = [g, units.g_min, units.g_max, units.g_max - cap[UP], units.g_min + cap[DOWN]]
        if offers.c2.any():
            slopes = [price - offers.c1 - up + down for up in (0, margin[UP]) for down in (0, margin[DOWN])]
            rows += [slope / (2 * offers.c2) for slope in slopes]
    rank = np.arange(len(offers.kink_unit)) - np.searchsorted(offers.kink_unit, offers.kink_unit)
    kinks = np.tile(g, (rank.max(initial=-1) + 1, 1))
    kinks[rank, offers.kink_unit] = offers.kink_at
    outputs = np.vstack([*rows, kinks])
    return np.asarray(np.clip(np.where(np.isfinite(outputs), outputs, g), units.g_min, units.g_max))


def forgone(market: Market, schedule: Schedule, prices: Floats) -> Floats:
    """By unit, how much more than with its schedule it could earn in an hour while it is on.

    `prices` are those of energy, upward and downward reserve, and must leave no unit a profit without end, as those of
    a cleared market never do.
    """
    units, margin = market.units, prices[1:] - market.reserve.price
    earned = prices[0] * schedule.g - units.offers.cost(schedule.g) + (margin * schedule.reserve).sum(axis=0)
    margin = np.maximum(margin, 0)
    outputs = _outputs(market, schedule.g, prices[0], margin)
    profit = prices[0] * outputs - np.array([units.offers.cost(g) for g in outputs])
    for way, room in ((UP, units.g_max - outputs), (DOWN, outputs - units.g_min)):
        held = np.minimum(market.reserve.cap[way], room)
        profit += margin[way] * np.where(np.isfinite(held), held, schedule.reserve[way])
    return np.asarray(np.maximum(profit.max(axis=0) - earned, 0))


def idle_price(market: Market, reserve_prices: Floats) -> Floats:
    """By unit, an energy price at which an output of 0 is its best, given the reserve that it could sell."""
    units, cap, none = market.units, market.reserve.cap, np.zeros(len(market.units))
    margin = np.maximum(reserve_prices - market.reserve.price, 0)
    above = units.offers.marginal(none, rising=True)
    above += margin[UP] * (units.g_max <= cap[UP]) - margin[DOWN] * (-units.g_min < cap[DOWN])
    below = units.offers.marginal(none, rising=False)
    below += margin[UP] * (units.g_max < cap[UP]) - margin[DOWN] * (-units.g_min <= cap[DOWN])
    return np.asarray((above + below) / 2)
