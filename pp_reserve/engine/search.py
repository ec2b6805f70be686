"""Benders decomposition: the rounds between the master LP and every period's scenarios."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from pp_reserve.arrays import Floats
from pp_reserve.engine.cuts import Cuts
from pp_reserve.engine.effort import Effort, Progress
from pp_reserve.engine.master import Master, base_duals
from pp_reserve.engine.outcome import Outcome, redispatch_of
from pp_reserve.engine.recourse import Recourse, redispatch_all
from pp_reserve.errors import SolverStopped
from pp_reserve.market.horizon import Horizon
from pp_reserve.market.market import Schedule
from pp_reserve.model.program import Optimum
from pp_reserve.model.redispatch import WIDE_MW
from pp_reserve.model.solution import Cleared, Solution

GAP = 1e-8  # the bounds must meet to this share of the money at stake
_STILL_MW = 1e-11  # a change of the decisions that is only rounding
_MOST_ROUNDS = 2000
_FIRST_RESERVE_MW = 1e5

Found = tuple[Optimum, dict[int, tuple[Schedule, Outcome]]]  # a schedule, with its re-dispatch by period


class Search:
    """`lower` and `upper` bound the cost of the LP as it stands: whoever changes a column's bounds calls `restart`."""

    def __init__(self, horizon: Horizon, effort: Effort) -> None:
        self.horizon, self.effort = horizon, effort
        self.master = Master(horizon, effort)
        self.rounds, self.lower, self.upper = 0, -np.inf, np.inf
        self._scenarios: dict[int, tuple[Recourse, Cuts]] = {}
        self._outcomes: dict[int, Outcome] = {}
        self._at: dict[int, Floats] = {}  # the decisions that each outcome is for
        self._started = False
        self.best: Found | None = None  # the cheapest that survives every scenario
        self.found: Found  # the latest

    def restart(self) -> None:
        self.lower, self.upper, self.best = -np.inf, np.inf, None

    def _start(self) -> None:
        """The first cuts are taken at the DC OPF with all the reserve that fits, where most scenarios are feasible."""
        self._started = True
        risky = [t for t, m in enumerate(self.horizon.periods) if len(m.scenarios) and m.give.with_scenarios]
        if not risky:
            return
        optimum, points = self.master.solve(), {}
        for t in risky:
            decisions = self.master.periods[t].decisions
            recourse = Recourse(decisions.market, self.master.periods[t].redispatch, self.effort)
            self._scenarios[t] = recourse, Cuts(self.master.lp, decisions, recourse, len(risky))
            points[t] = decisions.with_all_reserve(decisions.values(optimum), _FIRST_RESERVE_MW)
        self._cut_at(points, None)

    def _schedule(self, t: int) -> Schedule:
        return self.master.periods[t].decisions.schedule(self._at[t])

    def _cut_at(self, points: dict[int, Floats], optimum: Optimum | None) -> int:
        """Re-dispatch the periods whose decisions have changed, and add the cuts that `optimum` breaks."""
        moved = [t for t, x in points.items() if t not in self._at or np.abs(x - self._at[t]).max() > _STILL_MW]
        jobs = [(self._scenarios[t][0], self.master.periods[t].decisions.schedule(points[t])) for t in moved]
        self._outcomes |= zip(moved, redispatch_all(jobs, self.effort.threads), strict=True)
        self._at |= {t: points[t] for t in moved}
        return sum(self._scenarios[t][1].add(self._outcomes[t], self._at[t], optimum) for t in points)

    def _point(self, t: int, optimum: Optimum) -> Floats:
        """In the search for relief, reserve is free: units hold all that fits, unless tied to other periods."""
        decisions, horizon = self.master.periods[t].decisions, self.horizon
        if decisions.market.give.scenario_port == np.inf:
            return decisions.values(optimum)
        most = np.full(len(decisions.market.units) + 1, WIDE_MW)
        most[np.concatenate([tied.unit[t] for tied in (horizon.ramps, horizon.stores, horizon.commitment)])] = 0
        return decisions.with_all_reserve(decisions.values(optimum), most[:-1])

    def separate(self, optimum: Optimum) -> tuple[int, float]:
        """Re-dispatch every scenario at the columns' values in `optimum`, and add the cuts that these break.

        Returns how many, and what the schedule truly costs; infinite unless it survives every scenario.
        """
        added = self._cut_at({t: self._point(t, optimum) for t in self._scenarios}, optimum)
        survives = all(self._outcomes[t].feasible[: job[0].count].all() for t, job in self._scenarios.items())
        return added, self._cost(optimum)[0] if survives else np.inf

    def _cost(self, optimum: Optimum) -> tuple[float, float]:
        """The cost of a schedule that has just been re-dispatched, and the money at stake."""
        master = self.master
        cost = optimum.objective - sum(period.offers.above_curve(optimum) for period in master.periods)
        at_stake = abs(master.lp.constant) + float(np.abs(master.lp.cost[: len(optimum.value)]) @ np.abs(optimum.value))
        for t, (recourse, cuts) in self._scenarios.items():
            parts = self.horizon.duration[t] * recourse.weight * self._outcomes[t].cost[: recourse.count]
            cost, at_stake = cost + float(parts.sum()) - cuts.estimate(optimum), at_stake + float(np.abs(parts).sum())
        return cost, at_stake

    def drop_idle(self, optimum: Optimum) -> None:
        for _, cuts in self._scenarios.values():
            cuts.pool.drop_idle(optimum)

    def converge(self, gap: float = 0.0) -> Optimum:
        """Go on until no cut is broken, or until the schedule that is returned is within `gap` of the lower bound."""
        master = self.master
        if not self._started:
            self._start()
        for _ in range(_MOST_ROUNDS):
            self.rounds += 1
            optimum = master.solve()
            self.lower = max(self.lower, bound := master.bound(optimum))
            self.drop_idle(optimum)
            added, cost = self.separate(optimum)
            self.found = optimum, {t: (self._schedule(t), outcome) for t, outcome in self._outcomes.items()}
            if cost < self.upper:
                self.upper, self.best = cost, self.found
            self.effort.report(Progress(added, self.lower, self.upper))
            if gap and cost - self.lower <= gap * abs(self.lower) < np.inf:
                return optimum
            if added:
                # While cuts still come, quadratic offers are refined only as far as matters beside what is open.
                if optimum.objective - bound > 0.3 * max(abs(self._cost(optimum)[0] - bound), 1e-6 * abs(bound)):
                    master.refine(optimum)
            elif master.refine(optimum):
                while master.refine(master.solve()):
                    pass
            elif not master.box.lift(optimum):
                if np.isinf(cost):
                    raise SolverStopped("A scenario misses a limit by less than the solver can resolve")
                return optimum
        raise SolverStopped("The rounds did not come to an end; look for extreme numbers among prices and limits")

    def _solution(self, t: int, optimum: Optimum) -> Solution:
        period, outcome = self.master.periods[t], self._outcomes.get(t)
        decisions, market = period.decisions, period.decisions.market
        duals = (
            csr_array((0, market.n_constraints)) if outcome is None else self._scenarios[t][1].duals(optimum, outcome)
        )
        # The cuts hold a multiple of the base case's balance (see `gradients`), which comes off its dual again.
        base, n_islands = base_duals(period, optimum), market.grid.n_islands
        base[:n_islands] -= np.bincount(duals.indices, duals.data, len(base))[:n_islands]
        return Solution(
            schedule=decisions.schedule(decisions.values(optimum), optimum),
            redispatch=redispatch_of(outcome, market),
            base_overload=period.limits.overload(optimum),
            base_duals=base,
            duals=duals,
            requirement_prices=optimum.dual(period.requirements) / decisions.hours,
        )

    def finish(self, optimum: Optimum) -> Cleared:
        """The solution, from what `converge` has just returned with no gap."""
        master, markets = self.master, self.horizon.periods
        cost, at_stake = self._cost(optimum)
        dearest = sum(market.shed_price.max(initial=1.0) if len(market.scenarios) else 1.0 for market in markets)
        if not abs(cost - self.lower) <= GAP * (at_stake + 10 * dearest + 100):
            raise SolverStopped("Rounding keeps the bounds apart; look for extreme numbers among prices and limits")
        master.remember(optimum)
        watched = [period.limits.branches for period in master.periods]
        watched += [recourse.watch.branches for recourse, _ in self._scenarios.values()]
        stats = {
            "rounds": self.rounds,
            "scenarios": sum(len(market.scenarios) for market in markets),
            "rows": master.lp.n_rows,
            "columns": master.lp.n_columns,
            "nonzeros": master.lp.n_nonzeros,
            "watched_branches": len(np.unique(np.concatenate(watched))),
            "gap_eur": max(cost - self.lower, 0.0),
        }
        periods = tuple(self._solution(t, optimum) for t in range(len(markets)))
        return Cleared(periods, master.model.ties(optimum), cost, cost, stats)
