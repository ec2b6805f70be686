"""Benders decomposition: the rounds between the master LP and every period's scenarios."""

from __future__ import annotations

from contextlib import closing
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from pp_reserve.arrays import Floats
from pp_reserve.engine.damping import Damping
from pp_reserve.engine.effort import Effort, Progress
from pp_reserve.engine.looks import Hearer, Looks
from pp_reserve.engine.master import Master, base_duals
from pp_reserve.engine.outcome import Outcome, redispatch_of
from pp_reserve.engine.separation import STILL_MW, Separation
from pp_reserve.errors import SolverStopped
from pp_reserve.market.horizon import Horizon
from pp_reserve.market.market import Schedule
from pp_reserve.model.program import Optimum
from pp_reserve.model.solution import Cleared, Solution
from pp_reserve.threads import Task

GAP = 1e-8  # the bounds must meet to this share of the money at stake
_NEAR = 1e-9  # with a gap this small, only the master's own schedule is of interest
_APART = 1e-6  # the gap to which the parts of a long horizon are solved before they are joined
_MOST_ROUNDS = 2000

Found = tuple[Optimum, dict[int, tuple[Schedule, Outcome]]]  # a schedule, with its re-dispatch by period


class Search:
    """`lower` and `upper` bound the cost of the LP as it stands: whoever changes a column's bounds calls `restart`."""

    def __init__(self, horizon: Horizon, effort: Effort) -> None:
        self.horizon, self.effort = horizon, effort
        self.master = Master(horizon, effort)
        self.rounds, self.lower, self.upper = 0, -np.inf, np.inf
        self.best: Found | None = None  # the cheapest that survives every scenario
        self._best_cost = np.inf
        self.found: Found  # the latest
        self._in_parts = False  # until the master's parts are joined for good
        self._ahead: Optimum | None = None  # the master's next optimum, if it was found before the round's end

    def restart(self) -> None:
        self.lower, self.upper, self.best, self._best_cost = -np.inf, np.inf, None, np.inf

    @cached_property
    def _separation(self) -> Separation:
        return Separation(self.master, self.effort)

    def _hearer(self, cost: float, optimum: Optimum | None, damping: Damping) -> Hearer:
        """For a look at the points that were last re-dispatched, with their cost; and their optimum, if any."""
        separation, binding = self._separation, not self.master.lp.relaxed
        redispatch = {t: (separation.schedule(t), now) for t, now in separation.outcomes.items() if optimum}

        def hear(kept: bool) -> None:
            if not kept:
                damping.forget()
            elif binding:
                self.upper = min(self.upper, cost)
                if optimum is not None:
                    self.found = optimum, redispatch
                    if cost < self._best_cost:
                        self.best, self._best_cost = self.found, cost

        return hear

    def _enough(self, floor: float, gap: float) -> float:
        """The cost that is near enough to this lower bound."""
        share = max(gap, _APART if self.master.lp.relaxed else _NEAR)
        return floor + share * abs(floor) if floor > -np.inf else -np.inf

    def _round(
        self, optimum: Optimum, damping: Damping, looks: Looks, floor: float, gap: float, check: bool
    ) -> tuple[int, float, bool]:
        """Add cuts. Returns how many, what the points cost where they were taken, and whether these are `optimum`.

        A cost that would end the search, or be its first upper bound, has seen every limit.
        """
        separation, binding = self._separation, not self.master.lp.relaxed
        enough = self._enough(floor, gap)
        added, own, points = 0, separation.schedule_cost(optimum), separation.points(optimum)
        ahead = partial(self._way_ahead, optimum, damping.cost, gap)
        if damping.step < 1 and damping.cost > enough:
            between, before = damping.toward(points, own)
            added = separation.cut_at(between, optimum, check=check, ahead=ahead())
            cost = before + float(separation.scenario_costs().sum())
            damping.learn(between, before, cost, floor)
            if added and (cost > enough or self._ahead):
                return added, cost, False
        while True:
            added += separation.cut_at(points, optimum, check=check, ahead=ahead())
            cost = own + float(separation.scenario_costs().sum())
            matters = not added or (gap > 0 and cost <= enough) or cost < self.upper == np.inf
            if separation.checked or not (binding and matters):
                break
            if not looks.take_now():
                damping.forget()
            check = True
        damping.learn(dict(separation.at), own, cost, floor)
        return added, cost, True

    def _way_ahead(self, last: Optimum, known: float, gap: float) -> Task | None:
        """None with a gap, a commitment or parts, where what is done next depends on the round's cost."""
        waits = gap or len(self.horizon.commitment) or self._in_parts or self._ahead
        return None if waits else partial(self._solve_ahead, last, known)

    def _solve_ahead(self, last: Optimum, known: float) -> None:
        self._refine_on_the_way(last, known)
        self._ahead = self.master.solve()

    def _refine_on_the_way(self, optimum: Optimum, known: float) -> None:
        """While cuts still come, quadratic offers are refined only as far as matters beside a `known` cost."""
        bound = self.master.bound(optimum)
        if optimum.objective - bound > 0.3 * max(abs(min(known, self.upper) - bound), 1e-6 * abs(bound)):
            self.master.refine(optimum)

    def _tidy(self, optimum: Optimum, last: Floats) -> None:
        """`last` is the solution before, if cuts were added to it."""
        stalled = len(last) == len(optimum.value) and np.allclose(last, optimum.value, 1e-13, STILL_MW)
        for cuts in self._separation.cuts.values():
            cuts.pool.drop_idle(optimum)
            cuts.pool.tolerance *= 4 if stalled else 1  # HiGHS takes the last cuts for rounding, so we must too

    def converge(self, gap: float = 0.0) -> Optimum:
        """Go on until no cut is broken, or until the schedule that is returned is within `gap` of the lower bound."""
        with closing(Looks(self._separation)) as looks:
            return self._rounds(gap, looks)

    def _rounds(self, gap: float, looks: Looks) -> Optimum:
        master, lp, separation = self.master, self.master.lp, self._separation
        damping, self._in_parts, self._ahead = Damping(), lp.apart, None
        last: Floats = np.zeros(0)
        for _ in range(_MOST_ROUNDS):
            self.rounds += 1
            optimum, self._ahead = self._ahead or master.solve(), None
            self.lower = max(self.lower, bound := master.bound(optimum))
            self._tidy(optimum, last)
            if damping.relaxed != lp.relaxed:  # its best point is one of another problem
                damping = Damping(relaxed=lp.relaxed)

            floor, due = bound if lp.relaxed else self.lower, looks.due()
            enough, urgent = self._enough(floor, gap), not looks.pause or self.upper == np.inf
            added, cost, exact = self._round(optimum, damping, looks, floor, gap, due and urgent)
            last = optimum.value if added else last[:0]
            if due:
                looks.take(self._hearer(cost, optimum if exact else None, damping))
            if proven := separation.checked and not lp.relaxed:
                self._hearer(cost, optimum if exact else None, damping)(True)
                if self.upper == np.inf and exact and self.rounds > 1 and not len(self.horizon.commitment):
                    self.upper = separation.rescued_cost(
                        optimum, self._way_ahead(optimum, cost, gap) if added else None
                    )
            self.effort.report(Progress(added, self.lower, self.upper))
            if gap and proven and exact and cost <= enough:
                return optimum
            if self._ahead:
                continue

            # Parts are joined for good once each is near its optimum, and for a round to find a first upper bound.
            self._in_parts &= not (lp.relaxed and (not added or damping.cost <= enough))
            lp.apart = self._in_parts and not (lp.relaxed and cost < self.upper == np.inf)
            if added or lp.relaxed:
                self._refine_on_the_way(optimum, cost)
            elif master.refine(optimum):
                while not gap and master.refine(master.solve()):
                    pass
            elif not master.box.lift(optimum):
                if np.isinf(cost):
                    raise SolverStopped("A scenario misses a limit by less than the solver can resolve")
                return optimum
        raise SolverStopped("The rounds did not come to an end; look for extreme numbers among prices and limits")

    def _solution(self, t: int, optimum: Optimum) -> Solution:
        period, outcome, cuts = self.master.periods[t], self._separation.outcomes.get(t), self._separation.cuts
        decisions, market = period.decisions, period.decisions.market
        duals = csr_array((0, market.n_constraints)) if outcome is None else cuts[t].duals(optimum, outcome)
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
        parts, values = self._separation.scenario_costs(), np.abs(optimum.value)
        cost = self._separation.schedule_cost(optimum) + float(parts.sum())
        at_stake = abs(master.lp.constant) + np.abs(master.lp.cost[: len(values)]) @ values + np.abs(parts).sum()
        dearest = sum(market.shed_price.max(initial=1.0) if len(market.scenarios) else 1.0 for market in markets)
        dearest += sum(market.overload_price for market in markets if market.overload_price < np.inf)
        bound = master.bound(optimum)  # the one that goes with the duals
        if not abs(cost - bound) <= GAP * (at_stake + 10 * dearest + 100):
            raise SolverStopped("Rounding keeps the bounds apart; look for extreme numbers among prices and limits")
        master.remember(optimum)
        watched = [period.limits.branches for period in master.periods]
        watched += [recourse.watch.branches for recourse in self._separation.recourses.values()]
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
