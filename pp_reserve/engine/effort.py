"""How a run is made: its time limit, its cores, what it tells on the way, and what it starts from."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from pp_reserve.errors import SolverStopped, invalid


class OutOfTime(SolverStopped):
    """The time limit, as against a failure of the solver."""


class Deadline:
    """The time limit of a run."""

    def __init__(self, limit_s: float | None = None) -> None:
        if limit_s is not None and not (isinstance(limit_s, Real) and limit_s >= 0):
            raise invalid("arguments", None, "time_limit_s", f"{limit_s!r} will not do. Give seconds, or None.")
        self._start, self.limit = time.perf_counter(), np.inf if limit_s is None else limit_s

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def check(self) -> float:
        """The seconds left; raises `OutOfTime` if there are none."""
        left = self.limit - self.elapsed
        if left <= 0:
            raise OutOfTime(f"The time limit of {self.limit:g} s was reached")
        return left


@dataclass(frozen=True)
class Progress:
    """After a round: the cuts and limits that it found broken, and the bounds on the cost."""

    violations: int
    lower: float
    upper: float
    relief: bool = False  # the market is infeasible, and the bounds are on the MW of relief


class Learned:
    """What a run has found out about its grids. Another run on the same `Market` objects can start from it."""

    def __init__(self) -> None:
        self._kept: dict[tuple[Any, ...], tuple[tuple[object, ...], Any]] = {}

    def about(self, topic: str, subjects: tuple[object, ...], make: Callable[[], Any]) -> Any:
        """What is kept on these very objects, made on first use. They are held, so that their ids stay theirs."""
        key = (topic, *map(id, subjects))
        if key not in self._kept:
            self._kept[key] = subjects, make()
        return self._kept[key][1]


@dataclass(frozen=True)
class Effort:
    deadline: Deadline = field(default_factory=Deadline)
    report: Callable[[Progress], None] = lambda _: None
    threads: int | None = None  # all cores if None
    gap: float = 0.005  # of a commitment
    second_try: bool = False  # after a numerical failure: the master is whole, and HiGHS scales it
    learned: Learned = field(default_factory=Learned)
