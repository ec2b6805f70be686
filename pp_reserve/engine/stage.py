"""The kernels, set up for one schedule, one state of the watch and some situations."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pp_reserve.arrays import Bools, Floats, Ints
from pp_reserve.compiled import LANES
from pp_reserve.engine import members, single
from pp_reserve.engine.basis import Small
from pp_reserve.engine.batch import Batch
from pp_reserve.engine.effort import Deadline
from pp_reserve.engine.outcome import Outcome, Solved
from pp_reserve.engine.rows import screen
from pp_reserve.engine.simplex import OPTIMAL, STUCK
from pp_reserve.engine.starts import set_starts
from pp_reserve.engine.tasks import Answers, Items, Moves, Starts, Watched
from pp_reserve.engine.unwatched import Changes, find_unwatched
from pp_reserve.engine.watch import Watch
from pp_reserve.market.market import Market

_NO_CHANGES = Changes(np.arange(0), np.zeros((0, 1)), np.arange(0), np.arange(0), np.zeros(0))


class Stage:
    """Methods take some items and the `state` of each among the starts. Threads may call them side by side."""

    def __init__(
        self,
        market: Market,
        watch: Watch,
        watched: Watched,
        items: Items,
        scenario_of: Ints,
        moves: Moves,
        batch: Batch,
        ports: Floats,
        deadline: Deadline,
    ) -> None:
        self.market, self.watch, self.watched, self.items, self.moves = market, watch, watched, items, moves
        self.scenario_of, self.batch, self.deadline = scenario_of, batch, deadline
        count = len(ports) + len(batch.families)
        self.starts = Starts(ports, np.empty((count, market.grid.n_branches)), np.empty((count, len(watched.branch))))
        self._set_starts(batch.families[:0], _NO_CHANGES._replace(state=np.arange(len(ports))))

    @property
    def is_current(self) -> bool:
        """Whether the watch has not grown since."""
        return len(self.watched.branch) == len(self.watch.shared)

    def _set_starts(self, families: Ints, changes: Changes) -> None:
        watch, count, ports = self.watch, len(changes.state), np.empty(self.market.ports.size)
        steps = (count + LANES) * watch.wiring.factors.steps + 10 * count * (len(ports) + self.market.grid.n_branches)
        set_starts.for_steps(steps)(
            watch.wiring, self.items, families, self.watched, watch.shared, changes, self.starts, ports, watch.lanes()
        )

    def solve_families(self, outcome: Outcome) -> Solved:
        """Their members can then start from where that leaves them."""
        solved = self.solve(self.batch.families, self.batch.families_from, outcome)
        out = solved.answers
        changes = Changes(self.batch.families_from, out.own_flow, out.move_end, out.move_port, out.move)
        self._set_starts(self.batch.families, changes)
        return solved

    def screen(self, some: Ints, state: Ints) -> Bools:
        """Whether a watched limit is broken in that state."""
        broken, lp = np.empty(len(some), dtype=bool), self.watch.small(len(self.moves.port))
        screen.for_steps(len(some) * (100 + len(lp.limit)))(
            lp, self.items, some, self.watched, self.market.topologies.failures, self.starts, state, broken
        )
        return broken

    def _set_up(self, some: Ints) -> tuple[Small, Floats, Ints, Ints]:
        own_rows, own_at = self.watch.own_rows(self.items.topology[some])
        offered = np.array(self.market.reserve.redispatch_in(self.scenario_of[some]).swapaxes(0, 1), order="C")
        marks = np.full((2, max(self.market.ports.size, len(self.moves.port))), -1)
        return self.watch.small(len(self.moves.port))._replace(own_rows=own_rows), offered, own_at, marks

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
        out = Answers.empty(len(some), len(lp.own_at), len(lp.limit), len(self.moves.port), self.watch.scratch)
        shared = self.watched, self.market.topologies.failures, self.starts, state, self.moves
        members.solve_items.for_steps(len(some) * (3000 + 30 * (len(lp.limit) + len(lp.x))))(
            lp, self.items, some, *shared, offered, own_at, outcome.bases, marks, out, outcome.prices
        )
        out = out.trimmed()
        for i in np.flatnonzero(out.status == STUCK).tolist():
            dense = self.written_out(int(some[i]), int(state[i]))
            out = out.with_answer(i, single.solve(dense, self.deadline, outcome.prices[some[i]]))
        return Solved(some, out)

    @cached_property
    def _margin(self) -> Floats:
        """How far each flow may stray from that of any start without a look at its limit."""
        grid = self.market.grid
        lowest = np.fmin(self.batch.rating_factor * grid.limit, grid.outage_limit)
        lowest[self.watched.branch[grid.n_islands :]] = np.inf
        return np.asarray(lowest - np.abs(self.starts.flow).max(axis=0))

    def unwatched(self, served: Ints, served_in: Ints, solved: Solved | None, state: Ints) -> tuple[Ints, Floats]:
        """Which overload a branch that is not watched, of those `served` by their family and those `solved` alone.

        With them comes the highest such loading of each branch.
        """
        wiring, failures, margin = self.watch.wiring, self.market.topologies.failures, self._margin
        own = failures.first[self.items.topology[served], None] + np.arange(self.watch.most_own)
        own_flow = self.starts.flow[served_in[:, None], failures.branch[np.minimum(own, len(failures.tie) - 1)]]
        some, changes = served, _NO_CHANGES._replace(state=served_in, own_flow=own_flow, move_end=0 * served)
        if solved is not None:
            good = (out := solved.answers).status == OPTIMAL
            more = state[good], out.own_flow[good], out.move_end[good], out.move_port, out.move
            some = np.append(served, solved.items[good])
            changes = Changes._make(map(np.concatenate, zip(changes, more, strict=True)))
        broken, loading, work = np.zeros(len(some), dtype=bool), np.zeros(len(margin)), self.watch.lanes()
        find_unwatched.for_steps((len(some) + LANES) * (wiring.factors.steps + len(margin) + 200))(
            wiring, self.items, some, self.watched, failures, self.starts, changes, margin, work, loading, broken
        )
        return some[broken], loading
