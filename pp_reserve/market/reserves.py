"""Reserve offers, and the prices of re-dispatch and shedding."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

import numpy as np
from pandapower import pandapowerNet
from scipy.sparse import csr_array

from pp_reserve.arrays import Bools, Floats, Ints, entries, sparse
from pp_reserve.errors import Problems
from pp_reserve.grid.network import is_unit
from pp_reserve.market.participants import Loads, Units
from pp_reserve.market.scenarios import Scenarios
from pp_reserve.tables.read import Rows

UP, DOWN = 0, 1  # the first axis of all that has a direction
_PRICES = ("redispatch_up_eur_per_mw", "redispatch_payback_eur_per_mw")
_MONEY_FROM_NOTHING = "the pay-back of {name}, {payback:g}, is above its up price, {up:g}: that is money from nothing."


@dataclass(frozen=True)
class ReserveOffers:
    """Arrays of shape (2, units), up and down."""

    cap: Floats
    price: Floats
    redispatch: Floats  # C⁺ and C⁻; infinite for an unlimited unit with a quadratic offer that states none
    own_row: csr_array  # scenarios × units: the column of `own_prices` that holds the scenario's own, plus 1
    own_prices: Floats

    def redispatch_in(self, ks: Ints) -> Floats:
        """C⁺ and C⁻ in some scenarios, of shape (2, scenarios, units); the middle axis is 1 if all are the usual."""
        if not self.own_row.nnz:
            return self.redispatch[:, None, :]
        prices = np.repeat(self.redispatch[:, None, :], len(ks), axis=1)
        k, unit, row = entries(self.own_row, ks)
        prices[:, k, unit] = self.own_prices[:, row - 1]
        return prices


def _refuse_kind(net: pandapowerNet, rows: Rows, problems: Problems, *, units: bool) -> None:
    """Refuse rows about loads in a table about units, or the reverse."""
    wrong = np.zeros(len(rows), dtype=bool)
    for et in set(rows["et"][rows.ok]):
        mine = rows.ok & (rows["et"] == et)
        wrong[mine] = is_unit(net, et, Problems())[net[et].index.get_indexer(rows["element"][mine])] != units
    if units:
        message = (
            "{et} {element} is not controllable, so it is no unit. Set its controllable to True, or drop this row."
        )
    else:
        message = "{et} {element} is a unit, and is never shed. Give it a reserve offer instead, or drop this row."
    rows.refuse(problems, wrong, "element", message)


def _refuse_inverted(
    problems: Problems, table: str, index: Ints, units: Units, unit: Ints, prices: Floats, column: str = _PRICES[DOWN]
) -> None:
    for i in np.flatnonzero(prices[DOWN] > prices[UP] + 1e-12 * np.abs(np.nan_to_num(prices[UP], posinf=0))):
        message = _MONEY_FROM_NOTHING.format(name=units.names(unit[[i]]), payback=prices[DOWN, i], up=prices[UP, i])
        problems.add(table, index[i], column, message + " Lower the one or raise the other.")


def marginal_costs(units: Units, g_min: Floats, g_max: Floats) -> Floats:
    """Each unit's marginal cost at the top of a range and at its bottom."""
    top = units.offers.marginal(g_max, rising=False)
    return np.array([top, np.minimum(units.offers.marginal(g_min, rising=True), top)])


def read_reserve_offers(
    net: pandapowerNet, tables: dict[str, Rows], units: Units, scenarios: Scenarios, problems: Problems
) -> ReserveOffers:
    rows = tables["operating_reserve"]
    _refuse_kind(net, rows, problems, units=True)
    unit = units.find(rows)
    use = unit >= 0
    unit = unit[use]
    cap, price, stated = np.zeros((2, len(units))), np.zeros((2, len(units))), np.full((2, len(units)), np.nan)
    cap[:, unit] = rows["max_up_mw"][use], rows["max_down_mw"][use]
    price[:, unit] = rows["up_eur_per_mw"][use], rows["down_eur_per_mw"][use]
    stated[:, unit] = [rows[name][use] for name in _PRICES]
    redispatch = marginal_costs(units, units.g_min, units.g_max)
    for better in (units.host_redispatch, stated):
        redispatch = np.where(np.isnan(better), redispatch, better)

    ours = ~np.isnan(stated).all(axis=0)
    mine = ours[unit]
    _refuse_inverted(problems, rows.table, rows.index[use][mine], units, unit[mine], redispatch[:, unit[mine]])
    for j in np.flatnonzero(~ours & (redispatch[DOWN] > redispatch[UP])):
        row = net.poly_cost.index[(net.poly_cost["et"] == units.et[j]) & (net.poly_cost["element"] == units.element[j])]
        one = np.array([j])
        _refuse_inverted(problems, "poly_cost", row, units, one, redispatch[:, one], "redispatch_down_eur_per_mw")

    own = tables["redispatch_price"]
    _refuse_kind(net, own, problems, units=True)
    message = "there is no scenario {scenario}. Give an index of net.scenario."
    own.refuse(problems, ~np.isin(own["scenario"], tables["scenario"].index), "scenario", message)
    k, unit = scenarios.index.get_indexer(own["scenario"]), units.find(own)
    use = (k >= 0) & (unit >= 0)
    own_prices = np.array([own[name][use] for name in _PRICES])
    own_prices = np.where(np.isnan(own_prices), redispatch[:, unit[use]], own_prices)
    _refuse_inverted(problems, own.table, own.index[use], units, unit[use], own_prices)
    own_row = sparse(k[use], unit[use], np.arange(1, use.sum() + 1), (len(scenarios), len(units)))
    return ReserveOffers(np.where(units.g_max > units.g_min, cap, 0), price, redispatch, own_row, own_prices)


def refuse_unpriced(units: Units, offers: ReserveOffers, needed: Bools, problems: Problems) -> None:
    """A unit that is re-dispatched or fails needs a price for it."""
    for direction, j in zip(*np.nonzero(needed & np.isinf(offers.redispatch)), strict=True):
        limit = units.limit_column(j, upper=direction == UP)
        message = "its quadratic offer has no marginal cost at a limit that is not given, so re-dispatch has no price."
        problems.add(units.et[j], units.element[j], limit, f"{message} Give it, or {_PRICES[direction]} in its offer.")


def read_shedding_prices(
    net: pandapowerNet, rows: Rows, loads: Loads, defaults: dict[str, float], problems: Problems
) -> Floats:
    """C_L of each load, while it consumes and while it produces. `defaults` are the arguments of the call."""
    prices = np.zeros((2, len(loads)))
    for side, (name, value) in enumerate(defaults.items()):
        if isinstance(value, Real) and 0 <= float(value) < np.inf:
            prices[side] = value
        else:
            problems.add("arguments", None, name, f"{value!r} is no price. Give a finite number, 0 or more.")
    _refuse_kind(net, rows, problems, units=False)
    load = loads.find(rows)
    prices[:, load[load >= 0]] = rows["price_eur_per_mw"][load >= 0]
    return prices
