"""Choose the commitment: the loop between the MILP and the cuts.

The master LP with any of its cuts is a relaxation of the whole model, so the MILP on it proves a lower bound. Each
commitment that it proposes is fixed and solved exactly, which gives an upper bound, and the cuts that were missing.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Bools, Floats
from pp_reserve.engine.effort import Effort, Progress
from pp_reserve.engine.master import Infeasible
from pp_reserve.engine.milp import Problem, Rows, branch_and_bound
from pp_reserve.engine.search import Search
from pp_reserve.market.horizon import Horizon
from pp_reserve.model.program import Optimum
from pp_reserve.model.tangents import Tangents

_WHOLE = 1e-7
_ROUNDING, _ROUNDING_EUR = 1e-9, 2e-7
_MARGIN = 0.99  # of the gap, so that rounding cannot take a result past it


class _Beaten(Exception):
    """The commitment on trial is proven to cost more than the best so far."""


class Choice:
    """`lower` and `upper` bound the cost over all commitments. `keep` is told of each one that is the best so far."""

    def __init__(
        self, horizon: Horizon, effort: Effort, keep: Callable[[Search, Optimum], None] = lambda *_: None
    ) -> None:
        self._effort, self._keep = effort, keep
        self.search = Search(horizon, replace(effort, report=self._hear))
        self._lp, self._model = self.search.master.lp, self.search.master.model
        self._open = self._model.commitment.on[self._model.commitment.open]
        self.lower, self.upper = -np.inf, np.inf
        self.milps = 0
        self._best: Bools = np.zeros(0, dtype=bool)
        self._tried: dict[bytes, Bools] = {}
        self._barred: list[Bools] = []  # those that the MILP has proposed though they had been tried
        self._first_cut = self._lp.n_rows
        self._binding = Rows.of(
            self._lp, np.arange(0)
        )  # the cuts that have bound at an optimum: the LP drops idle ones
        self._points: list[Floats] = []  # where quadratic offers have a tangent
        self._on_trial = False
        self._only: Optimum | None = None  # where there is nothing to choose

    @property
    def tried(self) -> int:
        return len(self._tried)

    @property
    def _target(self) -> float:
        """The lower bound that would prove the gap."""
        return self.upper - _MARGIN * self._effort.gap * abs(self.upper) if self.upper < np.inf else np.inf

    @property
    def _proven(self) -> bool:
        return self.upper < np.inf and self.lower >= self._target - _ROUNDING * abs(self.upper) - _ROUNDING_EUR

    def _report(self, violations: int = 0) -> None:
        self._effort.report(Progress(violations, min(self.lower, self.upper), self.upper))

    def _hear(self, progress: Progress) -> None:
        """The LP's bounds are those of one commitment, or of the relaxation."""
        if not self._on_trial:
            self.lower = max(self.lower, progress.lower)
        if not len(self._open):
            self.upper = progress.upper
        self._report(progress.violations)
        if self._on_trial and progress.lower >= self.upper:
            raise _Beaten

    def _note(self, optimum: Optimum) -> None:
        ids = optimum.row_ids[(optimum.row_dual != 0) & (optimum.row_ids >= self._first_cut)]
        self._binding = self._binding.joined(Rows.of(self._lp, ids))
        self._points.append(optimum.value)

    def _fix(self, on: Bools) -> Optimum:
        self._lp.set_bounds(self._open, on, on)
        self._lp.set_bounds(self._model.slack, 1, 1)
        self.search.restart()
        return self.search.converge()

    def _try(self, on: Bools) -> None:
        if on.tobytes() in self._tried:
            self._barred.append(on)
            return
        self._tried[on.tobytes()], self._on_trial = on, True
        try:
            try:
                optimum = self._fix(on)
            except _Beaten:
                optimum = self.search.master.solve()
            if self.search.lower < self.upper and self.search.upper < self.upper:
                self._keep(self.search, optimum)
                self._best, self.upper = on, self.search.upper
            self._note(optimum)
        except Infeasible:
            self._barred.append(on)
        finally:
            self._on_trial = False

    def _milp(self) -> Problem:
        self._lp.set_bounds(self._open, 0, 1)
        self._lp.set_bounds(self._model.slack, 0, 0)
        problem = Problem.of(self._lp)
        lp = replace(problem, rows=problem.rows.joined(self._binding)).as_lp(self._effort.deadline)
        tangents = Tangents(lp, (period.offers for period in self._model.periods))
        for value in self._points:
            tangents.add_at(value)
        if self._barred:  # each differs from the next commitment somewhere
            barred = np.array(self._barred)
            lp.add_rows(1 - barred.sum(axis=1), np.inf, self._open, 1.0 - 2 * barred)
        return Problem.of(lp)

    def _branch(self) -> None:
        """One MILP, until the gap is proven or until the cuts that it lacks matter more than its own gap."""
        self.milps += 1
        objective = np.inf
        with closing(branch_and_bound(self._milp(), self._open, self._effort.deadline, self._target)) as steps:
            for step in steps:
                if step.value is not None and step.objective < self.upper:
                    objective = step.objective
                    self._try(step.value[self._open] > 0.5)
                if step.bound == np.inf == self.upper:
                    raise Infeasible
                self.lower = max(self.lower, min(step.bound, self.upper))
                self._report()
                if self._proven or objective - step.bound < self._target - objective:
                    return

    def run(self) -> None:
        """Raises `Infeasible` if no commitment survives every scenario."""
        if not len(self._open):
            self._only = self.search.converge()
            self._keep(self.search, self._only)
            self.lower = self.upper
            return
        optimum = self.search.converge(max(self._effort.gap / 20, 1e-6))
        self._note(optimum)
        on = optimum.value[self._open]
        if (np.abs(on - np.round(on)) < _WHOLE).all():
            self._try(on > 0.5)
        while not self._proven:
            self._branch()

    def settle(self) -> Optimum:
        """After `run`: leave the LP at the best commitment, solved exactly."""
        self.upper, self._on_trial = np.inf, True
        return self._only or self._fix(self._best)


def solve(horizon: Horizon, effort: Effort) -> tuple[Search, Optimum]:
    """The search, with the best commitment fixed if there is one to choose, and its optimum. Or `Infeasible`."""
    choice = Choice(horizon, effort)
    choice.run()
    return choice.search, choice.settle()
