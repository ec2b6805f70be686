"""The passes over some periods' scenarios, between which the watch grows until no other branch is overloaded."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field

import numpy as np

from pp_reserve.arrays import Floats, Ints
from pp_reserve.engine.outcome import Outcome
from pp_reserve.engine.recourse import Recourse
from pp_reserve.market.market import Schedule
from pp_reserve.threads import begun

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
    left: Ints = field(init=False)  # the scenarios of the next pass
    outcome: Outcome = field(init=False)
    _afresh: bool = False

    def __post_init__(self) -> None:
        self.left = np.arange(self.recourse.count) if self.only is None else self.only
        self.outcome = self.recourse.begin(aside=self.only is not None)

    def attempt(self) -> Floats:
        """One pass. Returns the highest loading of each overloaded branch that is not watched."""
        found = self.recourse.attempt(self.schedule, self.left, self.outcome, self.check, self.past_zero)
        self.left = np.flatnonzero(found.scenarios)
        if not len(self.left) and not self._afresh:
            self.left, self._afresh = self.outcome.forget_steep(self.recourse.weight), True
        if not len(self.left) and self.only is None:
            self.recourse.end(self.outcome)
        return found.loading


def redispatch_each(jobs: Sequence[Job], threads: int | None) -> Generator[tuple[int, Outcome], None, None]:
    """Each job's position and outcome, once it is final, in an order that does not depend on the threads.

    The watch grows between passes, when no thread runs.
    """
    left, most = dict(enumerate(jobs)), _FIRST_WATCHED
    while left:
        shared = len(left) > 1 and any(len(job.left) * job.recourse.width > _SHARED_CELLS for job in left.values())
        overloaded = []
        with begun(Job.attempt, left.values(), threads if shared else 1) as loadings:
            for (i, job), loading in zip(list(left.items()), loadings, strict=True):
                if len(job.left):
                    overloaded.append((job.recourse.watch, loading))
                else:
                    yield i, left.pop(i).outcome
        for watch, loading in overloaded:
            watch.add_worst(loading, most)
        most *= 2


def redispatch(job: Job) -> Outcome:
    ((_, outcome),) = redispatch_each([job], 1)
    return outcome


def look_beside(
    periods: Sequence[tuple[Recourse, Outcome]], meanwhile: Callable[[], object], threads: int | None
) -> list[bool]:
    """Take the looks that some outcomes still owe, and tell for each whether it keeps every limit."""
    looks = [(i, look) for i, (_, outcome) in enumerate(periods) for look in outcome.looks]
    shared = any(recourse.count * recourse.width > _SHARED_CELLS for recourse, _ in periods)
    overloaded: dict[int, Floats] = {}
    with begun(lambda look: look[1](), looks, threads if shared else 1) as found:
        meanwhile()
        for (i, _), (scenarios, loading) in zip(looks, found, strict=True):
            if len(scenarios):
                overloaded[i] = np.maximum(overloaded.get(i, 0), loading)
    for i, loading in overloaded.items():
        periods[i][0].watch.add_worst(loading, _FIRST_WATCHED)
    for _, outcome in periods:
        outcome.looks.clear()
    return [i not in overloaded for i in range(len(periods))]
