"""Which scenarios are least likely to give a cut. The master need not wait for these."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Bools, Floats, Ints

_MEMORY = 0.7  # what a round still counts for, one round later
_LATE_SHARE = 0.3  # of the scenarios that are solved by themselves


class Ranking:
    """Groups, by their share of all that the master's estimates have lately fallen short."""

    def __init__(self, items: int) -> None:
        self._score, self._missing = np.zeros((2, items))  # by group, of which there are no more than items

    def note(self, group: Ints, missing_eur: Floats) -> None:
        self._missing[group] = np.where(np.isfinite(missing_eur), missing_eur, 0).clip(0)

    def late(self, group: Ints, alone: Bools, feasible: Bools) -> Bools:
        """Once a round: the scenarios of the lowest groups. All goes by scenario, and `group` is -1 for none."""
        self._score = _MEMORY * self._score + self._missing / (self._missing.sum() or 1)
        self._missing[:], grouped = 0, group >= 0
        if not self._score.any():
            return np.zeros(len(group), dtype=bool)
        self._score[group[grouped & ~feasible[: len(group)]]] += 1
        work = np.bincount(group[grouped], alone[grouped])
        order, late = np.argsort(self._score[: len(work)], kind="stable"), np.zeros(len(work) + 1, dtype=bool)
        late[order] = np.cumsum(work[order]) < _LATE_SHARE * alone.sum()
        return late[group]
