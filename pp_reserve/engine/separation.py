"""Every period's scenarios, re-dispatched at its latest decisions, and the cuts that they give the master."""

from __future__ import annotations

from contextlib import AbstractContextManager, closing

import numpy as np

from pp_reserve.arrays import Bools, Floats
from pp_reserve.engine.cuts import Cuts
from pp_reserve.engine.damping import Points
from pp_reserve.engine.effort import Effort
from pp_reserve.engine.master import Master
from pp_reserve.engine.outcome import Outcome
from pp_reserve.engine.passes import Job, is_large, looking_ahead, preparing, redispatch, redispatch_each, take_looks
from pp_reserve.engine.recourse import Recourse
from pp_reserve.market.market import Schedule
from pp_reserve.model.program import Optimum
from pp_reserve.model.redispatch import WIDE_MW
from pp_reserve.threads import Task

STILL_MW = 1e-11  # a change of the decisions that is only rounding
_FIRST_RESERVE_MW = 1e5


class Separation:
    """Its dictionaries go by period, and leave out those with no scenarios."""

    def __init__(self, master: Master, effort: Effort) -> None:
        """The first cuts are taken at the DC OPF with all the reserve that fits, where most scenarios are feasible.

        They only give the master a floor, and the limits that so much re-dispatch would break are of no interest.
        """
        self._master, self._horizon, self._threads = master, master.model.horizon, effort.threads
        self.recourses: dict[int, Recourse] = {}
        self.cuts: dict[int, Cuts] = {}
        self.outcomes: dict[int, Outcome] = {}
        self.at: Points = {}  # the decisions that each outcome holds for
        self._gave: dict[int, int] = {}  # the number of cuts from each one's last re-dispatch
        self._last: Optimum | None = None  # that these outcomes have given their cuts for
        risky = [t for t, m in enumerate(self._horizon.periods) if len(m.scenarios) and m.give.with_scenarios]
        if not risky:
            return
        self.recourses = {t: Recourse(self._horizon.periods[t], master.periods[t].redispatch, effort) for t in risky}
        with preparing(self.recourses[risky[0]], self._threads):
            optimum, points = master.solve(), {}
            for t, recourse in self.recourses.items():
                decisions = master.periods[t].decisions
                self.cuts[t] = Cuts(master.lp, decisions, recourse, len(risky))
                points[t] = decisions.with_all_reserve(decisions.values(optimum), _FIRST_RESERVE_MW)
            self.cut_at(points, None, check=False)

    @property
    def checked(self) -> bool:
        """Whether the outcomes have seen every limit."""
        return not any(outcome.looks for outcome in self.outcomes.values())

    @property
    def watched(self) -> int:
        return sum(len(recourse.watch.branches) for recourse in self.recourses.values())

    def schedule(self, t: int) -> Schedule:
        return self._master.periods[t].decisions.schedule(self.at[t])

    def _with_all_reserve(self, t: int, x: Floats) -> Floats:
        """Units hold all that fits, unless they are tied to other periods."""
        decisions, horizon = self._master.periods[t].decisions, self._horizon
        most = np.full(len(decisions.market.units) + 1, WIDE_MW)
        most[np.concatenate([tied.unit[t] for tied in (horizon.ramps, horizon.stores, horizon.commitment)])] = 0
        return decisions.with_all_reserve(x, most[:-1])

    def points(self, optimum: Optimum) -> Points:
        """Where to re-dispatch. In the search for relief, reserve is free."""
        points: Points = {t: self._master.periods[t].decisions.values(optimum) for t in self.recourses}
        free = self._horizon.periods[0].give.scenario_port < np.inf
        return {t: self._with_all_reserve(t, x) for t, x in points.items()} if free else points

    def looking_ahead(self) -> AbstractContextManager[None]:
        return looking_ahead([(self.recourses[t], outcome) for t, outcome in self.outcomes.items()], self._threads)

    def check(self, outcomes: dict[int, Outcome]) -> bool:
        """Whether these keep the limits that they have not seen. One that does not, holds no more."""
        kept = take_looks([(self.recourses[t], outcome) for t, outcome in outcomes.items()], self._threads)
        for (t, outcome), holds in zip(outcomes.items(), kept, strict=True):
            if not holds and outcome is self.outcomes[t]:
                del self.at[t]
        return all(kept)

    def cut_at(self, points: Points, optimum: Optimum | None, *, check: bool, ahead: Task | None = None) -> int:
        """Re-dispatch the periods whose decisions have changed, and add the cuts that `optimum` breaks.

        Returns how many. Without `check`, limits that are not watched may be overlooked. `ahead` solves the
        master; it is called, if at all, once there are cuts and while other threads still have scenarios to solve.
        """
        still = [t for t, x in self.at.items() if np.abs(x - points[t]).max() <= STILL_MW]
        if check:
            self.check({t: self.outcomes[t] for t in still})
        still = sorted(set(still) & set(self.at))
        added = sum(self.cuts[t].add(self.outcomes[t], self.at[t], optimum) for t in still if optimum is not self._last)
        self._last = optimum
        moved = sorted(set(points) - set(still))
        self.at |= {t: points[t] for t in moved}
        if ahead and len(moved) == len(self._horizon) == 1 and (late := self.cuts[0].late(self.outcomes[0])).any():
            return self._cut_in_two(Job(self.recourses[0], self.schedule(0), check), late, optimum, ahead)
        # The master does not wait for the periods that gave no cut last time.
        quiet = [t for t in moved if ahead and not self._gave[t] and is_large(self.recourses[t])]
        quiet = quiet if len(quiet) > 1 else []
        added += self._cut_each([t for t in moved if t not in quiet], optimum, check, None)
        return added + self._cut_each(quiet, optimum, check, ahead if added else None)

    def _cut_each(self, periods: list[int], optimum: Optimum | None, check: bool, meanwhile: Task | None) -> int:
        jobs = [Job(self.recourses[t], self.schedule(t), check) for t in periods]
        with closing(redispatch_each(jobs, self._threads, meanwhile)) as outcomes:
            for i, outcome in outcomes:
                self.outcomes[t := periods[i]] = outcome
                self._gave[t] = self.cuts[t].add(outcome, self.at[t], optimum)
        return sum(self._gave[t] for t in periods)

    def _cut_in_two(self, job: Job, late: Bools, optimum: Optimum | None, ahead: Task) -> int:
        """In a single period. The `late` items are solved while the others' cuts are made, and then `ahead` is done."""
        cuts, at, early = self.cuts[0], self.at[0], 0

        def cut_early() -> None:
            nonlocal early
            if early := cuts.add(job.outcome, at, optimum, ~late):
                ahead()

        job.hold_back(late[: job.recourse.count])
        self.outcomes[0] = redispatch(job)
        job.resume(cut_early)
        redispatch(job)
        return early + cuts.add(job.outcome, at, optimum, late, cuts.mildest)

    def schedule_cost(self, optimum: Optimum) -> float:
        """What the master's schedule costs before the scenarios."""
        cost = optimum.objective - sum(period.offers.above_curve(optimum) for period in self._master.periods)
        return cost - sum(cuts.estimate(optimum) for cuts in self.cuts.values())

    def scenario_costs(self) -> Floats:
        """Weighted, at the points that have just been re-dispatched; infinite for one that is not survived."""
        parts = [np.zeros(0)]
        for t, recourse in self.recourses.items():
            cost, feasible = (part[: recourse.count] for part in (self.outcomes[t].cost, self.outcomes[t].feasible))
            parts.append(np.where(feasible, self._horizon.duration[t] * recourse.weight * cost, np.inf))
        return np.concatenate(parts)

    def rescued_cost(self, optimum: Optimum, ahead: Task | None) -> float:
        """A first upper bound: the cost if more reserve saves the scenarios that the schedule does not survive.

        In a single period, `ahead` is done beside that.
        """
        cost, parts = self.schedule_cost(optimum), self.scenario_costs()
        ahead = ahead if len(self._horizon) == 1 else None
        for t, recourse in self.recourses.items():
            if len(ks := np.flatnonzero(~self.outcomes[t].feasible[: recourse.count])):
                decisions, x = self._master.periods[t].decisions, self._with_all_reserve(t, self.at[t])
                outcome = redispatch(Job(recourse, decisions.schedule(x), only=ks, meanwhile=ahead))
                if not outcome.feasible[ks].all():
                    return np.inf
                cost += float(self._master.lp.cost[decisions.columns] @ (x - self.at[t]))
                cost += decisions.hours * float(recourse.weight[ks] @ outcome.cost[ks])
        return float(cost + parts[np.isfinite(parts)].sum())
