"""Each unit over a whole horizon: its best trajectory, its profit, what it forgoes, and who makes it whole."""

from __future__ import annotations

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from pp_reserve.arrays import Bools, Floats
from pp_reserve.tables.read import find
from pp_reserve.verify.breaches import Breaches
from pp_reserve.verify.claims import Claims, Stacked
from pp_reserve.verify.commitment import Running
from pp_reserve.verify.money import money_tolerance
from pp_reserve.verify.offers import Offers, Rules
from pp_reserve.verify.profits import Profits, price_tolerance
from pp_reserve.verify.trajectories import Trajectories


@dataclass(frozen=True)
class Units:
    """All that is known of the rows of the `unit` frame."""

    offers: Offers
    rules: Rules
    running: Running
    profits: Profits
    tied: Bools


def check_participants(claims: Claims, units: Units, trajectories: Trajectories, found: Breaches) -> None:
    running, profits, total = units.running, units.profits, units.running.total
    who = SimpleNamespace(et=claims.unit.et[running.first], element=claims.unit.element[running.first])
    prices, own = claims.prices(), claims.prices("temporal_")
    tolerance = total(np.maximum(profits.tolerance(prices), profits.tolerance(own)))

    # A unit that is at its best in each period alone has no better trajectory. The others need an LP.
    alone, beyond_rounding = profits.forgone(prices)
    searched = total(units.tied * (beyond_rounding > profits.tolerance(prices))) > 0
    if found:  # figures that are wrong already may be no numbers
        searched &= np.isfinite(total(np.vstack([prices, claims.schedule]).sum(axis=0)))
    gain, rounding = trajectories.gains(profits, searched)
    if claims.seams is None:
        message = "at its prices, the unit would earn more with another trajectory"
        found.add(4, message, gain - rounding, tolerance, who)

    frame = Stacked(claims.result.participant, np.ones(1))
    row = find(who.et, who.element, frame.et, frame.element)
    if len(frame) != len(row) or (row < 0).any():
        found.add(4, "the participants are not the units", 1.0, 0)
        return
    profit, committed = total(profits.at(prices)), units.rules.committed[running.first]
    for number, name, value in (
        (4, "profit", profit),
        (4, "temporal_profit", total(profits.at(own))),
        (3, "make_whole", np.maximum(-profit, 0) * committed),
    ):
        wrong = np.abs(frame[name][row] - value)
        found.add(number, f"{name} is not what the periods add up to", wrong, 100 * tolerance, who)
    _check_payers(claims, float(frame["make_whole"].sum()), found)

    # The LP holds the commitment, takes a square by its tangent, and does not know where a rolling store had to be.
    span = profits.high - profits.low + profits.cap.sum(axis=0)
    slack = 100 * tolerance + total(price_tolerance(prices) * span * claims.unit.hours)
    loose = (total(units.offers.polynomial[2]) > 0) | (who.et == "storage")
    least = np.where(searched, gain * ~loose, total(alone))
    most = np.where(committed, np.inf, np.where(searched, gain, least))
    for name, low, high in (("lost_opportunity", least, most), ("temporal_lost_opportunity", 0, 0)):
        stated: Floats = frame[name][row]
        found.add(4, f"{name} is not what the unit forgoes", np.maximum(low - stated, stated - high), slack, who)


def _check_payers(claims: Claims, make_whole: float, found: Breaches) -> None:
    load = claims.load
    mwh = np.maximum(load["p_mw"] - load["base_shed_mw"], 0) * load.hours
    share = mwh if mwh.any() else load.hours
    wrong = np.abs(load["make_whole_payment"] - make_whole * share / (share.sum() or 1))
    tolerance = money_tolerance(claims)[load.period] + 1e-9 * abs(make_whole)
    found.add(3, "make_whole_payment is not the load's share by MWh", wrong, tolerance, load)
