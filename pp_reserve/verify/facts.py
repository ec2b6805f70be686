"""What the net says of the elements in a result, read without the solver's code."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy.optimize import isotonic_regression
from scipy.sparse import csr_array

from pp_reserve.arrays import Floats, Ints, Objects
from pp_reserve.errors import Problems
from pp_reserve.grid.host import HostModel
from pp_reserve.tables.read import Rows, cost_points, find, match_labels, read_table
from pp_reserve.tables.schema import PRODUCING_TYPES


def column(table: pd.DataFrame, name: str, default: float = np.nan) -> Floats:
    if name not in table:
        return np.full(len(table), default)
    values = pd.to_numeric(table[name], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


class Listed:
    """The elements that a result's frame lists."""

    def __init__(self, net: pandapowerNet, et: Objects, element: Ints) -> None:
        self._net, self.et, self.element = net, np.asarray(et, dtype=object), np.asarray(element)
        self.sign = np.where(np.isin(self.et, PRODUCING_TYPES), 1.0, -1.0)
        self._rows = {kind: np.flatnonzero(self.et == kind) for kind in pd.unique(self.et)}
        self.position = np.zeros(len(self.et), dtype=np.int64)
        for kind, rows in self._rows.items():
            self.position[rows] = net[kind].index.get_indexer(self.element[rows])

    def __len__(self) -> int:
        return len(self.et)

    def get(self, name: str, default: float = np.nan) -> Floats:
        values = np.full(len(self), default, dtype=float)
        for kind, rows in self._rows.items():
            values[rows] = column(self._net[kind], name, default)[self.position[rows]]
        return values

    def bus(self, name: str = "bus") -> Ints:
        """Positions in net.bus."""
        return np.asarray(self._net.bus.index.get_indexer(self.get(name, -1).astype(np.int64)))

    def locate(self, rows: Rows) -> Ints:
        return np.where(rows.ok, find(rows["et"], rows["element"], self.et, self.element), -1)


def consumption(net: pandapowerNet, loads: Listed) -> Floats:
    """NaN for a shunt whose power comes from a table of steps."""
    get, et = loads.get, loads.et
    kv = column(net.bus, "vn_kv")[loads.bus()]
    shunt = get("p_mw") * get("step", 1) * np.nan_to_num(kv / get("vn_kv"), nan=1.0) ** 2
    return np.select(
        [et == "shunt", (et == "ward") | (et == "xward"), et == "motor"],
        [
            np.where(get("step_dependency_table", 0) != 0, np.nan, shunt),
            get("ps_mw") + get("pz_mw"),
            get("pn_mech_mw") * get("loading_percent", 100) / get("efficiency_percent", 100) * get("scaling", 1),
        ],
        -loads.sign * get("p_mw") * get("scaling", 1),
    )


def branch_limits(net: pandapowerNet, model: HostModel, branches: Listed) -> tuple[Floats, Floats]:
    """The normal limits, and those after an outage where they are given."""
    get, et = branches.get, branches.et
    kv = column(net.bus, "vn_kv")[branches.bus("from_bus")]
    rating = np.where(et == "line", 3**0.5 * kv * get("max_i_ka"), get("sn_mva")) * get("df", 1) * get("parallel", 1)
    for side in set(model.side) - {""}:
        rating = np.where(model.side == side, get(f"sn_{side}_mva"), rating)
    normal = np.where(et == "impedance", rating, rating * get("max_loading_percent") / 100)
    after_outage = rating * get("max_loading_percent_nminus1") / 100
    return np.where(normal > 0, normal, np.inf), np.where(after_outage > 0, after_outage, np.nan)


