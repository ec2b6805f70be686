"""`check_result`: the four properties that every result must have."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reserve.arrays import one_blas_thread
from pp_reserve.errors import Problems, invalid
from pp_reserve.grid.host import read_model
from pp_reserve.tables.schema import LOAD_TYPES
from pp_reserve.verify.breaches import Breaches
from pp_reserve.verify.facts import Listed, Offers, column, read_events
from pp_reserve.verify.physics import Physics

if TYPE_CHECKING:
    from pp_reserve.result.period import MarketResult

_PRICE = 1e-5  # eur/MW, plus a ten-millionth of the price
_MONEY = 1e-6  # of what loads pay
_INCOME = ["load_energy", "fluctuation", "redispatch_payback"]
_SEARCHED_MW = 1e4  # how far from its output an unlimited unit looks for more profit


def _check_same_elements(net: pandapowerNet, result: MarketResult, listed: dict[str, Listed], found: Breaches) -> None:
    for name in ("unit", "load", "dcline"):
        absent = (listed[name].position < 0).astype(float)
        found.add(1, "the result has an element that the net has not", absent, 0, listed[name])
    if not result.bus.index.equals(net.bus.index):
        found.add(1, "the net's buses are not those of the result", 1.0, 0)
    if len(found):
        return
    live = result.bus.index[result.bus["energy_price"].notna()]
    for et in ("ext_grid", *LOAD_TYPES):
        if len(table := net[et]):
            known = np.concatenate([listed[name].element[listed[name].et == et] for name in ("unit", "load")])
            wanted = (column(table, "in_service", 1) != 0) & np.isin(table["bus"], live)
            differs = (wanted != np.isin(table.index, known)).astype(float)
            everyone = Listed(net, np.full(len(table), et), table.index.to_numpy())
            found.add(1, "the net and the result differ on whether it is in service", differs, 0, everyone)


def _check_uniform_prices(result: MarketResult, listed: dict[str, Listed], physics: Physics, found: Breaches) -> None:
    bus = result.bus.fillna(0)
    for frame, name, exempt in (
        (result.unit, "unit", physics.ever_fails),
        (result.load, "load", physics.ever_unserved),
    ):
        price = bus["energy_price"].to_numpy()[listed[name].bus()]
        gap = np.where(exempt, 0, np.abs(frame["energy_price"].to_numpy() - price))
        found.add(2, "the energy price is not that of its bus", gap, _PRICE + 1e-7 * np.abs(price), listed[name])
    for parts in (["base_price", "scenario_price"], ["system_price", "congestion_price"]):
        gap = (bus[parts].sum(axis=1) - bus["energy_price"]).abs().to_numpy()
        tolerance = _PRICE + 1e-7 * bus[parts].abs().sum(axis=1).to_numpy()
        found.add(2, f"{' and '.join(parts)} do not sum to the energy price", gap, tolerance, listed["bus"])


def _check_ledger(result: MarketResult, listed: dict[str, Listed], found: Breaches) -> None:
    ledger, unit, load = result.ledger, result.unit, result.load
    total = {name: ledger[name].to_numpy().sum() for name in ledger}
    tolerance = _MONEY * (np.abs(ledger[["load_energy", "fluctuation"]].to_numpy().sum(axis=1)).sum() + 1)
    signs = np.where(ledger.columns.isin(_INCOME), 1.0, -1.0) * (ledger.columns != "residual")
    gap = np.maximum(np.abs(ledger.to_numpy() @ signs), np.abs(ledger["residual"].to_numpy()))
    found.add(3, "the ledger's row does not balance", gap[:, None], tolerance, None, ledger.index.to_numpy())

    reserve = [unit[f"reserve_{way}_price"] * unit[f"reserve_{way}_mw"] for way in ("up", "down")]
    for name, frame, money, owed in (
        ("unit", unit, "energy_credit", unit["energy_price"] * unit["p_mw"]),
        ("unit", unit, "reserve_credit", reserve[0] + reserve[1]),
        ("load", load, "energy_payment", load["energy_price"] * load["p_mw"]),
    ):
        found.add(3, f"{money} is not price × power", np.abs(frame[money] - owed), tolerance, listed[name])
    sums = {
        "load_energy": load["energy_payment"].sum(),
        "unit_energy": unit["energy_credit"].sum(),
        "reserve_up": reserve[0].sum(),
        "reserve_down": reserve[1].sum(),
        "congestion_rent": result.branch["congestion_rent"].sum(),
        "redispatch_up": result.cost["redispatch_up"],
        "redispatch_payback": -result.cost["redispatch_payback"],
        "shedding": result.cost["shedding"],
        "fluctuation": load["fluctuation_payment"].sum() if len(load) else total["fluctuation"],
    }
    for name, value in sums.items():
        found.add(3, f"the ledger's {name} is not the sum of its payments", abs(total[name] - value), tolerance)
    found.add(3, "the parts of the cost do not sum to it", abs(result.cost.sum() - result.expected_cost), tolerance)


def _check_profits(result: MarketResult, units: Listed, offers: Offers, found: Breaches) -> None:
    """Profit is concave in the output once the best reserve is held, so its top is at one of a few points."""
    frame = result.unit
    g, price = frame["p_mw"].to_numpy(), frame["energy_price"].to_numpy()
    held = frame[["reserve_up_mw", "reserve_down_mw"]].to_numpy().T
    margin = frame[["reserve_up_price", "reserve_down_price"]].to_numpy().T - offers.price
    low, high = np.maximum(offers.low, g - held[1] - _SEARCHED_MW), np.minimum(offers.high, g + held[0] + _SEARCHED_MW)
    # Where the market buys no reserve at all, an offer below 0 is no lost profit.
    bought = len(result.scenarios) > 0 or (margin != -offers.price) | (held > 0)
    cap = np.minimum(offers.cap, high - low) * bought
    gain = np.maximum(margin, 0)
    tops = [offers.output_at(price - up * gain[0] + down * gain[1]) for up in (0, 1) for down in (0, 1)]
    outputs = np.clip(np.vstack([g, low, high, high - cap[0], low + cap[1], *tops, offers.kinks]), low, high)
    room = np.minimum(cap[0], high - outputs), np.minimum(cap[1], outputs - low)
    profits = price * outputs - offers.energy_cost(outputs) + gain[0] * room[0] + gain[1] * room[1]
    profit = price * g - offers.energy_cost(g) + (margin * held).sum(axis=0)
    moved = np.abs(outputs - g) + np.abs(room[0] - held[0]) + np.abs(room[1] - held[1])
    allowed = (_PRICE + 1e-7 * np.abs(price)) * moved
    tolerance = 1e-6 * (1 + np.abs(price)) + 1e-9 * np.abs(price * g)
    lost = (profits - profit - allowed).max(axis=0)
    found.add(4, "at its prices, the unit would earn more with another schedule", lost, tolerance, units)
    found.add(
        4,
        "expected_profit is not credits less offers",
        np.abs(frame["expected_profit"] - profit),
        100 * tolerance,
        units,
    )


def check_result(net: pandapowerNet, result: MarketResult) -> pd.DataFrame:
    """The breaches of the four properties, one a row; empty if there are none.

    1. Recomputed from the injections, every state balances and keeps all limits.
    2. At one bus, units that never fail and loads that are never wholly shed have one energy price.
    3. Each ledger row balances, and the ledger is the sum of the payments.
    4. At its own prices, no unit would earn more with another schedule.

    The columns are `property`, `scenario`, `et`, `element`, `amount` (MW or eur) and `message`.
    """
    if not isinstance(net, pandapowerNet) or not hasattr(result, "ledger"):
        raise invalid(
            "arguments", None, None, "check_result takes a pandapower network, then what run_market returned."
        )
    found, problems, model = Breaches(), Problems(), read_model(net)
    listed = {
        name: Listed(net, *(getattr(result, name)[c] for c in ("et", "element"))) for name in ("unit", "load", "dcline")
    }
    listed["branch"] = Listed(net, model.et, model.element)
    _check_same_elements(net, result, listed, found)
    events = read_events(net, listed, model.side, problems) if result.model == "scenario" and not len(found) else None
    if events is not None and events.index.tolist() != result.ledger.index[1:].tolist():
        found.add(1, "the net's scenarios are not those of the result", 1.0, 0)
    if len(found):
        return found.frame()

    listed["bus"] = Listed(net, np.full(len(net.bus), "bus"), net.bus.index.to_numpy())
    offers = Offers(net, listed["unit"], problems)
    problems.raise_if_any()
    with one_blas_thread():
        physics = Physics(net, result, model, listed, offers)
        physics.check_base(found)
        if events is not None:
            physics.check_scenarios(found, events)
    _check_uniform_prices(result, listed, physics, found)
    _check_ledger(result, listed, found)
    _check_profits(result, listed["unit"], offers, found)
    return found.frame()
