"""Why a market is infeasible, in the user's own names."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, entries
from pp_reserve.errors import MarketInfeasible, listing
from pp_reserve.market.market import Market, Requirements

_SHOWN = 10
_COLUMNS = ["scenario", "et", "element", "mw", "message"]


@dataclass(frozen=True)
class Relief:
    """In a scenario (its position; -1 is the base case), a branch's excess or a port's forced move. The other is -1."""

    scenario: int
    branch: int
    port: int
    mw: float


def _mw(value: float) -> str:
    return f"{abs(value):.6g} MW"


class _Words:
    def __init__(self, market: Market) -> None:
        self._market = market
        links = np.full(len(market.links), "dcline", dtype=object)
        self._et = np.concatenate([market.units.et, market.loads.et, links, links])
        self._element = np.concatenate([market.units.element, market.loads.element, *[market.links.element] * 2])

    def state(self, k: int) -> str:
        if k < 0:
            return "in the base case"
        scenarios = self._market.scenarios
        contingency = scenarios.contingency_label[scenarios.contingency[k]]
        parts = [scenarios.name[k], contingency, scenarios.situation_label[scenarios.situation[k]]]
        told = ", ".join(
            f"{what}{part!r}" for what, part in zip(("", "contingency ", "situation "), parts, strict=True) if part
        )
        return f"in scenario {scenarios.index[k]}" + (f" ({told})" if told else "")

    def row(self, relief: Relief) -> tuple[str, int, str]:
        """The element, and a sentence on it."""
        market, k = self._market, relief.scenario
        if relief.branch >= 0:
            grid, branch, ks = market.grid, relief.branch, np.array([k])
            limit = grid.limit[branch] if k < 0 else market.all_limits(ks, market.outages(ks))[0][0, branch]
            name = f"{grid.et[branch]} {grid.element[branch]}" + (f" ({side})" if (side := grid.side[branch]) else "")
            remedy = "Raise its rating" + ("." if k < 0 else " or the rating_factor, or offer more reserve near it.")
            sentence = f"{name}, limited to {_mw(limit)}, must carry {_mw(relief.mw)} more. {remedy}"
            return grid.et[branch], grid.element[branch], sentence
        et, element = self._et[relief.port], self._element[relief.port]
        return et, element, self._port(relief, f"{et} {element}")

    def _port(self, relief: Relief, name: str) -> str:
        market, j, mw = self._market, relief.port, _mw(relief.mw)
        if j >= market.ports.links.start:
            return f"nothing can supply the fixed loss of {name}, {mw}. Let it fail too, or set its loss_mw to 0."
        if j >= market.ports.loads.start:
            if relief.mw > 0:
                return f"the units fall short of the demand: {mw} of {name} cannot be served. Add or raise max_p_mw."
            return f"more is produced than can be taken: {mw} of {name} have nowhere to go. Make it controllable."
        least = market.units.g_min[j] if relief.mw < 0 else -market.units.g_max[j]
        what, fate = ("output", "nowhere to go") if relief.mw < 0 else ("consumption", "no supply")
        own_limit = market.units.limit_column(j, upper=relief.mw >= 0)
        cause = self._cut_off_by(relief.scenario, j)
        subject = f"the loss of {cause} cuts off {name}, whose" if cause else f"{name}'s"
        trip = f"Add {name} to that contingency, so that it trips; or " if cause else ""
        if abs(relief.mw) <= least + 1e-6:
            whole = abs(relief.mw) >= least - 1e-6
            fact = f"{subject} minimum {what} of {_mw(least)} has {fate}" + ("" if whole else f" for {mw} of it")
            remedy = f"bring its {own_limit} nearer to 0."
        else:
            fact = f"{subject} {what} must fall by {mw} more than its reserve and limits allow"
            remedy = f"offer more {'downward' if relief.mw < 0 else 'upward'} reserve."
        return f"{fact}. " + (trip + remedy if trip else remedy[0].upper() + remedy[1:])

    def _cut_off_by(self, k: int, unit: int) -> str:
        """The failed branches, if they part the unit from the larger side of its island."""
        market, grid, node = self._market, self._market.grid, self._market.units.node[unit]
        contingency = int(market.scenarios.contingency[k]) if k >= 0 else 0
        island = market.topologies.islands(contingency)
        if 2 * (island == island[node]).sum() > (grid.island == grid.island[node]).sum():
            return ""
        branches = entries(market.scenarios.lost_branches, np.array([contingency]))[1]
        return listing(dict.fromkeys(f"{grid.et[b]} {grid.element[b]}" for b in branches))


def _error(rows: list[tuple[object, str, object, float, str]], note: str = "") -> MarketInfeasible:
    shortfall = pd.DataFrame(rows, columns=_COLUMNS, dtype=object).astype({"mw": float})
    if shortfall["element"].map(pd.api.types.is_integer).all():
        shortfall["element"] = shortfall["element"].astype(np.int64)
    shortfall = shortfall.sort_values("mw", ascending=False, kind="stable", ignore_index=True)
    lines = list(shortfall["message"].head(_SHOWN))
    if len(shortfall) > _SHOWN:
        lines.append(f"and {len(shortfall) - _SHOWN} more; all are in the error's .shortfall")
    head = f"No schedule exists. The least relief that would do is {_mw(shortfall['mw'].sum())} in all{note}:"
    return MarketInfeasible("\n  ".join([head, *lines]), shortfall)


def describe(market: Market, reliefs: list[Relief]) -> MarketInfeasible:
    words, rows = _Words(market), []
    for k, group in groupby(reliefs, key=lambda relief: relief.scenario):
        scenario = "base" if k < 0 else market.scenarios.index[k : k + 1].tolist()[0]
        for relief in group:
            et, element, sentence = words.row(relief)
            rows.append((scenario, et, int(element), abs(relief.mw), f"{words.state(k)}, {sentence}"))
    unseen = reliefs[0].scenario < 0 and len(market.scenarios)
    return _error(list(rows), " for the base case; the scenarios may need more" if unseen else "")


def describe_requirements(asked: Requirements, missing: Floats) -> MarketInfeasible:
    rows: list[tuple[object, str, object, float, str]] = []
    for i in np.flatnonzero(missing):
        way, zone = ("up", "down")[asked.direction[i]], asked.zone[i]
        where = "" if zone is None else f" in zone {zone!r}"
        sentence = f"of the {_mw(asked.mw[i])} of {way}ward reserve required{where}, {_mw(missing[i])} cannot be held."
        rows.append(("base", f"reserve_{way}", zone, missing[i], sentence + " Require less, or offer more."))
    return _error(rows)
