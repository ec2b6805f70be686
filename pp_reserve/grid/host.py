"""The one place that uses pandapower's private parts: its bus-branch model, and the layout of its results."""

from __future__ import annotations

import copy
import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.auxiliary import _add_pf_options, _add_ppc_options, _select_is_elements_numba
from pandapower.build_branch import _branches_with_oos_buses, _build_branch_ppc, _switch_branches
from pandapower.build_bus import _build_bus_ppc
from pandapower.network_structure import get_structure_dict
from pandapower.pd2ppc import _init_ppc
from pandapower.pypower.idx_brch import BR_STATUS, BR_X, F_BUS, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BUS_TYPE, NONE

from pp_reserve.arrays import Bools, Floats, Ints, Objects

WINDINGS = ("hv", "mv", "lv")


@dataclass(frozen=True)
class HostModel:
    """The nodes and branches that `rundcpp` solves. Closed switches have fused buses, and open ones added nodes."""

    node_of_bus: Ints  # in the order of net.bus
    node_in_service: Bools
    et: Objects
    position: Ints  # of the branch's element in its table
    element: Ints  # its index there
    side: Objects  # the winding of a trafo3w, else ""
    from_node: Ints
    to_node: Ints
    reactance: Floats  # radians per MW
    shift: Floats  # radians
    in_service: Bools


def _set_options(net: pandapowerNet) -> None:
    """Those of `rundcpp` with its defaults, less numba, whose compile time and warning we can do without."""
    net["_options"] = {}
    _add_ppc_options(
        net,
        calculate_voltage_angles=True,
        trafo_model="t",
        check_connectivity=True,
        mode="dc",
        switch_rx_ratio=2,
        init_vm_pu="flat",
        init_va_degree="flat",
        enforce_p_lims=False,
        enforce_q_lims=False,
        recycle=None,
        voltage_depend_loads=False,
        delta=0,
        trafo3w_losses="hv",
    )
    _add_pf_options(
        net,
        tolerance_mva=None,
        trafo_loading="current",
        numba=False,
        ac=False,
        algorithm=None,
        max_iteration=None,
        only_v_results=False,
    )


def _shallow(net: pandapowerNet) -> pandapowerNet:
    """Another net that holds the same tables."""
    other = pandapowerNet.__new__(pandapowerNet)
    dict.update(other, net)
    other.__dict__.update(net.__dict__)
    return other


def snapshot(net: pandapowerNet, without: tuple[str, ...] = ()) -> pandapowerNet:
    """A copy that later edits of the net do not reach, without results. Several times faster than `deepcopy`."""
    other = _shallow(net)
    for key, value in net.items():
        if key.startswith("res_market_") or key == "res_cost" or key in without:
            del other[key]
        elif key.startswith("_empty_res") or key == "std_types":
            continue  # no result depends on them
        elif key.startswith("res_") and isinstance(value, pd.DataFrame):
            other[key] = value.iloc[:0].copy() if len(value) else value
        elif key.startswith("_"):
            other[key] = {} if key == "_pd2ppc_lookups" else None
        elif isinstance(value, pd.DataFrame):
            other[key] = value.copy(deep=bool(len(value.index)))
            for column in ("points", "object", "element_index"):  # cells that are themselves mutable
                if len(value.index) and column in value.columns:
                    other[key][column] = pd.Series(copy.deepcopy(list(value[column])), value.index, dtype=object)
        else:
            other[key] = copy.deepcopy(value)
    return other


def read_model(net: pandapowerNet) -> HostModel:
    """Build pandapower's model of the grid. The net is not changed."""
    net = _shallow(net)
    net.update({et: net[et].copy() for et in ("trafo", "trafo3w") if len(net[et])})  # it fills their gaps in place
    _set_options(net)
    net["_pd2ppc_lookups"] = {}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # they concern AC quantities; a reactance that is no number is refused later
        net["_is_elements"] = _select_is_elements_numba(net)
        ppc = _init_ppc(net, mode="dc")
        _build_bus_ppc(net, ppc)
        _build_branch_ppc(net, ppc)
        _switch_branches(net, ppc)
        _branches_with_oos_buses(net, ppc)

    branch, lookups = ppc["branch"].real, net["_pd2ppc_lookups"]
    et, side = np.full(len(branch), "", dtype=object), np.full(len(branch), "", dtype=object)
    position, element = np.zeros((2, len(branch)), dtype=np.int64)
    for kind, (start, end) in lookups["branch"].items():
        rows = slice(int(start), int(end))
        et[rows] = kind
        if kind == "switch":
            position[rows] = np.flatnonzero(net["_impedance_bb_switches"])
        else:
            position[rows] = np.arange(end - start) % len(net[kind])
        element[rows] = net[kind].index.to_numpy()[position[rows]]
        if kind == "trafo3w":
            side[rows] = np.repeat(WINDINGS, len(net[kind]))
    tap = np.where(branch[:, TAP] == 0, 1.0, branch[:, TAP])
    return HostModel(
        node_of_bus=lookups["bus"][net.bus.index.to_numpy()],
        node_in_service=ppc["bus"][:, BUS_TYPE] != NONE,
        et=et,
        position=position,
        element=element,
        side=side,
        from_node=branch[:, F_BUS].astype(np.int64),
        to_node=branch[:, T_BUS].astype(np.int64),
        reactance=branch[:, BR_X] * tap / net.sn_mva,
        shift=np.radians(branch[:, SHIFT]),
        in_service=branch[:, BR_STATUS] != 0,
    )


@cache
def result_columns(et: str) -> tuple[str, ...]:
    """The columns of pandapower's result table for an element."""
    return tuple(get_structure_dict()[f"_empty_res_{et}"])
