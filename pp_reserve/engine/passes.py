"""The passes over some periods' scenarios, between which the watch grows until no other branch is overloaded."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

import numpy as np

from pp_reserve.arrays import Bools, Floats, Ints
from pp_reserve.engine.batch import batches
from pp_reserve.engine.outcome import Outcome
from pp_reserve.engine.recourse import Recourse
from pp_reserve.engine.stage import Stage
from pp_reserve.market.market import Schedule
from pp_reserve.threads import Task, begun, in_spare_time

_FIRST_WATCHED = 200  # branches that a first pass may add to the watch; each further pass, twice as many
_SHARED_CELLS = 300_000  # items × (branches + ports); with less, threads mostly wait for each other in Python


@dataclass
class Job:
    """One period's re-dispatch; with `check` under every limit, else only under those that are watched."""

    recourse: Recourse
    schedule: Schedule
    check: bool = True
    past_zero: bool = True
    only: Ints | None = None  # some scenarios, for a look aside from which the next round does not start
    meanwhile: Task | None = None  # for this thread, while others begin on the next pass
    left: Ints = field(init=False)  # the scenarios of the next pass
    outcome: Outcome = field(init=False)
    _late: Ints = field(init=False)
    _suspect: Bools = field(init=False)  # the scenarios whose duals may yet be found too steep
    _whole: Stage | None = None  # for all scenarios, and for as many passes as the watch stays as it is

    def __post_init__(self) -> None:
        self.outcome, self._late = self.recourse.begin(aside=self.only is not None), np.arange(0)
        self._take_up(np.arange(self.recourse.count) if self.only is None else self.only)

    def _take_up(self, ks: Ints) -> None:
        self.left, self._suspect = ks, np.zeros(self.recourse.count, dtype=bool)
        self._suspect[ks] = True

    def hold_back(self, late: Bools) -> None:
        """Before the first pass: leave these scenarios until `resume`."""
        self._late = np.flatnonzero(late)
        self._take_up(np.flatnonzero(~late))

    def resume(self, meanwhile: Task) -> None:
        """The next pass takes up what was held back, and does `meanwhile` beside it."""
        self._take_up(self._late)
        self._late, self.meanwhile = self._late[:0], meanwhile

    def _stages(self) -> Iterator[tuple[Stage, Ints]]:
        """Each with the places of its scenarios that are left."""
        recourse, whole = self.recourse, self.recourse.whole
        if whole is not None and self._whole is None and self.only is None:
            self._whole = recourse.stage(self.schedule, whole, self.past_zero, self.outcome)
        if self._whole is not None and self._whole.is_current:
            yield self._whole, self.left
        else:
            for batch in batches(recourse.market, recourse.watch, recourse.family, self.left):
                yield recourse.stage(self.schedule, batch, self.past_zero, self.outcome), np.arange(len(batch.ks))

    def attempt(self) -> Floats:
        """One pass. Returns the highest loading of each overloaded branch that is not watched."""
        recourse, outcome = self.recourse, self.outcome
        broken, loading = np.zeros(recourse.count, dtype=bool), np.zeros(recourse.market.grid.n_branches)
        for stage, at in self._stages():
            now = self.check or not stage.batch.whole  # a look that is owed holds on to its stage
            looks, self.meanwhile = recourse.attempt(stage, at, outcome, now, self.meanwhile), None
            outcome.looks += looks * (not now)
            for scenarios, highest in (look() for look in looks * now):
                broken[scenarios] = True
                np.maximum(loading, highest, out=loading)
        self.left = np.flatnonzero(broken)
        if not len(self.left) and self._suspect.any():
            self.left, self._suspect[:] = outcome.forget_steep(recourse.weight, self._suspect), False
        if not len(self.left) and not len(self._late) and self.only is None:
            recourse.end(outcome)
            self._whole = None
        return loading


def redispatch_each(
    jobs: Sequence[Job], threads: int | None, meanwhile: Task | None = None
) -> Generator[tuple[int, Outcome], None, None]:
    """Each job's position and outcome, once it is final, in an order that does not depend on the threads.

    The watch grows between passes, when no thread runs. This thread does `meanwhile` as others begin on the first.
    """
    left, most = dict(enumerate(jobs)), _FIRST_WATCHED
    while left:
        shared = len(left) > 1 and any(len(job.left) * job.recourse.width > _SHARED_CELLS for job in left.values())
        overloaded = []
        with begun(Job.attempt, left.values(), threads if shared else 1) as loadings:
            if meanwhile:
                meanwhile()
            for (i, job), loading in zip(list(left.items()), loadings, strict=True):
                if len(job.left):
                    overloaded.append((job.recourse.watch, loading))
                else:
                    yield i, left.pop(i).outcome
        for watch, loading in overloaded:
            watch.add_worst(loading, most)
        most, meanwhile = 2 * most, None


def redispatch(job: Job) -> Outcome:
    ((_, outcome),) = redispatch_each([job], 1)
    return outcome


def is_large(recourse: Recourse) -> bool:
    """Whether a pass over all its scenarios is worth a thread."""
    return recourse.count * recourse.width > _SHARED_CELLS


def _lookers(recourses: Iterable[Recourse], threads: int | None) -> int | None:
    return threads if any(map(is_large, recourses)) else 1


def preparing(recourse: Recourse, threads: int | None) -> AbstractContextManager[None]:
    """Idle threads work out what the scenarios will need whatever the schedule is."""
    return in_spare_time(recourse.watch.preparations(), _lookers([recourse], threads))


def looking_ahead(periods: Sequence[tuple[Recourse, Outcome]], threads: int | None) -> AbstractContextManager[None]:
    """Idle threads take the looks that some outcomes still owe, so that `take_looks` finds them done."""
    looks = [look for _, outcome in periods for look in outcome.looks]
    return in_spare_time(looks, _lookers((recourse for recourse, _ in periods), threads))


def take_looks(periods: Sequence[tuple[Recourse, Outcome]], threads: int | None) -> list[bool]:
    """Take the looks that some outcomes still owe, and tell for each whether it keeps every limit."""
    looks = [(i, look) for i, (_, outcome) in enumerate(periods) for look in outcome.looks]
    overloaded: dict[int, Floats] = {}
    with begun(lambda look: look[1](), looks, _lookers((recourse for recourse, _ in periods), threads)) as found:
        for (i, _), (scenarios, loading) in zip(looks, found, strict=True):
            if len(scenarios):
                overloaded[i] = np.maximum(overloaded.get(i, 0), loading)
    for i, loading in overloaded.items():
        periods[i][0].watch.add_worst(loading, _FIRST_WATCHED)
    for _, outcome in periods:
        outcome.looks.clear()
    return [i not in overloaded for i in range(len(periods))]
