"""The master LP: the decisions made before the fact, and the base case."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Ints, chunks
from pp_reserve.engine.curves import FAR_MW, Curves
from pp_reserve.engine.lp import TOLERANCE, Deadline, Lp, Optimum
from pp_reserve.errors import Problems, SolverStopped
from pp_reserve.market.market import Market, Requirements, Schedule
from pp_reserve.market.reserves import DOWN, UP

_OVERLOAD_MW = 1e-8


class Infeasible(Exception):
    """The master LP has no solution; `relief` tells why."""


class Master:
    """The vector of decisions is x = (g, rU, rD, sent). The scenarios come in as cuts on x, added from outside."""

    def __init__(
        self, market: Market, deadline: Deadline, requirements: Requirements | None = None, *, priced: bool = True
    ) -> None:
        self.market, self.lp = market, Lp(deadline)
        self.limit_rows: Ints = np.arange(0)
        self.limited: Ints = np.arange(0)  # the branches that have a row
        self._boxed = self._box_lifted = False
        self._weight = float(priced)
        self.requirements = requirements

        units = market.units
        wanted = requirements.sellers(len(units)) if requirements else len(market.scenarios) > 0
        self.cap = np.where(wanted, market.reserve.cap, 0)
        curved = np.zeros(len(units), dtype=bool)
        curved[units.offers.kink_unit] = True
        curved = np.flatnonzero((curved | (units.offers.c2 > 0)) & (units.g_max > units.g_min) & priced)

        self.lp.add_columns(np.zeros(1), 0, 0)  # HiGHS does not solve an LP without columns, as when all are fixed
        self._add_decisions(curved)
        self.curves = Curves(self.lp, units, curved, self._g)
        self.balance_rows = self._add_balance()
        self._add_headroom()
        self.requirement_rows = np.arange(0) if requirements is None else self._add_requirements(requirements)

        at_rest = self.fixed[: len(units)].copy()
        at_rest[curved] = self.curves.anchor
        self._constant = self._weight * float(units.offers.cost(at_rest).sum())
        self._unlimited = np.isinf(self._bounds).any(axis=0) & (self.column >= 0)

    def _add_decisions(self, curved: Ints) -> None:
        """min C_g·g + C_U·rU + C_D·rD,   Gmin ≤ g ≤ Gmax,   0 ≤ r ≤ cap,   least ≤ sent ≤ most"""
        units, links, n = self.market.units, self.market.links, len(self.market.units)
        lower = np.concatenate([units.g_min, np.zeros(2 * n), links.least])
        upper = np.concatenate([units.g_max, self.cap.ravel(), links.most])
        cost = np.concatenate([units.offers.c1, self.market.reserve.price.ravel(), np.zeros(len(links))])
        cost[curved] = 0
        free = upper > lower
        self._bounds = np.array([lower, upper])
        self.fixed = np.where(free, 0, lower)
        self.column = np.full(len(free), -1)  # of each decision; -1 if it is fixed
        self.column[free] = self.lp.add_columns(self._weight * cost[free], lower[free], upper[free])
        self._g, self._reserve = self.column[:n], self.column[n : 3 * n].reshape(2, n)

        # Rows on the ports' values are rows on these columns, plus a constant.
        ports = self.market.ports
        self.port_columns = np.concatenate([self._g, self.column[3 * n :]])
        self.ports = np.concatenate([ports.ids(ports.units), ports.ids(ports.links)])
        self._fixed_ports = self.market.base_ports(self.schedule(self.fixed))

    def _add_port_rows(self, factors: Floats, lower: Floats, upper: Floats) -> Ints:
        constant = factors @ self._fixed_ports
        return self.lp.add_rows(lower - constant, upper - constant, self.port_columns, factors[:, self.ports])

    def _add_balance(self) -> Ints:
        """(λ)   Σ g = Σ d   in each island"""
        zero = np.zeros(self.market.grid.n_islands)
        return self._add_port_rows(self.market.ports.balance, zero, zero)

    def add_limits(self, branches: Ints) -> None:
        """(μ)   |S (g − d)| ≤ f"""
        factors = self.market.topologies.factors
        for some in chunks(branches, factors.size):
            limit, shifter = self.market.grid.limit[some], factors.shifter_flow[some]
            rows = self._add_port_rows(self.market.ports.gather(factors.rows(some)), -limit - shifter, limit - shifter)
            self.limited, self.limit_rows = np.append(self.limited, some), np.append(self.limit_rows, rows)

    def _add_headroom(self) -> None:
        """g + rU ≤ Gmax,   g − rD ≥ Gmin"""
        units = self.market.units
        for way, sign, bound in ((UP, 1.0, units.g_max), (DOWN, -1.0, -units.g_min)):
            j = np.flatnonzero((self._reserve[way] >= 0) & np.isfinite(bound))
            columns = np.column_stack([self._g[j], self._reserve[way, j]])
            self.lp.add_rows(-np.inf, bound[j], columns, np.tile([sign, 1.0], (len(j), 1)))

    def _add_requirements(self, asked: Requirements) -> Ints:
        """(γ)   Σ rU = R^U,   Σ rD = R^D   in each zone"""
        return self.lp.add_rows(asked.mw, asked.mw, self._reserve[asked.direction], asked.members.astype(float))

    def schedule(self, x: Floats) -> Schedule:
        n = len(self.market.units)
        return Schedule(x[:n], x[n : 3 * n].reshape(2, n), x[3 * n :])

    def hold_all_reserve(self, x: Floats, most: float) -> Schedule:
        """Raise the reserves in x to all that fits beside its outputs, but not above `most`."""
        schedule, units = self.schedule(x), self.market.units
        headroom = np.array([units.g_max - schedule.g, schedule.g - units.g_min])
        schedule.reserve[:] = np.minimum(np.minimum(self.cap, headroom), most)
        return schedule

    def decisions(self, optimum: Optimum) -> Floats:
        values = np.where(self.column >= 0, np.append(optimum.value, 0)[self.column], self.fixed)
        return np.asarray(np.clip(values, *self._bounds) + 0.0)

    def port_values(self, optimum: Optimum) -> Floats:
        values = np.append(optimum.value, 0)[self.port_columns]
        return self._fixed_ports + np.bincount(self.ports, values, len(self._fixed_ports))

    def bound(self, optimum: Optimum) -> float:
        """No schedule costs less than this."""
        return -np.inf if self._boxed else optimum.objective + self._constant - self.curves.overestimate(optimum)

    def duals(self, optimum: Optimum) -> Floats:
        """The base case's duals, by constraint."""
        duals = np.zeros(self.market.n_constraints)
        duals[: len(self.balance_rows)] = optimum.dual(self.balance_rows)
        duals[len(self.balance_rows) + self.limited] = optimum.dual(self.limit_rows)
        return duals

    def solve(self) -> Optimum:
        """Solve, adding the base case's limits as they are broken."""
        while True:
            status = self.lp.solve()
            if status == "unbounded" and not self._boxed:
                self._set_box(FAR_MW / 10)
                continue
            if status == "infeasible":
                raise Infeasible
            if status == "unbounded":
                raise SolverStopped("HiGHS found the market unbounded though it cannot be; look for extreme prices")
            optimum = self.lp.optimum()
            broken = self.market.base_overloads(self.port_values(optimum), self.limited, _OVERLOAD_MW)
            if not len(broken):
                return optimum
            self.add_limits(broken)

    def _set_box(self, size: float) -> None:
        """Rows that are still missing may leave the LP unbounded. A wide box then holds the unlimited decisions."""
        lower, upper = self._bounds[:, self._unlimited]
        box = np.where(np.isinf(lower), -size, lower), np.where(np.isinf(upper), size, upper)
        self.lp.set_bounds(self.column[self._unlimited], *box)
        self._boxed = np.isfinite(size)

    def lift_box(self, optimum: Optimum) -> bool:
        """At the end: refuse a market that leans on the box, or take the box away. True if there was one."""
        x = self.decisions(optimum)
        far = self._unlimited & (np.abs(x) >= (FAR_MW / 10 if self._boxed else FAR_MW) * (1 - 1e-9))
        pressing = np.abs(optimum.reduced_cost[self.column[far]]) > 100 * TOLERANCE
        if far.any() and (pressing.any() or not self._boxed or self._box_lifted):
            raise self._unbounded(np.flatnonzero(self._unlimited & (np.abs(x) > FAR_MW / 100))).error()
        boxed = self._boxed
        if boxed:
            self._set_box(np.inf)
            self._box_lifted = bool(far.any())
        return boxed

    def _unbounded(self, decisions: Ints) -> Problems:
        units, problems = self.market.units, Problems()
        kind, unit = np.divmod(decisions, len(units))
        message = f"the market is unbounded: {units.names(np.unique(unit))} can lower the cost without end."
        for j in np.unique(unit).tolist():
            if (kind[unit == j] == 0).any():
                column = units.limit_column(j, upper=np.isinf(units.g_max[j]))
                problems.add(units.et[j], units.element[j], column, f"{message} Give min_p_mw and max_p_mw.")
            else:
                problems.add(units.et[j], units.element[j], None, f"{message} Give its reserve offer finite caps.")
        return problems
