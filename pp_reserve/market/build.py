"""One period of the net, read and validated as a `Market`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from pp_reserve.arrays import Floats
from pp_reserve.errors import Problems, invalid, warn
from pp_reserve.grid.factors import Factors
from pp_reserve.grid.network import read_grid
from pp_reserve.grid.topology import Topologies
from pp_reserve.market.losses import find_losses
from pp_reserve.market.market import Market
from pp_reserve.market.participants import Units, read_links, read_loads, read_units
from pp_reserve.market.ports import Ports
from pp_reserve.market.reserves import (
    DOWN,
    read_reserve_offers,
    read_shedding_prices,
    refuse_unpriced,
)
from pp_reserve.market.scenarios import read_scenarios
from pp_reserve.tables.read import Rows, check_elements, check_format, read_table
from pp_reserve.tables.schema import TABLES

MAX_CELLS = 2_000_000_000  # scenarios × (units + loads)


def read_tables(net: pandapowerNet, problems: Problems, *, with_scenarios: bool = True) -> dict[str, Rows]:
    """All six tables, checked against the schema and against the net's elements."""
    if not isinstance(net, pandapowerNet):
        raise invalid("net", None, None, f"is a {type(net).__name__}. Give a pandapower network.")
    check_format(net)
    tables = {
        name: read_table(net if with_scenarios or name == "operating_reserve" else {}, name, problems)
        for name in TABLES
    }
    for rows in tables.values():
        if "et" in rows.columns:
            check_elements(net, rows, problems)
    return tables


def _check_offers(net: pandapowerNet, units: Units, problems: Problems) -> None:
    if not len(net.poly_cost) and not len(net.pwl_cost):
        message = "no unit has an energy offer. Add them with pp.create_poly_cost or pp.create_pwl_cost."
        problems.add("poly_cost", None, None, message)
    elif not units.has_offer.all():
        warn(f"These units have no cost row, so their energy is offered at 0: {units.names(~units.has_offer)}.")


def build_market(
    net: pandapowerNet, voll_eur_per_mw: float, curtailment_eur_per_mw: float, *, with_scenarios: bool = True
) -> Market:
    """Read and validate everything; raise one `InvalidMarket` with all that is wrong."""
    problems = Problems()
    tables = read_tables(net, problems, with_scenarios=with_scenarios)
    grid = read_grid(net, problems)
    if grid.n_branches and np.isinf(grid.limit).all() and np.isnan(grid.outage_limit).all():
        warn("No branch has a limit, so nothing can be congested. Set max_loading_percent to give them one.")
    units, loads = read_units(net, grid, problems), read_loads(net, grid, problems)
    _check_offers(net, units, problems)
    powers = np.abs(np.concatenate([units.g_min, units.g_max, loads.demand, tables["fluctuation"]["delta_p_mw"]]))
    links = read_links(net, grid, 10 * float(powers[np.isfinite(powers)].sum()) + 1, problems)
    participants = units, loads, links
    ports = Ports(grid, *participants)
    scenarios = read_scenarios(net, tables, grid, participants, ports, problems)
    if len(scenarios) * ports.size > MAX_CELLS:
        size = f"{len(scenarios):,} scenarios × {ports.size:,} units and loads"
        problems.add("scenario", None, None, f"{size} are more than the limit of {MAX_CELLS:,}. Use fewer scenarios.")
    reserve = read_reserve_offers(net, tables, units, scenarios, problems)
    defaults = {"voll_eur_per_mw": voll_eur_per_mw, "curtailment_eur_per_mw": curtailment_eur_per_mw}
    shed_price = read_shedding_prices(net, tables["shedding_offer"], loads, defaults, problems)
    problems.raise_if_any()

    topologies = Topologies(Factors(grid), scenarios.lost_branches)
    losses = find_losses(scenarios, topologies, participants, ports)
    if len(scenarios):
        needed = reserve.cap > 0
        needed[DOWN, losses.status.indices[losses.status.indices < len(units)]] = True
        refuse_unpriced(units, reserve, needed, problems)
        problems.raise_if_any()
    # What is still infinite is never paid. A huge finite price keeps 0 MW × price at 0.
    reserve = replace(reserve, redispatch=_finite(reserve.redispatch), own_prices=_finite(reserve.own_prices))
    return Market(grid, topologies, units, loads, links, ports, reserve, shed_price, scenarios, losses)


def _finite(prices: Floats) -> Floats:
    return np.clip(prices, -1e100, 1e100)
