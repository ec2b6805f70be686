"""The best re-dispatch of every scenario, for a given schedule."""

from __future__ import annotations

from functools import cache, partial

import numpy as np

from pp_reserve.arrays import Floats, Ints, Packed
from pp_reserve.compiled import LANES, expect
from pp_reserve.engine.batch import Batch, batches
from pp_reserve.engine.effort import Effort
from pp_reserve.engine.outcome import Look, Outcome, Solved
from pp_reserve.engine.stage import Stage
from pp_reserve.engine.tasks import Bases, Items, Moves
from pp_reserve.engine.watch import Watch
from pp_reserve.market.market import Market, Schedule
from pp_reserve.model.redispatch import Actions
from pp_reserve.threads import Task, free_threads, in_threads

_FAMILY = 3  # scenarios that are worth a re-dispatch in common
_PIECE_CELLS = 500_000, 3_000_000  # the least and the most items × (branches + ports) of a thread's piece of work
_SHARE = 1.25  # a piece is what is left, divided by this and by the threads
_LEAST_WEIGHT = 1e-18  # stands for a probability of 0 where overloads cost all the same


class Recourse:
    """Scenarios with the same situation, losses and prices are a *family*, and differ only in the grid.

    A family is re-dispatched once, by merit order. Its members take that over, unless it breaks one of their limits;
    those that it does are solved by themselves, from their last basis. Items are the scenarios, then the families.
    """

    def __init__(self, market: Market, actions: Actions, effort: Effort) -> None:
        self.market, self.actions, self.threads, self._deadline = market, actions, effort.threads, effort.deadline
        self.watch: Watch = effort.learned.about("watch", (market.topologies, market.ports), lambda: Watch(market))
        scenarios, price = market.scenarios, min(market.overload_price, market.give.scenario_limit)
        count = self.count = len(scenarios)
        self.overload_price = price
        self.width = market.grid.n_branches + market.ports.size  # about what the work on an item grows with
        expect(30 * count * self.width)
        self.weight: Floats = np.maximum(scenarios.probability, _LEAST_WEIGHT * (price < np.inf))
        if market.give.scenario_port < np.inf:
            self.weight = np.ones(count)

        key = market.losses.status_row * len(scenarios.situation_label) + scenarios.situation
        key = np.where(np.diff(market.reserve.own_row.indptr) > 0, -1 - np.arange(count), key)
        _, first, family, size = np.unique(key, return_index=True, return_inverse=True, return_counts=True)
        self.family: Ints = np.where(size >= _FAMILY, count - 1 + np.cumsum(size >= _FAMILY), -1)[family]  # its item
        self.scenario_of: Ints = np.append(np.arange(count), first[size >= _FAMILY])  # by item

        of, item = self.scenario_of, np.arange(len(self.scenario_of))
        topology = np.where(item < count, scenarios.contingency[of], 0).astype(np.int64)
        self.items = Items(
            topology=topology,
            rating_factor=np.where(item < count, scenarios.rating_factor[of], np.inf),
            cap=price / self.weight[of] if price < np.inf else np.full(len(of), np.inf),
            status_row=market.losses.status_row[of].astype(np.int64),
            status=self.watch.by_port(market.losses.status),
            dark_row=market.losses.dark_row[of].astype(np.int64),
            dark=Packed.of(market.losses.dark),
        )
        self._by_width = np.argsort(self.watch.place[actions.port] >= self.watch.narrow, kind="stable")
        self._moves = self._describe_moves()
        self._bases = Bases(0 * item, 0 * item, np.zeros((0, 4), dtype=np.int64))
        self._prices = np.empty((len(item), len(market.units) + market.grid.n_islands))
        self._watched = self.watch.rows(market)
        batch = next(batches(market, self.watch, self.family, np.arange(count)))
        self.whole = batch if batch.whole else None  # of many batches, none is kept

    def _describe_moves(self) -> Moves:
        market, actions, order = self.market, self.actions, self._by_width
        port, price = self.watch.place[actions.port[order]], actions.price[order]
        narrow, offered = (
            int((port < self.watch.narrow).sum()),
            np.abs(market.reserve.redispatch[:, actions.unit[actions.unit >= 0]]),
        )
        usual = float(np.median(offered)) if offered.size else 0.0
        lost_price = np.zeros((2, market.ports.size))
        lost_price[:, self.watch.place[market.ports.loads]] = market.shed_price
        nudge = 1e-9 * (usual if 0 < usual < 1e6 else 1.0) * (1 + (order * 0.6180339887498949) % 1)
        reach = float(price[narrow:].min(initial=np.inf))
        sizes = narrow, self.watch.narrow
        return Moves(
            port, actions.sign[order], price, nudge, actions.unit[order], price, order[:0], lost_price, *sizes, reach
        )

    def stage(self, schedule: Schedule, batch: Batch, past_zero: bool, outcome: Outcome) -> Stage:
        """With the batch's families solved."""
        if len(self._watched.branch) < len(self.watch.shared):
            self._watched = self.watch.rows(self.market)
        room = self.actions.room(schedule, past_zero=past_zero)[self._by_width]
        moves = self._moves._replace(room=room, narrow_actions=np.flatnonzero(room[: self._moves.n_narrow] != 0))
        ports = np.where(np.isnan(batch.loads), self.market.base_ports(schedule)[self.watch.order], batch.loads)
        parts = self.watch, self._watched, self.items, self.scenario_of, moves, batch, ports
        stage = Stage(self.market, *parts, self._deadline)
        if len(batch.families):
            outcome.record([stage.solve_families(outcome)])
        return stage

    def begin(self, *, aside: bool) -> Outcome:
        prices = np.empty_like(self._prices) if aside else self._prices
        return Outcome(self.market, self.watch.order, self._bases, prices)

    def end(self, outcome: Outcome) -> None:
        self._bases = outcome.kept_bases()

    def attempt(self, stage: Stage, at: Ints, outcome: Outcome, check: bool, meanwhile: Task | None) -> list[Look]:
        """Solve these of the stage's scenarios within the watched limits, and with `check` take their looks at once.

        Other threads begin while this one does `meanwhile`, which may read all that the outcome has so far.
        """
        if not outcome.feasible[stage.batch.families].all():
            family = self.family[stage.batch.ks[at]]
            hopeless = (family >= 0) & ~outcome.feasible[family]
            outcome.take_over(stage.batch.ks[at[hopeless]], family[hopeless])
            at = at[~hopeless]
        threads = free_threads(self.threads)
        pieces = [at[some] for some in self._pieces(len(at), threads)]
        answers = in_threads(partial(self._attempt_piece, stage, outcome, check), pieces, threads, meanwhile)
        outcome.record([solved for solved, _, _ in answers if solved is not None])
        served = np.concatenate([np.arange(0), *(served for _, served, _ in answers)])
        outcome.take_over(served, self.family[served])
        return [look for _, _, look in answers]

    def _pieces(self, count: int, threads: int) -> list[slice]:
        """They shrink toward the end, so that the threads finish together."""
        ends, share = [0], 1 if threads == 1 else _SHARE * threads
        while (left := count - ends[-1]) > 0:
            cells = min(max(int(left * self.width / share), _PIECE_CELLS[0]), _PIECE_CELLS[1])
            ends.append(ends[-1] + (cells // self.width // LANES + 1) * LANES)
        return list(map(slice, ends, ends[1:]))

    def _attempt_piece(self, stage: Stage, outcome: Outcome, check: bool, at: Ints) -> tuple[Solved | None, Ints, Look]:
        """What was solved; the scenarios that their family serves; and the look, which with `check` has its answer."""
        self._deadline.check()
        ks, family_state = stage.batch.ks[at], stage.batch.family_state[at]
        alone, solved = self.family[ks] < 0, None
        if len(led := np.flatnonzero(~alone)):
            alone[led] = stage.screen(ks[led], family_state[led])
        served, state = ks[~alone], stage.batch.state[at[alone]]
        if len(state):
            solved = stage.solve(ks[alone], state, outcome)
        look = cache(partial(stage.unwatched, served, family_state[~alone], solved, state))
        if check:
            look()
        return solved, served, look
