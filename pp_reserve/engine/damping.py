"""Cuts taken nearer to the best schedule, where the master's own jump about (in-out separation)."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats

Points = dict[int, Floats]  # the decisions, by period

_PATIENCE = 6  # rounds; most markets are done before damping could pay
_LEAST_STEP = 0.25


class Damping:
    """A cut is exact only where it was taken, so the master flees to where there are none, far from the optimum.

    `step` is how far to follow it from the best point. It shrinks when that costs more, and grows when it saves about
    what the master expected.
    """

    def __init__(self, *, relaxed: bool = False) -> None:
        self.step, self._rounds, self.relaxed = 1.0, 0, relaxed  # whether its points may break ties between periods
        self._best: Points = {}
        self._schedule_cost = self.cost = np.inf  # of the best point

    def forget(self) -> None:
        """The best point's cost was taken under too few limits, and no true one may ever be as low."""
        self.step, self.cost = 1.0, np.inf

    def toward(self, points: Points, schedule_cost: float) -> tuple[Points, float]:
        """The point at `step`, and a bound on what it costs before the scenarios."""
        between: Points = {t: x + (1 - self.step) * (self._best[t] - x) for t, x in points.items()}
        return between, schedule_cost + (1 - self.step) * (self._schedule_cost - schedule_cost)

    def learn(self, points: Points, schedule_cost: float, cost: float, bound: float) -> None:
        """From a point that has been re-dispatched; its `cost` is infinite unless it survives."""
        self._rounds += 1
        if self.cost < np.inf and self._rounds >= _PATIENCE:
            saved, expected = self.cost - cost, self.step * (self.cost - bound)
            if saved < 0:
                self.step = max(self.step / 2, _LEAST_STEP)
            elif saved > 0.7 * expected:
                self.step = min(self.step * 2, 1.0)
        if cost < self.cost:
            self._best, self._schedule_cost, self.cost = points, schedule_cost, cost
