"""The scenarios' re-dispatch for a schedule that is given."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Bools
from pp_reserve.engine.effort import Effort
from pp_reserve.engine.outcome import redispatch_of
from pp_reserve.engine.passes import Job, redispatch
from pp_reserve.engine.recourse import Recourse
from pp_reserve.market.market import Market, Schedule
from pp_reserve.model.redispatch import Actions
from pp_reserve.model.solution import Redispatch


def redispatch_for(market: Market, schedule: Schedule, threads: int | None = None) -> tuple[Bools, Redispatch]:
    """Which scenarios the schedule survives, and the cheapest way in which it does."""
    if not len(market.scenarios):
        return np.ones(0, dtype=bool), redispatch_of(None, market)
    outcome = redispatch(Job(Recourse(market, Actions(market, schedule.reserve), Effort(threads=threads)), schedule))
    return outcome.feasible[: len(market.scenarios)], redispatch_of(outcome, market)
