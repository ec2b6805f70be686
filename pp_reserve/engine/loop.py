"""Model II by Benders decomposition: the loop between the master LP and the scenarios."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from pp_reserve.arrays import Floats
from pp_reserve.engine.cuts import Cuts
from pp_reserve.engine.lp import Deadline, Optimum
from pp_reserve.engine.master import Infeasible, Master
from pp_reserve.engine.recourse import Outcome, Recourse, Redispatch
from pp_reserve.engine.relief import explain_infeasible
from pp_reserve.errors import SolverStopped
from pp_reserve.market.market import Market, Requirements, Schedule

GAP = 1e-8  # the bounds must meet to this share of the money at stake
_MOST_ROUNDS = 2000
_FIRST_RESERVE_MW = 1e5

Report = Callable[[int, float], None]  # after each round: the violations left, and the lower bound


@dataclass(frozen=True)
class Solution:
    """A dual is the rise of the expected cost for each MW that its row's bound rises; it carries the probability."""

    schedule: Schedule
    redispatch: Redispatch
    base_duals: Floats  # by constraint
    duals: csr_array  # scenarios × constraints
    requirements: Requirements | None
    requirement_prices: Floats
    stats: dict[str, float]


class _Run:
    def __init__(self, market: Market, deadline: Deadline, requirements: Requirements | None, report: Report) -> None:
        self.market, self.deadline, self.report = market, deadline, report
        self.master = Master(market, deadline, requirements)
        self.rounds, self.lower, self.upper = 0, -np.inf, np.inf

    def _solve_master(self) -> Optimum:
        self.rounds += 1
        if self.rounds > _MOST_ROUNDS:
            raise SolverStopped("The rounds did not come to an end; look for extreme numbers among prices and limits")
        optimum = self.master.solve()
        self.lower = max(self.lower, self.master.bound(optimum))
        return optimum

    def _note_cost(self, schedule: Schedule, scenario_cost: Floats) -> float:
        """Take a schedule that survives every scenario as an upper bound. Returns the money at stake."""
        parts = np.append(self.market.schedule_costs(schedule), self.market.scenarios.probability * scenario_cost)
        self.upper = min(self.upper, float(parts.sum()))
        return float(np.abs(parts).sum())

    def _finish(self, optimum: Optimum, outcome: Outcome | None, duals: csr_array, watched: int) -> Solution:
        master, count = self.master, len(self.market.scenarios)
        schedule = master.schedule(master.decisions(optimum))
        self.upper = np.inf  # the proof must hold for the schedule that is returned
        at_stake = self._note_cost(schedule, np.zeros(0) if outcome is None else outcome.cost[:count])
        dearest = self.market.shed_price.max(initial=1.0) if count else 1.0
        if not abs(self.upper - self.lower) <= GAP * (at_stake + 10 * dearest + 100):
            raise SolverStopped("Rounding keeps the bounds apart; look for extreme numbers among prices and limits")
        # The cuts hold a multiple of the base case's balance (see `gradients`), which comes off its dual again.
        base_duals, n_islands = master.duals(optimum), self.market.grid.n_islands
        base_duals[:n_islands] -= np.bincount(duals.indices, duals.data, len(base_duals))[:n_islands]
        stats = {
            "rounds": self.rounds,
            "scenarios": count,
            "rows": master.lp.n_rows,
            "columns": master.lp.n_columns,
            "nonzeros": master.lp.n_nonzeros,
            "watched_branches": watched,
            "gap_eur": max(self.upper - self.lower, 0.0),
        }
        redispatch = Redispatch.of(outcome, self.market)
        prices = optimum.dual(master.requirement_rows)
        return Solution(schedule, redispatch, base_duals, duals, master.requirements, prices, stats)

    def _refine(self, optimum: Optimum, schedule: Schedule, outcome: Outcome, *, final: bool) -> bool:
        """Refine quadratic offers: while cuts still come, only as far as matters beside what those leave open."""
        master, probability = self.master, self.market.scenarios.probability
        if not final:
            cost = self.market.schedule_costs(schedule).sum() + probability @ outcome.cost[: len(probability)]
            gap = max(abs(cost - master.bound(optimum)), 1e-6 * abs(cost))
            return master.curves.overestimate(optimum) > 0.3 * gap and master.curves.refine(optimum)
        refined = False
        while master.curves.refine(optimum):
            optimum, refined = master.solve(), True
        return refined

    def without_scenarios(self) -> Solution:
        while True:
            optimum = self._solve_master()
            self.report(0, self.lower)
            if not (self.master.curves.refine(optimum) or self.master.lift_box(optimum)):
                return self._finish(optimum, None, csr_array((0, self.market.n_constraints)), len(self.master.limited))

    def with_scenarios(self) -> Solution:
        master, count = self.master, len(self.market.scenarios)
        # The first cuts are taken at the DC OPF with all the reserve that fits, where most scenarios are feasible.
        x = master.decisions(master.solve())
        recourse = Recourse(self.market, np.flatnonzero(master.cap.any(axis=0)), self.deadline)
        cuts = Cuts(master, recourse)
        first = master.hold_all_reserve(x, _FIRST_RESERVE_MW)
        cuts.add(recourse.solve(first, check=True), x, None)

        # Checking all branches is the dear part: it is done ever more rarely, and always before the end.
        next_check, pause = self.rounds + 1, 1
        while True:
            optimum = self._solve_master()
            x = master.decisions(optimum)
            schedule = master.schedule(x)
            cuts.pool.drop_idle(optimum)
            check = self.rounds >= next_check
            while True:
                outcome = recourse.solve(schedule, check=check)
                added = cuts.add(outcome, x, optimum)
                if check:
                    pause = 1 if outcome.unwatched and self.rounds < 3 else 2 * pause
                    next_check = self.rounds + pause
                if added or (check and not outcome.unwatched):
                    break
                check = True
            if check and not outcome.unwatched and outcome.feasible.all():
                self._note_cost(schedule, outcome.cost[:count])
            self.report(added + outcome.unwatched, self.lower)
            if self._refine(optimum, schedule, outcome, final=not added) or added or master.lift_box(optimum):
                continue
            if not outcome.feasible.all():
                raise SolverStopped("A scenario misses a limit by less than the solver can resolve")
            watched = len(np.union1d(recourse.watch.branches, master.limited))
            return self._finish(optimum, outcome, cuts.duals(optimum, outcome), watched)


def clear(market: Market, deadline: Deadline, report: Report, requirements: Requirements | None = None) -> Solution:
    """The proven optimum, or `MarketInfeasible`, or `SolverStopped` with the bounds reached."""
    run = _Run(market, deadline, requirements, report)
    try:
        try:
            if not len(market.scenarios):
                return run.without_scenarios()
            return run.with_scenarios()
        except Infeasible:
            raise explain_infeasible(market, deadline, requirements) from None
    except SolverStopped as stop:
        raise SolverStopped(stop.reason, run.lower, run.upper, run.rounds) from None
