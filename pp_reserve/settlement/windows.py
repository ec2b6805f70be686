"""The kept periods of one or more clearings, settled and joined. A run in one shot is a single window."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from pp_reserve.market.horizon import Commitment, Horizon, Ramps, Stores
from pp_reserve.model.solution import Cleared, Ties
from pp_reserve.settlement.books import Books
from pp_reserve.settlement.periods import Settled
from pp_reserve.settlement.ties import running_in

_ByPeriod = TypeVar("_ByPeriod", Ramps, Stores, Commitment, Ties)


@dataclass(frozen=True)
class Window:
    """What one clearing gave. Its first `kept` periods count; the others only looked ahead."""

    horizon: Horizon
    cleared: Cleared
    kept: int

    @property
    def gap(self) -> float:
        cost, bound = self.cleared.cost, self.cleared.lower_bound
        if not len(self.horizon.commitment) or cost - bound <= 1e-10 * abs(cost):
            return 0.0
        return (cost - bound) / abs(cost) if cost else np.inf

    def settle(self, t: int, threads: int | None = None) -> Settled:
        market, solution = self.horizon.periods[t], self.cleared.periods[t]
        books = Books(market, solution, threads)
        running = running_in(self.horizon, self.cleared, t, books.unit_prices)
        return Settled(market, solution, float(self.horizon.duration[t]), books, running)


def _joined(parts: Sequence[_ByPeriod], kept: Sequence[int]) -> _ByPeriod:
    """The first part, with the kept periods of all in each array that has an axis of periods."""
    by_period: dict[str, Any] = {
        name: np.concatenate([getattr(part, name)[..., :n, :] for part, n in zip(parts, kept, strict=True)], axis=-2)
        for name, value in vars(parts[0]).items()
        if np.ndim(value) > 1
    }
    return replace(parts[0], **by_period)


def join(windows: Sequence[Window]) -> tuple[Horizon, Cleared]:
    """The kept periods as one horizon, from the first window's initial state to the last one's final state.

    The joined duals are each window's own, and the cost and its bound are NaN: no one problem was solved.
    """
    horizons, kept = [window.horizon for window in windows], [window.kept for window in windows]
    if kept == [len(horizons[0])]:
        return horizons[0], windows[0].cleared
    starts = [horizon.start[:n] for horizon, n in zip(horizons, kept, strict=True) if horizon.start is not None]
    horizon = Horizon(
        tuple(market for window in windows for market in window.horizon.periods[: window.kept]),
        np.concatenate([window.horizon.duration[: window.kept] for window in windows]),
        starts[0].append(starts[1:]) if starts else None,
        _joined([horizon.ramps for horizon in horizons], kept),
        replace(_joined([horizon.stores for horizon in horizons], kept), final=horizons[-1].stores.final),
        _joined([horizon.commitment for horizon in horizons], kept),
    )
    stats = {name: sum(window.cleared.stats.get(name, 0) for window in windows) for name in windows[0].cleared.stats}
    solutions = tuple(solution for window in windows for solution in window.cleared.periods[: window.kept])
    return horizon, Cleared(solutions, _joined([w.cleared.ties for w in windows], kept), np.nan, np.nan, stats)
