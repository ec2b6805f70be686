"""The market written out as one sparse LP in bus-angle form. It imports nothing of pp_reserve.

The grid and the loads' powers are taken from a run of `pp.rundcpp`. Quadratic offers are met by tangents.
"""

import copy
import time
from types import SimpleNamespace

import highspy
import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pypower.idx_brch import BR_STATUS, BR_X, F_BUS, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BUS_TYPE, NONE
from scipy.sparse import coo_array, csc_array
from scipy.sparse.csgraph import connected_components

INF = np.inf


def value(row, name, default):
    found = row.get(name)
    return default if found is None or pd.isna(found) else found


def records(net, table):
    rows = net[table].to_dict("index") if table in net else {}
    return {index: row for index, row in rows.items() if value(row, "in_service", True)}


class Program:
    def __init__(self):
        self.columns, self.rows, self.entries = [], [], []
        self.n_columns = self.n_rows = 0
        self.constant = 0.0

    def add_columns(self, count, cost, lower, upper):
        self.columns.append(np.array([np.broadcast_to(a, count) for a in (cost, lower, upper)], dtype=float))
        self.n_columns += count
        return np.arange(self.n_columns - count, self.n_columns)

    def add_rows(self, count, lower, upper, *terms):
        self.rows.append(np.array([np.broadcast_to(a, count) for a in (lower, upper)], dtype=float))
        self.n_rows += count
        rows = np.arange(self.n_rows - count, self.n_rows)
        for columns, weight in terms:
            self.put(rows, columns, weight)
        return rows

    def put(self, rows, columns, weight):
        self.entries.append([np.ravel(a) for a in np.broadcast_arrays(rows, columns, weight)])

    def load(self):
        row, column, weight = (np.concatenate(part) for part in zip(*self.entries, strict=True))
        matrix = csc_array((weight, (row.astype(int), column.astype(int))), shape=(self.n_rows, self.n_columns))
        lp = highspy.HighsLp()
        lp.num_col_, lp.num_row_, lp.offset_ = self.n_columns, self.n_rows, self.constant
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = np.hstack(self.columns)
        lp.row_lower_, lp.row_upper_ = np.hstack(self.rows)
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("solver", "simplex")
        highs.passModel(lp)
        return highs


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


