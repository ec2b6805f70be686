"""A state written into a net, so that pandapower's power flow finds the same flows."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pandapower import create_ext_grid, create_loads, pandapowerNet

from pp_reserve.arrays import Bools, Floats, Ints, Objects
from pp_reserve.errors import Problems
from pp_reserve.market.market import Market
from pp_reserve.market.offers import injection_sign
from pp_reserve.market.ports import WORKING
from pp_reserve.settlement.states import GridState
from pp_reserve.tables.read import host_numbers

_TINY_REACTANCE = 1e-10  # radians per MW, in place of none, by which pandapower would divide


def _at(net: pandapowerNet, et: str, elements: Ints) -> Ints:
    return np.asarray(net[et].index.get_indexer(elements))


def _get(net: pandapowerNet, et: str, elements: Ints, column: str, default: float = 0.0) -> Floats:
    return host_numbers(net, et, column, default, Problems())[_at(net, et, elements)]


def _set(net: pandapowerNet, et: str, elements: Ints, column: str, values: Objects | float) -> None:
    if len(elements):
        flag = np.asarray(values).dtype == bool
        whole = host_numbers(net, et, column, float(column == "in_service") if flag else np.nan, Problems())
        whole[_at(net, et, elements)] = values
        net[et][column] = whole != 0 if flag else whole


def _set_power(net: pandapowerNet, et: str, elements: Ints, own_power: Floats, q_ratio: Floats | float = 1.0) -> None:
    scaling = _get(net, et, elements, "scaling", 1)
    if et != "gen" and ((scaling != 1).any() or np.any(q_ratio != 1)):
        _set(net, et, elements, "q_mvar", _get(net, et, elements, "q_mvar") * scaling * q_ratio)
    if (scaling != 1).any():
        _set(net, et, elements, "scaling", 1.0)
    _set(net, et, elements, "p_mw", own_power)


def _switch_off(net: pandapowerNet, et: Objects, element: Ints, off: Bools) -> None:
    for kind in pd.unique(et[off]):
        _set(net, kind, element[off & (et == kind)], "in_service", False)


def _set_units(net: pandapowerNet, market: Market, state: GridState) -> None:
    units = market.units
    power = injection_sign(units.et) * state.ports[market.ports.units] + 0.0
    for et in pd.unique(units.et[units.et != "ext_grid"]):
        _set_power(net, et, units.element[units.et == et], power[units.et == et])
    _switch_off(net, units.et, units.element, state.status[market.ports.units] != WORKING)


def _set_loads(net: pandapowerNet, market: Market, state: GridState) -> None:
    loads, served = market.loads, -state.ports[market.ports.loads] + 0.0
    off = state.status[market.ports.loads] != WORKING
    _switch_off(net, loads.et, loads.element, off)
    changed = (served != loads.demand) & ~off
    for et in pd.unique(loads.et[changed]):
        mine = changed & (loads.et == et)
        elements, new, old = loads.element[mine], served[mine], loads.demand[mine]
        if et == "shunt":  # its power follows from its admittance, which stays
            create_loads(net, loads.bus[mine], new - old, name=[f"change of shunt {i}" for i in elements])
        elif et in ("ward", "xward"):
            _set(net, et, elements, "ps_mw", _get(net, et, elements, "ps_mw") + new - old)
        elif et == "motor":
            _set(net, et, elements, "pn_mech_mw", new * _get(net, et, elements, "efficiency_percent", 100) / 100)
            _set(net, et, elements, "loading_percent", 100.0)
            _set(net, et, elements, "scaling", 1.0)
        else:
            ratio = np.divide(new, old, out=np.ones(len(new)), where=(old != 0) & (et == "load"))
            _set_power(net, et, elements, -injection_sign(loads.et[mine]) * new + 0.0, ratio)


def _set_links(net: pandapowerNet, market: Market, state: GridState) -> None:
    links, sent = market.links, state.ports[market.ports.links]
    # pandapower reads the direction, and so the end that bears the fixed loss, from the sign.
    sent = np.where(links.least < 0, sent, np.maximum(sent, 1e-12))
    _set(net, "dcline", links.element, "p_mw", np.where(links.forward, sent, -sent))
    working = links.element[state.status[market.ports.links] == WORKING]
    _set(net, "dcline", np.setdiff1d(net.dcline.index.to_numpy(), working), "in_service", False)


def _set_branches(net: pandapowerNet, market: Market, state: GridState) -> None:
    grid = market.grid
    _switch_off(net, grid.et, grid.element, state.share == 0)
    for i in np.flatnonzero((state.share > 0) & (state.share < 1)):
        net[grid.et[i]].loc[grid.element[i], "parallel"] = round(grid.parallel[i] * state.share[i])
    ideal = grid.reactance == 0
    for et in pd.unique(grid.et[ideal]):
        rows = np.unique(grid.element[ideal & (grid.et == et)])
        if et == "line":
            length = _get(net, et, rows, "length_km")
            length[length == 0] = 1e-9
            kv = _get(net, "bus", net.line["from_bus"].loc[rows].to_numpy(), "vn_kv")
            _set(net, et, rows, "length_km", length)
            _set(net, et, rows, "x_ohm_per_km", _TINY_REACTANCE * kv**2 / length * _get(net, et, rows, "parallel", 1))
        elif et == "impedance":
            for column in ("xft_pu", "xtf_pu"):
                _set(net, et, rows, column, _TINY_REACTANCE * _get(net, et, rows, "sn_mva"))
        elif et == "trafo":
            tiny = 100 * _TINY_REACTANCE * _get(net, et, rows, "sn_mva")
            _set(net, et, rows, "vk_percent", np.hypot(_get(net, et, rows, "vk_percent") * (1 + 1e-13), tiny))
        elif et == "trafo3w":
            _set(net, et, rows, "vk_hv_percent", _get(net, et, rows, "vk_hv_percent") + 1e-6)


def _set_slacks(net: pandapowerNet, market: Market, state: GridState) -> None:
    """Every lit island gets a slack. Several ext_grids in one island get the angles that give their dispatch."""
    grid, units = market.grid, market.units
    working = state.status[market.ports.units] == WORKING
    island, has_slack = state.island[units.node], np.zeros(state.island.max() + 1, dtype=bool)

    grids = np.flatnonzero(working & (units.et == "ext_grid"))
    grids = grids[np.argsort(units.element[grids])]
    islands, first, mine = np.unique(island[grids], return_index=True, return_inverse=True)
    angle = np.degrees(state.angle[units.node[grids]])
    if len(islands) < len(grids):
        own = _get(net, "ext_grid", units.element[grids], "va_degree")
        _set(net, "ext_grid", units.element[grids], "va_degree", angle + (own - angle)[first][mine])
    has_slack[islands] = True

    gens = net.gen.index.to_numpy()
    node, was = grid.nodes(net.gen["bus"].to_numpy()), _get(net, "gen", gens, "slack") != 0
    able = np.flatnonzero((node >= 0) & ~state.dark[node] & (_get(net, "gen", gens, "in_service", 1) != 0))
    able = able[~has_slack[state.island[node[able]]]]
    able = able[np.lexsort((-_get(net, "gen", gens[able], "max_p_mw", np.inf), ~was[able]))]
    islands, first = np.unique(state.island[node[able]], return_index=True)
    has_slack[islands] = True
    if not np.array_equal(slack := np.isin(np.arange(len(gens)), able[first]), was):
        _set(net, "gen", gens, "slack", slack)

    for j in np.flatnonzero(working & ~has_slack[island]):
        if not has_slack[island[j]]:
            create_ext_grid(net, units.bus[j], name="island reference")
            has_slack[island[j]] = True


def set_state(net: pandapowerNet, market: Market, state: GridState) -> None:
    """Change a net of our own."""
    for step in (_set_units, _set_loads, _set_links, _set_branches, _set_slacks):
        step(net, market, state)
