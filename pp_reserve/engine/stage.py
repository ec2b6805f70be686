"""The kernels, set up for one schedule, one state of the watch and some situations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Bools, Floats, Ints, spans
from pp_reserve.compiled import LANES, lane_rows
from pp_reserve.engine import members, single
from pp_reserve.engine.basis import Small
from pp_reserve.engine.effort import Deadline
from pp_reserve.engine.outcome import Outcome, Solved
from pp_reserve.engine.rows import screen
from pp_reserve.engine.simplex import STUCK
from pp_reserve.engine.tasks import Answers, Items, Moves, Starts, Watched
from pp_reserve.engine.unwatched import Changes, find_unwatched
from pp_reserve.engine.watch import Watch
from pp_reserve.market.market import Market


@dataclass(frozen=True)
class Stage:
    """Methods take some items and the `state` of each among the starts. Threads may call them side by side."""

    market: Market
    watch: Watch
    watched: Watched
    items: Items
    scenario_of: Ints
    moves: Moves
    starts: Starts
    deadline: Deadline

    def _small(self, some: Ints, own_rows: Floats) -> Small:
        own = int(self.market.topologies.size[self.items.topology[some]].max(initial=1))
        return Small.empty(self.watch.shared, self.watch.shared_t, own_rows, max(own, 1), len(self.moves.port))

    def screen(self, some: Ints, state: Ints) -> tuple[Bools, Floats]:
        """Whether a watched limit is broken in that state; and the flows that the failed branches would carry."""
        broken, failures = np.empty(len(some), dtype=bool), self.market.topologies.failures
        lp = self._small(some, self.watch.shared)
        screen.for_steps(len(some) * (100 + len(lp.limit)))(
            lp, self.items, some, self.watched, failures, self.starts, state, broken
        )
        own = np.minimum(
            failures.first[self.items.topology[some], None] + np.arange(len(lp.own_at)), len(failures.tie) - 1
        )
        return broken, np.ascontiguousarray(self.starts.flow[state[:, None], failures.branch[own]])

    def _set_up(self, some: Ints) -> tuple[Small, Floats, Ints, Ints]:
        failures, topology = self.market.topologies.failures, self.items.topology[some]
        own_rows, own_at = self.watch.own_rows(
            failures.branch[spans(failures.first[topology], failures.size[topology])[1]]
        )
        offered = np.array(self.market.reserve.redispatch_in(self.scenario_of[some]).swapaxes(0, 1), order="C")
        marks = np.full((2, max(self.market.ports.size, len(self.moves.port))), -1)
        return self._small(some, own_rows), offered, own_at, marks

    def written_out(self, item: int, state: int) -> single.Dense:
        """One item's LP, with all its actions."""
        lp, offered, own_at, marks = self._set_up(np.array([item]))
        failures = self.market.topologies.failures
        with np.errstate(all="ignore"):
            fixed = members.set_up(
                lp, self.items, item, self.watched, failures, self.starts, state, self.moves, offered[0], own_at, marks
            )
            for wide in (False, True):
                members.add_columns(lp, item, self.moves, wide, self.starts.ports[state], offered[0], 1.0, marks)
        own = failures.branch[failures.first[self.items.topology[item]] :]
        return single.Dense.of(lp, self.watched, own, fixed, float(self.items.cap[item]))

    def solve(self, some: Ints, state: Ints, outcome: Outcome) -> Solved:
        """Only the prices go straight into the outcome."""
        self.deadline.check()
        lp, offered, own_at, marks = self._set_up(some)
        out = Answers.empty(len(some), len(lp.own_at), len(lp.limit), len(self.moves.port))
        shared = self.watched, self.market.topologies.failures, self.starts, state, self.moves
        members.solve_items.for_steps(len(some) * (3000 + 30 * (len(lp.limit) + len(lp.x))))(
            lp, self.items, some, *shared, offered, own_at, outcome.bases, marks, out, outcome.prices
        )
        out = out.trimmed()
        for i in np.flatnonzero(out.status == STUCK).tolist():
            dense = self.written_out(int(some[i]), int(state[i]))
            out = out.with_answer(i, single.solve(dense, self.deadline, outcome.prices[some[i]]))
        return Solved(some, out)

    def unwatched(self, some: Ints, changes: Changes, margin: Floats, loading: Floats) -> Bools:
        """Which items overload a branch that is not watched. That branch's `loading` rises to theirs."""
        wiring, broken = self.watch.wiring, np.zeros(len(some), dtype=bool)
        work = lane_rows(len(wiring.factors.enter) + 1)
        steps = (len(some) + LANES) * (wiring.factors.steps + len(margin) + 200)
        failures = self.market.topologies.failures
        find_unwatched.for_steps(steps)(
            wiring, self.items, some, self.watched, failures, self.starts, changes, margin, work, loading, broken
        )
        return broken