class WrittenOut:
    def __init__(self, net, voll=10_000, curtailment=0, requirements=None):
        """`requirements`, a pair of numbers or of {zone: MW}, makes it the traditional market."""
        self.net = net = copy.deepcopy(net)
        pp.rundcpp(net, numba=False)
        self.node_of, self.live = net._pd2ppc_lookups["bus"], net._ppc["bus"][:, BUS_TYPE] != NONE
        self.branches = read_branches(net, self.live)
        self.units, self.loads, self.links = read_elements(net, self.node_of, self.live)
        self.lp, self.balances = Program(), []
        scenarios = {} if requirements else records(net, "scenario")
        self.add_offers(bool(scenarios or requirements))
        self.shed_price = np.array([[voll], [curtailment]], dtype=float) * np.ones(len(self.loads.key))
        for row in records(net, "shedding_offer").values():
            if (key := (row["et"], row["element"])) in self.loads.at:
                self.shed_price[:, self.loads.at[key]] = row["price_eur_per_mw"]
        self.grouped = {}
        for table, label in (("outage", "contingency"), ("fluctuation", "situation"), ("redispatch_price", "scenario")):
            for row in records(net, table).values():
                self.grouped.setdefault((table, row[label]), {})[row["et"], row["element"]] = row

        share = np.ones(len(self.branches.key))
        every_link = np.ones(len(self.links.key), dtype=bool)
        balance = self.add_network(share, self.branches.limit, self.loads.demand, every_link, self.islands(share))
        self.lp.put(balance[self.units.node], self.g, 1)
        for index, row in scenarios.items():
            self.add_scenario(index, row)
        for columns, asked in zip(self.reserve, requirements or (), strict=False):
            self.add_requirement(columns, asked)

    def add_offers(self, with_reserve):
        lp, units, n = self.lp, self.units, len(self.units.key)
        c1, self.c2, self.redispatch = np.zeros(n), np.zeros(n), np.zeros((2, n))
        for row in records(self.net, "poly_cost").values():
            if (j := units.at.get((row["et"], row["element"]))) is not None:
                lp.constant += row["cp0_eur"]
                c1[j], self.c2[j] = row["cp1_eur_per_mw"] * units.sign[j], row["cp2_eur_per_mw2"]
                marginal = [c1[j] + (self.c2[j] and 2 * self.c2[j] * end) for end in (units.high[j], units.low[j])]
                self.redispatch[0, j] = value(row, "redispatch_up_eur_per_mw", marginal[0])
                self.redispatch[1, j] = -value(row, "redispatch_down_eur_per_mw", -marginal[1])
        self.g = lp.add_columns(n, c1, units.low, units.high)
        self.square = lp.add_columns(n, self.c2, 0, INF)
        for row in records(self.net, "pwl_cost").values():
            if (j := units.at.get((row["et"], row["element"]))) is not None:
                start, end, slope = np.array(row["points"], dtype=float).T
                height = start[0] * slope[0] + np.append(0, np.cumsum(slope * (end - start))[:-1])
                cost, sign = lp.add_columns(1, 1, -INF, INF), units.sign[j]
                lp.add_rows(len(slope), height - slope * start, INF, (cost, 1), (self.g[j], -slope * sign))
                inside = np.array([units.high[j] - 1e-7, units.low[j] + 1e-7]) * sign
                self.redispatch[:, j] = sign * slope[np.searchsorted(start[1:], inside)]
        cap, price = np.zeros((2, 2, n))
        for row in records(self.net, "operating_reserve").values():
            if (j := units.at.get((row["et"], row["element"]))) is not None:
                cap[:, j], price[:, j] = (
                    (row["max_up_mw"], row["max_down_mw"]),
                    (row["up_eur_per_mw"], row["down_eur_per_mw"]),
                )
                self.redispatch[:, j] = self.stated(row, self.redispatch[:, j])
        self.sells = cap.any(axis=0)
        self.reserve = [lp.add_columns(n, price[way], 0, cap[way] * with_reserve) for way in (0, 1)]
        lp.add_rows(n, -INF, units.high, (self.g, 1), (self.reserve[0], 1))
        lp.add_rows(n, units.low, INF, (self.g, 1), (self.reserve[1], -1))

    @staticmethod
    def stated(row, usual):
        return value(row, "redispatch_up_eur_per_mw", usual[0]), value(row, "redispatch_payback_eur_per_mw", usual[1])

    def add_requirement(self, columns, asked):
        zones = [self.net.bus.zone[self.net[et].bus[index]] for et, index in self.units.key]
        if isinstance(asked, dict):
            for zone in {*zones, *asked}:
                mine = np.array([of_unit == zone for of_unit in zones])
                self.lp.add_rows(1, asked.get(zone, 0), asked.get(zone, 0), (columns[mine], 1))
        else:
            self.lp.add_rows(1, asked, asked, (columns, 1))

    def islands(self, share):
        on, size = share > 0, len(self.live)
        graph = coo_array((np.ones(on.sum()), (self.branches.start[on], self.branches.end[on])), shape=(size, size))
        return connected_components(graph, directed=False)[1]

    def add_network(self, share, limit, demand, link_on, island):
        """A balance for each node and a limit for each branch. Returns the balances, to which the caller adds units."""
        lp, branches, links, size = self.lp, self.branches, self.links, len(self.live)
        free = np.full(size, INF)
        free[np.unique(island, return_index=True)[1]] = 0
        angle = lp.add_columns(size, 0, -free, free)
        on = share > 0
        start, end, b, limit = (
            branches.start[on],
            branches.end[on],
            (branches.b * share)[on],
            (limit * np.maximum(share, 1e-9))[on],
        )
        driven = b * branches.shift[on]
        fixed = np.bincount(self.loads.node, demand, size) + np.bincount(links.end, links.loss * link_on, size)
        fixed = fixed + np.bincount(end, driven, size) - np.bincount(start, driven, size)
        balance = lp.add_rows(size, fixed, fixed)
        for here, there in ((start, end), (end, start)):
            lp.put(balance[here], angle[here], -b)
            lp.put(balance[here], angle[there], b)
        rated = np.isfinite(limit)
        terms = (angle[start[rated]], b[rated]), (angle[end[rated]], -b[rated])
        lp.add_rows(rated.sum(), (driven - limit)[rated], (driven + limit)[rated], *terms)
        sent = lp.add_columns(link_on.sum(), 0, links.least[link_on], links.most[link_on])
        lp.put(balance[links.start[link_on]], sent, -1)
        lp.put(balance[links.end[link_on]], sent, links.efficiency[link_on])
        self.balances.append(balance)
        return balance

    def lit_nodes(self, island, demand, unit_on, link_on):
        units, links = self.units, self.links
        supplied = set(island[units.node[unit_on]])
        lit = supplied & {*island[self.loads.node[demand > 0]], *island[units.node[unit_on & (units.low < 0)]]}
        for _ in links.key:
            for i in np.flatnonzero(link_on):
                start, end = island[links.start[i]], island[links.end[i]]
                lit |= supplied & ({start} if end in lit else {end} if start in lit and links.least[i] < 0 else set())
        return np.isin(island, list(lit))

    def add_scenario(self, index, scenario):
        lp, units, loads, links, branches = self.lp, self.units, self.loads, self.links, self.branches
        weight, out = scenario["probability"], self.grouped.get(("outage", scenario.get("contingency")), {})
        share = np.ones(len(branches.key))
        for i in [i for i, key in enumerate(branches.key) if key in out]:
            share[i] -= value(out[branches.key[i]], "circuits", branches.parallel[i]) / branches.parallel[i]
        limit = branches.limit * value(scenario, "rating_factor", 1)
        if out:
            limit = np.where(np.isnan(branches.outage_limit), limit, branches.outage_limit)
        demand, prices = loads.demand.copy(), self.redispatch.copy()
        for key, row in self.grouped.get(("fluctuation", scenario.get("situation")), {}).items():
            if key in loads.at:
                demand[loads.at[key]] -= loads.sign[loads.at[key]] * row["delta_p_mw"]
        for key, row in self.grouped.get(("redispatch_price", index), {}).items():
            if key in units.at:
                prices[:, units.at[key]] = self.stated(row, prices[:, units.at[key]])
        unit_on, load_on, link_on = (
            np.array([k not in out for k in kind.key], dtype=bool) for kind in (units, loads, links)
        )
        demand *= load_on

        lit = self.lit_nodes(self.islands(share), demand, unit_on, link_on)
        unit_on &= lit[units.node]
        link_on &= lit[links.start] & lit[links.end]
        shed_price = weight * np.where(demand > 0, *self.shed_price)
        lp.constant += shed_price @ np.abs(demand * ~lit[loads.node])
        demand *= lit[loads.node]
        share *= lit[branches.start]
        balance = self.add_network(share, limit, demand, link_on, self.islands(share))

        lp.put(balance[units.node[unit_on]], self.g[unit_on], 1)
        lost = lp.add_columns((~unit_on).sum(), -weight * prices[1, ~unit_on], -INF, INF)
        lp.add_rows(len(lost), 0, 0, (lost, 1), (self.g[~unit_on], -1))
        moving = unit_on & self.sells
        for way, sign in ((0, 1), (1, -1)):
            move = lp.add_columns(moving.sum(), sign * weight * prices[way, moving], 0, INF)
            lp.add_rows(len(move), -INF, 0, (move, 1), (self.reserve[way][moving], -1))
            lp.put(balance[units.node[moving]], move, sign)
        lp.put(balance[loads.node], lp.add_columns(len(demand), shed_price, 0, np.abs(demand)), np.sign(demand))

    def solve(self, schedule=None):
        """The cost and the bus prices; None if there is no schedule. `schedule`, a result's unit frame, is held."""
        highs = self.lp.load()
        for row in [] if schedule is None else schedule.to_dict("records"):
            j = self.units.at[row["et"], row["element"]]
            for columns, name in zip(
                (self.g, *self.reserve), ("p_mw", "reserve_up_mw", "reserve_down_mw"), strict=True
            ):
                highs.changeColBounds(int(columns[j]), row[name] - 1e-9, row[name] + 1e-9)
        started = time.perf_counter()
        for _ in range(200):
            highs.run()
            for option in (("presolve", "off"), ("solver", "ipm")):  # a second opinion on anything but an optimum
                if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                    highs.clearSolver()
                    highs.setOptionValue(*option)
                    highs.run()
                    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
                        break
            if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
                return None
            assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
            solution, cost = highs.getSolution(), highs.getObjectiveValue()
            x = np.array(solution.col_value)
            missing = self.c2 * (x[self.g] ** 2 - x[self.square])
            if missing.sum() < 1e-9 * abs(cost) + 1e-6:
                price = np.array(solution.row_dual)[np.array(self.balances)].sum(axis=0)
                bus_price = pd.Series(
                    np.where(self.live, price, np.nan)[self.node_of[self.net.bus.index]], self.net.bus.index
                )
                return SimpleNamespace(
                    cost=cost + missing.sum(), price=bus_price, solver_s=time.perf_counter() - started
                )
            for j in np.flatnonzero(missing > 0):
                at = x[self.g[j]]
                highs.addRow(-(at**2), INF, 2, np.array([self.square[j], self.g[j]]), np.array([1, -2 * at]))
        raise AssertionError("the tangents did not converge")


def written_out(net, *arguments, **options):
    return WrittenOut(net, *arguments, **options).solve()
