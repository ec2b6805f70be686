"""When to look at every branch. That is dear, so it is done more rarely while it finds nothing."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack

from pp_reserve.engine.outcome import Outcome
from pp_reserve.engine.separation import Separation

_LONGEST_PAUSE = 4  # rounds

Hearer = Callable[[bool], None]  # is told whether every limit was kept


class Looks:
    """A look may be *owed* until the next is due. Meanwhile it is taken by the threads that the master leaves idle."""

    def __init__(self, separation: Separation) -> None:
        self._separation, self._watched = separation, separation.watched
        self.pause = self._rested = 0
        self._owed: tuple[dict[int, Outcome], Hearer] | None = None
        self._spare_time = ExitStack()

    def due(self) -> bool:
        """As a round begins."""
        self._rested += 1
        if self._rested > self.pause:
            self.settle()
        return self._rested > self.pause

    def take(self, hearer: Hearer) -> None:
        """As a round ends in which one was due. If it has not been taken yet, the `hearer` will learn of it."""
        self._rested = 0
        if self._separation.checked:
            self._learn()
        else:
            self._owed = dict(self._separation.outcomes), hearer
            self._spare_time.enter_context(self._separation.looking_ahead())

    def settle(self) -> None:
        """Finish the one that is owed. This must come before any other look, which might share its outcomes."""
        self.close()
        if self._owed is not None:
            (outcomes, hearer), self._owed = self._owed, None
            hearer(self._separation.check(outcomes))
            self._learn()

    def take_now(self) -> bool:
        """Whether the latest outcomes keep every limit. One that is owed for earlier outcomes is not taken."""
        self.close()
        self._owed = None
        return self._separation.check(self._separation.outcomes)

    def close(self) -> None:
        self._spare_time.close()

    def _learn(self) -> None:
        before, self._watched = self._watched, self._separation.watched
        self.pause = self.pause // 2 if self._watched > 1.02 * before else min(self.pause + 1, _LONGEST_PAUSE)
