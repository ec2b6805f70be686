"""The traditional market (model I): reserve against fixed requirements, and the usual rules for them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reserve.arrays import Floats, Ints, Objects
from pp_reserve.errors import Problems, invalid, listing, suggestion
from pp_reserve.market.build import build_market
from pp_reserve.market.market import Market, Requirements
from pp_reserve.market.rules import read_participants
from pp_reserve.result.period import MarketResult, require_result
from pp_reserve.run import run
from pp_reserve.tables.read import label_text

Requirement = float | Mapping[Any, float]


def _zones(net: pandapowerNet, buses: Ints | pd.Index) -> Objects:
    if "zone" not in net.bus:
        return np.full(len(buses), None)
    return np.asarray(net.bus["zone"].loc[buses].to_numpy(dtype=object))


def _zone_texts(net: pandapowerNet, buses: Ints | pd.Index) -> Objects:
    return np.array([label_text(zone) for zone in _zones(net, buses)], dtype=object)


def _read_requirements(net: pandapowerNet, market: Market, asked: dict[str, Requirement]) -> Requirements:
    problems, rows = Problems(), []
    of_unit = _zone_texts(net, market.units.bus)
    known = [zone for zone in pd.unique(_zone_texts(net, net.bus.index)) if zone is not None]
    for direction, (name, given) in enumerate(asked.items()):
        zonal = isinstance(given, Mapping | pd.Series)
        pairs = list(given.items()) if isinstance(given, Mapping | pd.Series) else [(None, given)]
        texts = [label_text(zone) for zone, _ in pairs]
        for (zone, mw), text in zip(pairs, texts, strict=True):
            if zonal and text not in known:
                message = f"no bus is in zone {zone!r}. Give one of net.bus.zone: {listing(known) or 'it is empty'}."
                problems.add("arguments", zone, name, message + suggestion(zone, known))
            elif texts.count(text) > 1:
                problems.add("arguments", zone, name, "this zone is doubled. Keep one.")
            elif not isinstance(mw, Real) or not 0 <= float(mw) < np.inf:
                problems.add("arguments", zone, name, f"{mw!r} is no requirement. Give MW, 0 or more, or {{zone: MW}}.")
            else:
                rows.append((direction, zone, float(mw), (of_unit == text) | (not zonal)))
    problems.raise_if_any()
    return Requirements(
        direction=np.array([row[0] for row in rows], dtype=np.int64),
        zone=[row[1] for row in rows],
        mw=np.array([row[2] for row in rows]),
        members=np.array([row[3] for row in rows], dtype=bool).reshape(len(rows), len(of_unit)),
    )


def run_requirement_market(
    net: pandapowerNet,
    up_mw: Requirement,
    down_mw: Requirement,
    time_limit_s: float | None = None,
    progress: bool | None = None,
) -> MarketResult:
    """Clear energy and reserve against requirements, each a number or `{zone: MW}` by `net.bus.zone`.

    The net's scenarios play no part. A zone that is not named holds no reserve. The loads pay for the reserve in
    proportion to their consumption, as their `fluctuation_payment`; `result.requirement` has its prices.
    """

    def read() -> tuple[Market, Requirements]:
        market = build_market(net, 0, 0, with_scenarios=False)
        return market, _read_requirements(net, market, {"up_mw": up_mw, "down_mw": down_mw})

    return run(net, read, time_limit_s, progress)


def _gathered(net: pandapowerNet, buses: Ints, mw: Floats, how: str, by_zone: bool) -> float | dict[Hashable, float]:
    if not by_zone:
        return float(pd.Series(np.append(mw, 0)).agg(how))
    zones = _zones(net, buses)
    if len(lost := np.unique(buses[pd.isna(zones) & (mw > 1e-9)])):
        raise invalid("bus", lost[0], "zone", f"is empty at bus {listing(lost)}. Give each a zone, or drop by_zone.")
    return {zone: float(value) for zone, value in pd.Series(mw).groupby(zones, sort=False).agg(how).items()}


def requirement_from_largest_unit(net: pandapowerNet, *, by_zone: bool = False) -> float | dict[Hashable, float]:
    """The largest `max_p_mw` of a unit in service, in the system or in each zone."""
    _, units, _ = read_participants(net, Problems())
    problems = Problems()
    for j in np.flatnonzero(np.isinf(units.g_max)):
        problems.add(units.et[j], units.element[j], "max_p_mw", "is not given, so no unit is the largest. Give it.")
    problems.raise_if_any()
    return _gathered(net, units.bus, np.maximum(units.g_max, 0), "max", by_zone)


def requirement_from_load(net: pandapowerNet, share: float, *, by_zone: bool = False) -> float | dict[Hashable, float]:
    """A share, such as 0.05, of what the loads consume in the system or in each zone. Renewables do not count."""
    if not isinstance(share, Real) or not 0 <= float(share) <= 1:
        raise invalid("arguments", None, "share", f"{share!r} is no share. Give 0 to 1.")
    _, _, loads = read_participants(net, Problems())
    return _gathered(net, loads.bus, share * np.maximum(loads.demand, 0), "sum", by_zone)


def requirements_from_result(result: MarketResult, *, by_zone: bool = False) -> tuple[Requirement, Requirement]:
    """The upward and the downward reserve that another result holds, in the system or in each zone."""
    unit = require_result(result).unit
    up, down = (
        _gathered(result._net, unit["bus"].to_numpy(), unit[f"reserve_{way}_mw"].to_numpy(), "sum", by_zone)
        for way in ("up", "down")
    )
    return up, down
