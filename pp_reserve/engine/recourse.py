"""The best re-dispatch of every scenario, for a given schedule."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Bools, Floats, Ints, Packed, dense_rows
from pp_reserve.compiled import expect
from pp_reserve.engine.effort import Effort
from pp_reserve.engine.outcome import Outcome, Solved
from pp_reserve.engine.simplex import OPTIMAL
from pp_reserve.engine.stage import Stage
from pp_reserve.engine.tasks import Bases, Items, Moves, Starts
from pp_reserve.engine.unwatched import Changes
from pp_reserve.engine.watch import Watch
from pp_reserve.market.market import Market, Schedule
from pp_reserve.market.ports import WORKING
from pp_reserve.model.redispatch import Actions
from pp_reserve.threads import free_threads, in_threads

_FAMILY = 3  # scenarios that are worth a re-dispatch in common
_FIRST_WATCHED = 200  # branches that a first pass may add to the watch; each further pass, twice as many
_STAGE_CELLS = 2_000_000  # situations × (branches + ports) that are held at once
_SHARED_CELLS = 300_000  # items × (branches + ports); with less, threads mostly wait for each other in Python
_PIECE_CELLS = _SHARED_CELLS, 3_000_000  # the least and the most items × (branches + ports) of a thread's piece of work
_LEAST_WEIGHT = 1e-18  # stands for a probability of 0 where overloads cost all the same


class Unwatched(NamedTuple):
    """The scenarios that overload a branch which is not watched, and by branch, the highest such loading."""

    scenarios: Bools
    loading: Floats


class Recourse:
    """Scenarios with the same situation, losses and prices are a *family*, and differ only in the grid.

    A family is re-dispatched once, by merit order. Its members take that over, unless it breaks one of their limits;
    those that it does are solved by themselves, from their last basis. Items are the scenarios, then the families.
    """

    def __init__(self, market: Market, actions: Actions, effort: Effort) -> None:
        self.market, self.actions, self._effort = market, actions, effort
        self.watch: Watch = effort.learned.about("watch", (market.topologies, market.ports), lambda: Watch(market))
        scenarios, price = market.scenarios, min(market.overload_price, market.give.scenario_limit)
        count = self.count = len(scenarios)
        self.overload_price = price
        expect(30 * count * (market.grid.n_branches + market.ports.size))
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
        self._items = Items(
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

    def _starts(self, ports: Floats, situations: int) -> Starts:
        market = self.market
        flow = np.ascontiguousarray(market.topologies.factors.flows(market.ports.injection(ports)))
        rows = np.hstack([ports @ market.ports.balance.T, flow[:, self.watch.branches]])
        return Starts(np.ascontiguousarray(ports[:situations, self.watch.order]), flow, np.ascontiguousarray(rows))

    def stage(self, schedule: Schedule, situations: Ints, past_zero: bool = True) -> tuple[Stage, Floats]:
        """With the ports' values in each of these situations."""
        market = self.market
        ports = np.tile(market.base_ports(schedule), (len(situations), 1))
        ports[:, market.ports.loads] = -market.loads.demand - dense_rows(market.scenarios.change, situations)
        room = self.actions.room(schedule, past_zero=past_zero)[self._by_width]
        moves = self._moves._replace(room=room, narrow_actions=np.flatnonzero(room[: self._moves.n_narrow] != 0))
        starts, watched = self._starts(ports, len(ports)), self.watch.rows(market)
        return Stage(
            market, self.watch, watched, self._items, self.scenario_of, moves, starts, self._effort.deadline
        ), ports

    def begin(self) -> Outcome:
        return Outcome(self.market, self.watch.order, len(self.scenario_of), self._bases)

    def end(self, outcome: Outcome) -> None:
        self._bases = outcome.kept_bases()

    def attempt(self, schedule: Schedule, ks: Ints, outcome: Outcome, check: bool, past_zero: bool) -> Unwatched:
        """Solve these scenarios within the watched limits, and with `check`, look at all others."""
        market = self.market
        situations, state = np.unique(market.scenarios.situation[ks], return_inverse=True)
        at_once = max(1, _STAGE_CELLS // (market.grid.n_branches + market.ports.size))
        found = Unwatched(np.zeros(self.count, dtype=bool), np.zeros(market.grid.n_branches))
        for first in range(0, len(situations), at_once):
            mine = (state >= first) & (state < first + at_once)
            stage, ports = self.stage(schedule, situations[first : first + at_once], past_zero)
            self._attempt_stage(stage, ports, ks[mine], state[mine] - first, outcome, found if check else None)
        return found

    def _attempt_stage(
        self, stage: Stage, ports: Floats, ks: Ints, state: Ints, outcome: Outcome, found: Unwatched | None
    ) -> None:
        market, family = self.market, self.family[ks]
        families, first, own = np.unique(family, return_index=True, return_inverse=True)
        led = families >= 0
        family_state = len(ports) + own - (not led[0])
        if len(families := families[led]):
            outcome.record([solved := stage.solve(families, state[first[led]], outcome)])
            after = ports[state[first[led]]] + solved.moves(market.ports.size)[:, self.watch.place]
            after *= market.status(ks[first[led]]) == WORKING
            more = self._starts(after, 0)
            stage = replace(stage, starts=Starts(*map(np.concatenate, zip(stage.starts, more, strict=True))))
        hopeless = (family >= 0) & ~outcome.feasible[family]
        outcome.take_over(ks[hopeless], family[hopeless])
        ks, state, family_state = ks[~hopeless], state[~hopeless], family_state[~hopeless]

        width, threads = market.grid.n_branches + market.ports.size, free_threads(self._effort.threads)
        size = (
            int(np.clip(len(ks) * width / (3 * threads if threads > 1 else 1), *_PIECE_CELLS)) // width // 32 * 32 + 32
        )
        pieces = [(ks[i : i + size], state[i : i + size], family_state[i : i + size]) for i in range(0, len(ks), size)]
        margin = None if found is None else self._margin(stage, ks)
        answers = in_threads(partial(self._attempt_piece, stage, outcome, margin), pieces, threads)
        outcome.record([solved for solved, *_ in answers if solved is not None])
        served = np.concatenate([np.arange(0), *(served for _, served, *_ in answers)])
        outcome.take_over(served, self.family[served])
        if found is not None:
            for *_, broken, loading in answers:
                found.scenarios[broken] = True
                np.maximum(found.loading, loading, out=found.loading)

    def _margin(self, stage: Stage, ks: Ints) -> Floats:
        """How far each flow may stray from that of any start without a look at its limit."""
        grid = self.market.grid
        lowest = np.fmin(self.market.scenarios.rating_factor[ks].min(initial=np.inf) * grid.limit, grid.outage_limit)
        lowest[self.watch.branches] = np.inf
        return np.asarray(lowest - np.abs(stage.starts.flow).max(axis=0))

    def _attempt_piece(
        self, stage: Stage, outcome: Outcome, margin: Floats | None, piece: tuple[Ints, Ints, Ints]
    ) -> tuple[Solved | None, Ints, Ints, Floats]:
        """What was solved; the scenarios that their family serves; and with a `margin`, what is unwatched."""
        ks, state, family_state = piece
        self._effort.deadline.check()
        alone, solved = self.family[ks] < 0, None
        overloads, loading = np.zeros(len(ks), dtype=bool), np.zeros(0 if margin is None else len(margin))
        if len(led := np.flatnonzero(~alone)):
            broken, own_flow = stage.screen(ks[led], family_state[led])
            alone[led], fine = broken, led[~broken]
            if margin is not None and len(fine):
                changes = Changes(family_state[fine], own_flow[~broken], 0 * fine, fine[:0], margin[:0])
                overloads[fine] = stage.unwatched(ks[fine], changes, margin, loading)
        if len(some := ks[alone]):
            solved = stage.solve(some, state[alone], outcome)
            if margin is not None and (good := (out := solved.answers).status == OPTIMAL).any():
                changes = Changes(state[alone][good], out.own_flow[good], out.move_end[good], out.move_port, out.move)
                overloads[np.flatnonzero(alone)[good]] = stage.unwatched(some[good], changes, margin, loading)
        return solved, ks[~alone], ks[overloads], loading


def redispatch_all(
    jobs: Sequence[tuple[Recourse, Schedule]],
    threads: int | None,
    *,
    check: bool = True,
    past_zero: bool = True,
    only: Sequence[Ints] | None = None,
) -> list[Outcome]:
    """The re-dispatch of some periods; with `check` under every limit, else only under those that are watched.

    `only` picks each period's scenarios, for a look aside from which the next round does not start. The watch grows
    between passes, when no thread runs.
    """
    outcomes = [recourse.begin() for recourse, _ in jobs]
    left = dict(enumerate([np.arange(recourse.count) for recourse, _ in jobs] if only is None else only))

    def attempt(job: tuple[int, Ints]) -> Unwatched:
        recourse, schedule = jobs[job[0]]
        return recourse.attempt(schedule, job[1], outcomes[job[0]], check, past_zero)

    def worth_threads(i: int) -> bool:
        market = jobs[i][0].market
        return len(left[i]) * (market.grid.n_branches + market.ports.size) > _SHARED_CELLS

    most, afresh = _FIRST_WATCHED, False
    while left:
        cores = threads if any(map(worth_threads, left)) else 1
        found = dict(zip(left, in_threads(attempt, left.items(), cores), strict=True))
        left = {i: np.flatnonzero(unwatched.scenarios) for i, unwatched in found.items() if unwatched.scenarios.any()}
        for i in left:
            worst = np.argsort(-found[i].loading, kind="stable")[:most]
            jobs[i][0].watch.add(worst[found[i].loading[worst] > 0])
        most *= 2
        if not left and not afresh:
            steep = {i: outcomes[i].forget_steep(recourse.weight) for i, (recourse, _) in enumerate(jobs)}
            left, afresh = {i: ks for i, ks in steep.items() if len(ks)}, True
    for (recourse, _), outcome in zip(jobs, outcomes, strict=True) if only is None else ():
        recourse.end(outcome)
    return outcomes
