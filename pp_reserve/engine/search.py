"""Benders decomposition: the rounds between the master LP and every period's scenarios."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from pp_reserve.arrays import Floats
from pp_reserve.engine.cuts import Cuts
from pp_reserve.engine.damping import Damping, Points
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
_NEAR = 1e-9  # with a gap this small, only the master's own schedule is of interest
_LONGEST_PAUSE = 4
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
        self._unchecked: set[int] = set()  # the periods whose outcome has not seen every limit
        self._started = False
        self.best: Found | None = None  # the cheapest that survives every scenario
        self._best_cost = np.inf
        self.found: Found  # the latest

    def restart(self) -> None:
        self.lower, self.upper, self.best, self._best_cost = -np.inf, np.inf, None, np.inf

    def _start(self) -> None:
        """The first cuts are taken at the DC OPF with all the reserve that fits, where most scenarios are feasible.

        They only give the master a floor, and the limits that so much re-dispatch would break are of no interest.
        """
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
        self._cut_at(points, None, check=False)

    def _schedule(self, t: int) -> Schedule:
        return self.master.periods[t].decisions.schedule(self._at[t])

    def _cut_at(self, points: Points, optimum: Optimum | None, check: bool = True) -> int:
        """Re-dispatch the periods whose decisions have changed, and add the cuts that `optimum` breaks."""
        moved = [t for t, x in points.items() if t not in self._at or np.abs(x - self._at[t]).max() > _STILL_MW]
        moved = sorted({*moved, *(self._unchecked if check else ())})
        jobs = [(self._scenarios[t][0], self.master.periods[t].decisions.schedule(points[t])) for t in moved]
        self._outcomes |= zip(moved, redispatch_all(jobs, self.effort.threads, check=check), strict=True)
        self._at |= {t: points[t] for t in moved}
        self._unchecked = set() if check else {*self._unchecked, *moved}
        return sum(self._scenarios[t][1].add(self._outcomes[t], self._at[t], optimum) for t in points)

    def _with_all_reserve(self, t: int, x: Floats) -> Floats:
        """Units hold all that fits, unless they are tied to other periods."""
        decisions, horizon = self.master.periods[t].decisions, self.horizon
        most = np.full(len(decisions.market.units) + 1, WIDE_MW)
        most[np.concatenate([tied.unit[t] for tied in (horizon.ramps, horizon.stores, horizon.commitment)])] = 0
        return decisions.with_all_reserve(x, most[:-1])

    def _point(self, t: int, optimum: Optimum) -> Floats:
        """Where to re-dispatch. In the search for relief, reserve is free."""
        decisions = self.master.periods[t].decisions
        x = decisions.values(optimum)
        return x if decisions.market.give.scenario_port == np.inf else self._with_all_reserve(t, x)

    def _rescued_cost(self, optimum: Optimum) -> float:
        """A first upper bound: the cost if more reserve saves the scenarios that the schedule does not survive."""
        cost, parts = self._schedule_cost(optimum), self._scenario_costs()
        for t, (recourse, _) in self._scenarios.items():
            if len(ks := np.flatnonzero(~self._outcomes[t].feasible[: recourse.count])):
                decisions, x = self.master.periods[t].decisions, self._with_all_reserve(t, self._at[t])
                (outcome,) = redispatch_all([(recourse, decisions.schedule(x))], self.effort.threads, only=[ks])
                if not outcome.feasible[ks].all():
                    return np.inf
                cost += float(self.master.lp.cost[decisions.columns] @ (x - self._at[t]))
                cost += decisions.hours * float(recourse.weight[ks] @ outcome.cost[ks])
        return float(cost + parts[np.isfinite(parts)].sum())

    def _schedule_cost(self, optimum: Optimum) -> float:
        """What the master's schedule costs before the scenarios."""
        cost = optimum.objective - sum(period.offers.above_curve(optimum) for period in self.master.periods)
        return cost - sum(cuts.estimate(optimum) for _, cuts in self._scenarios.values())

    def _scenario_costs(self) -> Floats:
        """Weighted, at the points that have just been re-dispatched; infinite for one that is not survived."""
        parts = [np.zeros(0)]
        for t, (recourse, _) in self._scenarios.items():
            cost, feasible = (part[: recourse.count] for part in (self._outcomes[t].cost, self._outcomes[t].feasible))
            parts.append(np.where(feasible, self.horizon.duration[t] * recourse.weight * cost, np.inf))
        return np.concatenate(parts)

    def separate(self, optimum: Optimum, check: bool = True) -> tuple[int, float]:
        """Re-dispatch every scenario at the columns' values in `optimum`, and add the cuts that these break.

        Returns how many, and what the schedule costs; infinite unless it survives every scenario. Without `check`,
        both may overlook limits that are not watched.
        """
        added = self._cut_at({t: self._point(t, optimum) for t in self._scenarios}, optimum, check)
        return added, self._schedule_cost(optimum) + float(self._scenario_costs().sum())

    def _round(self, optimum: Optimum, damping: Damping, enough: float, check: bool) -> tuple[int, float]:
        """Add cuts, and note the bounds. Returns how many, and the cost of `optimum` if that is now known."""
        added, own = 0, self._schedule_cost(optimum)
        if damping.step < 1:
            points, before = damping.toward({t: self._point(t, optimum) for t in self._scenarios}, own)
            added = self._cut_at(points, optimum, check)
            cost = before + float(self._scenario_costs().sum())
            damping.learn(points, before, cost, self.lower)
            if added and cost > enough:
                self.upper = min(self.upper, cost) if check else self.upper
                return added, np.inf
        while True:
            more, cost = self.separate(optimum, check)
            added += more
            if not self._unchecked or (added and cost > enough and (cost == np.inf or self.upper < np.inf)):
                break
            check = True
        damping.learn(dict(self._at), own, cost, self.lower)
        if self._unchecked:
            return added, np.inf
        self.found = optimum, {t: (self._schedule(t), outcome) for t, outcome in self._outcomes.items()}
        if cost < self._best_cost:
            self.best, self._best_cost, self.upper = self.found, cost, min(self.upper, cost)
        elif self.upper == np.inf and self.rounds > 1 and not len(self.horizon.commitment):
            self.upper = self._rescued_cost(optimum)
        return added, cost

    def _watched(self) -> int:
        return sum(len(recourse.watch.branches) for recourse, _ in self._scenarios.values())

    def drop_idle(self, optimum: Optimum) -> None:
        for _, cuts in self._scenarios.values():
            cuts.pool.drop_idle(optimum)

    def converge(self, gap: float = 0.0) -> Optimum:
        """Go on until no cut is broken, or until the schedule that is returned is within `gap` of the lower bound."""
        master = self.master
        if not self._started:
            self._start()
        damping, pause, rested, added = Damping(), 0, 0, 0
        last: Floats = np.zeros(0)
        for _ in range(_MOST_ROUNDS):
            self.rounds += 1
            optimum = master.solve()
            self.lower = max(self.lower, bound := master.bound(optimum))
            self.drop_idle(optimum)
            if added and len(last) == len(optimum.value) and np.allclose(last, optimum.value, 1e-13, _STILL_MW):
                for _, cuts in self._scenarios.values():  # HiGHS takes the last cuts for rounding, so we must too
                    cuts.pool.tolerance *= 4
            last = optimum.value
            # Looking at every branch is dear. It is done more rarely while it finds nothing, and always at the end.
            check, watched = rested >= pause, self._watched()
            enough = self.lower + max(gap, _NEAR) * abs(self.lower) if self.lower > -np.inf else -np.inf
            added, cost = self._round(optimum, damping, enough, check)
            rested = 0 if check else rested + 1
            if check:
                pause = pause // 2 if self._watched() > 1.02 * watched else min(pause + 1, _LONGEST_PAUSE)
            self.effort.report(Progress(added, self.lower, self.upper))
            if gap and cost <= enough:
                return optimum
            if added:
                # While cuts still come, quadratic offers are refined only as far as matters beside what is open.
                if optimum.objective > bound:
                    known = self._schedule_cost(optimum) + float(self._scenario_costs().sum())
                    if optimum.objective - bound > 0.3 * max(abs(min(known, self.upper) - bound), 1e-6 * abs(bound)):
                        master.refine(optimum)
            elif master.refine(optimum):
                while not gap and master.refine(master.solve()):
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
        parts, values = self._scenario_costs(), np.abs(optimum.value)
        cost = self._schedule_cost(optimum) + float(parts.sum())
        at_stake = abs(master.lp.constant) + np.abs(master.lp.cost[: len(values)]) @ values + np.abs(parts).sum()
        dearest = sum(market.shed_price.max(initial=1.0) if len(market.scenarios) else 1.0 for market in markets)
        dearest += sum(market.overload_price for market in markets if market.overload_price < np.inf)
        bound = master.bound(optimum)  # the one that goes with the duals
        if not abs(cost - bound) <= GAP * (at_stake + 10 * dearest + 100):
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
            "gap_eur": max(cost - bound, 0.0),
        }
        periods = tuple(self._solution(t, optimum) for t in range(len(markets)))
        return Cleared(periods, master.model.ties(optimum), cost, cost, stats)
