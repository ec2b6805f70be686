"""A net's branches, units, loads and links, as `pp.rundcpp` has left them."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from pandapower.pypower.idx_brch import BR_STATUS, BR_X, F_BUS, SHIFT, T_BUS, TAP

INF = np.inf


def value(row, name, default):
    found = row.get(name)
    return default if found is None or pd.isna(found) else found


def records(net, table):
    rows = net[table].to_dict("index") if table in net else {}
    return {index: row for index, row in rows.items() if value(row, "in_service", True)}


def read_branches(net, live):
    table, rows = net._ppc["branch"].real, []
    for et, (start, end) in net._pd2ppc_lookups["branch"].items():
        elements = net.switch[net._impedance_bb_switches] if et == "switch" else net[et]
        listed = list(elements.to_dict("index").items())
        for i, branch in enumerate(table[start:end]):
            (index, row), winding = listed[i % len(listed)], i // len(listed)
            ends = int(branch[F_BUS]), int(branch[T_BUS])
            if et == "xward" or not (branch[BR_STATUS] and live[ends[0]] and live[ends[1]]):
                continue
            parallel = value(row, "parallel", 1)
            if et == "line":
                rating = row["max_i_ka"] * 3**0.5 * net.bus.vn_kv[row["from_bus"]] * row["df"] * parallel
            elif et == "trafo3w":
                rating = row[("sn_hv_mva", "sn_mv_mva", "sn_lv_mva")[winding]]
            else:
                rating = value(row, "sn_mva", INF) * value(row, "df", 1) * parallel
            loading = 100 if et == "impedance" else value(row, "max_loading_percent", 0) or INF
            after_outage = value(row, "max_loading_percent_nminus1", 0) or np.nan
            b = net.sn_mva / (branch[BR_X] * (branch[TAP] or 1))
            limits = rating * loading / 100, rating * after_outage / 100
            rows.append(((et, index), *ends, b, np.radians(branch[SHIFT]), parallel, *limits))
    names = ["key", "start", "end", "b", "shift", "parallel", "limit", "outage_limit"]
    return columns_of(rows, names)


def columns_of(rows, names):
    whole = ("start", "end", "node")
    table = {
        name: np.array([row[i] for row in rows], dtype=int if name in whole else float)
        for i, name in enumerate(names)
        if name != "key"
    }
    return SimpleNamespace(at={row[0]: i for i, row in enumerate(rows)}, key=[row[0] for row in rows], **table)


def read_elements(net, node_of, live):
    units, loads, links = [], [], []
    for et in ("ext_grid", "gen", "sgen", "load", "storage", "shunt", "ward", "xward", "motor"):
        sign = 1 if et in ("ext_grid", "gen", "sgen") else -1
        for index, row in records(net, et).items():
            node = node_of[row["bus"]]
            if not live[node]:
                continue
            if et == "ext_grid" or value(row, "controllable", et == "gen"):
                ends = sorted([sign * value(row, "min_p_mw", -INF), sign * value(row, "max_p_mw", INF)])
                units.append(((et, index), node, sign, *ends))
            else:
                own = row["p_mw"] * row["scaling"] if et == "gen" else net["res_" + et].p_mw[index]
                if et in ("ward", "xward"):
                    own = row["ps_mw"] + row["pz_mw"]
                elif et == "shunt":
                    own = row["p_mw"] * row["step"] * (net.bus.vn_kv[row["bus"]] / row["vn_kv"]) ** 2
                loads.append(((et, index), node, sign, -sign * own))
    for index, row in records(net, "dcline").items():
        lossless = row["loss_percent"] == 0 and row["loss_mw"] == 0
        least = min(value(row, "min_p_mw", 0), 0) if lossless else 0
        ends = [node_of[row["from_bus"]], node_of[row["to_bus"]]][:: -1 if row["p_mw"] < 0 and least == 0 else 1]
        if live[ends].all():
            figures = 1 - row["loss_percent"] / 100, row["loss_mw"], least, value(row, "max_p_mw", INF)
            links.append((("dcline", index), *ends, *figures))
    return (
        columns_of(units, ["key", "node", "sign", "low", "high"]),
        columns_of(loads, ["key", "node", "sign", "demand"]),
        columns_of(links, ["key", "start", "end", "efficiency", "loss", "least", "most"]),
    )