class Offers:
    """The units' limits and offers."""

    def __init__(self, net: pandapowerNet, units: Listed, problems: Problems) -> None:
        ends = np.array([units.get("min_p_mw", -np.inf), units.get("max_p_mw", np.inf)]) * units.sign
        self.low, self.high = np.sort(np.where(np.abs(ends) >= 1e9, np.copysign(np.inf, ends), ends), axis=0)
        self._sign = units.sign

        rows = read_table(net, "operating_reserve", problems)
        unit = units.locate(rows)
        self.cap, self.price = np.zeros((2, 2, len(units)))
        for i, way in enumerate(("up", "down")):
            self.cap[i, unit[unit >= 0]] = rows[f"max_{way}_mw"][unit >= 0]
            self.price[i, unit[unit >= 0]] = rows[f"{way}_eur_per_mw"][unit >= 0]

        def owners(table: pd.DataFrame) -> Ints:
            return find(table["et"].to_numpy(), column(table, "element", -1).astype(np.int64), units.et, units.element)

        self.c0, self.c1, self.c2 = polynomial = np.zeros((3, len(units)))
        if len(net.poly_cost):
            unit = owners(net.poly_cost)
            for i, name in enumerate(("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")):
                polynomial[i, unit[unit >= 0]] = column(net.poly_cost, name, 0)[unit >= 0]
        table = net.pwl_cost[net.pwl_cost["power_type"] != "q"] if "power_type" in net.pwl_cost else net.pwl_cost
        curves = {}
        if len(table):
            unit = owners(table)
            curves = {j: points for j, points in zip(unit, table["points"], strict=True) if j >= 0}
            self.c0[unit[unit >= 0]] += column(table, "cp0_eur", 0)[unit >= 0]
        # A convex curve is the highest of its segments' lines.
        self._slope, self._intercept, self.kinks = np.zeros((3, max(map(len, curves.values()), default=1), len(units)))
        for j, points in curves.items():
            start, end, slope = cost_points(points).T
            first = slope[0] * start[0]
            if (np.diff(slope) < 0).any():  # rounded points: their lower convex hull
                slope = isotonic_regression(slope, weights=np.clip(end - start, 1e-12, 1e9)).x
            height = first + np.cumsum(slope * (end - start)) - slope * (end - start)
            repeated = np.minimum(np.arange(len(self._slope)), len(slope) - 1)
            self._slope[:, j], self._intercept[:, j] = slope[repeated], (height - slope * start)[repeated]
            self.kinks[:, j] = start[repeated] * units.sign[j]

    def energy_cost(self, injection: Floats) -> Floats:
        own = injection * self._sign
        curve = (self._slope * own[..., None, :] + self._intercept).max(axis=-2)
        return np.asarray(self.c0 + self.c1 * own + self.c2 * own**2 + curve)

    def output_at(self, price: Floats) -> Floats:
        """Where a quadratic offer's marginal cost is this price; 0 for the others."""
        return np.asarray((price - self.c1 * self._sign) / np.where(self.c2 > 0, 2 * self.c2, np.inf))


@dataclass(frozen=True)
class Events:
    """The scenarios in service. The last row of each matrix is empty, and is that of contingency or situation -1."""

    index: Objects
    rating_factor: Floats
    contingency: Ints
    situation: Ints
    lost: dict[str, csr_array]  # by contingency: the share that fails of each of "branch", "unit", "load", "dcline"
    change: csr_array


def read_events(net: pandapowerNet, listed: dict[str, Listed], sides: Objects, problems: Problems) -> Events:
    scenario, outage, fluctuation = (read_table(net, name, problems) for name in ("scenario", "outage", "fluctuation"))
    problems.raise_if_any()
    of_outage, contingencies = pd.factorize(outage["contingency"])
    of_change, situations = pd.factorize(fluctuation["situation"])

    def matrix(row: Ints, at: Ints, values: Floats, shape: tuple[int, int]) -> csr_array:
        return csr_array((values[at >= 0], (row[at >= 0], at[at >= 0])), shape=shape)

    lost = {}
    for name, elements in listed.items():
        shape = len(contingencies) + 1, len(elements)
        parallel = np.append(elements.get("parallel", 1), 1)
        lost[name] = csr_array(shape)
        for side in pd.unique(sides) if name == "branch" else [None]:  # a trafo3w is listed once for each winding
            at = find(
                outage["et"],
                outage["element"],
                np.where(sides == side, elements.et, "") if name == "branch" else elements.et,
                elements.element,
            )
            lost[name] += matrix(of_outage, at, np.nan_to_num(outage["circuits"] / parallel[at], nan=1.0), shape)
    loads = listed["load"]
    at = loads.locate(fluctuation)
    more = -np.append(loads.sign, 0)[at] * fluctuation["delta_p_mw"]
    use = scenario.ok
    return Events(
        scenario.index[use],
        scenario["rating_factor"][use],
        match_labels(scenario["contingency"][use], contingencies),
        match_labels(scenario["situation"][use], situations),
        lost,
        matrix(of_change, at, more, (len(situations) + 1, len(loads))),
    )
