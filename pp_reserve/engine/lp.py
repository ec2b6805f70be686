"""A growing LP on HiGHS. The only module that talks to the solver."""

from __future__ import annotations

import time
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import highspy
import numpy as np
from numpy.typing import ArrayLike

from pp_reserve.arrays import Floats, Ints
from pp_reserve.errors import SolverStopped, invalid

TOLERANCE = 1e-9  # HiGHS's primal and dual feasibility tolerance

Status = Literal["optimal", "infeasible", "unbounded"]
_MODEL = highspy.HighsModelStatus
_STATUS: dict[object, Status] = {
    _MODEL.kOptimal: "optimal",
    _MODEL.kInfeasible: "infeasible",
    _MODEL.kUnbounded: "unbounded",
}
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    "small_matrix_value": 1e-12,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: exact weights would be computed anew after each added row
    "simplex_scale_strategy": 0,  # the rows come scaled
}
# What to try, from scratch and in this order, when the warm-started dual simplex ends without an answer.
_RETRIES: tuple[dict[str, object], ...] = (
    {"simplex_scale_strategy": 2},
    {"presolve": "on", "solver": "ipm"},
    {"simplex_scale_strategy": 2, "simplex_strategy": 4},
)


class Deadline:
    """The time limit of a run."""

    def __init__(self, limit_s: float | None = None) -> None:
        if limit_s is not None and not (isinstance(limit_s, Real) and limit_s >= 0):
            raise invalid("arguments", None, "time_limit_s", f"{limit_s!r} will not do. Give seconds, or None.")
        self._start, self._limit = time.perf_counter(), np.inf if limit_s is None else limit_s

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def check(self) -> float:
        """The seconds left; raises `SolverStopped` if there are none."""
        left = self._limit - self.elapsed
        if left <= 0:
            raise SolverStopped(f"The time limit of {self._limit:g} s was reached")
        return left


@dataclass(frozen=True)
class Optimum:
    """A row's dual is the change of the objective for each unit that its bound rises."""

    objective: float
    value: Floats
    reduced_cost: Floats
    row_ids: Ints
    activity: Floats
    row_dual: Floats

    def dual(self, rows: Ints) -> Floats:
        return self.row_dual[np.searchsorted(self.row_ids, rows)]


def _filled(values: ArrayLike, count: int) -> Floats:
    out = np.empty(count)
    out[:] = values
    return out


class Lp:
    """Minimises, warm-started. Columns keep their position; rows have an id that outlives the deletion of others."""

    def __init__(self, deadline: Deadline) -> None:
        self._highs, self._deadline = highspy.Highs(), deadline
        self._set(_OPTIONS)
        self.n_columns = 0
        self._row_ids: Ints = np.arange(0)
        self._next_row = 0

    @property
    def n_rows(self) -> int:
        return len(self._row_ids)

    @property
    def n_nonzeros(self) -> int:
        return int(self._highs.getNumNz())

    def _set(self, options: dict[str, object]) -> None:
        for name, value in options.items():
            self._accept(self._highs.setOptionValue(name, value), f"the option {name}")

    @staticmethod
    def _accept(status: object, what: str) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverStopped(f"HiGHS refused {what}; look for extreme numbers among the prices and limits")

    def add_columns(
        self, cost: Floats, lower: ArrayLike, upper: ArrayLike, row: Ints | None = None, weight: ArrayLike = 1.0
    ) -> Ints:
        """Add columns, each with an entry `weight` in its `row` if that is given."""
        count = len(cost)
        if count:
            index = np.arange(0) if row is None else np.searchsorted(self._row_ids, row)
            start = np.zeros(count) if row is None else np.arange(count)
            status = self._highs.addCols(
                count,
                _filled(cost, count),
                _filled(lower, count),
                _filled(upper, count),
                len(index),
                start.astype(np.int32),
                index.astype(np.int32),
                _filled(weight, len(index)),
            )
            self._accept(status, "some columns")
        self.n_columns += count
        return np.arange(self.n_columns - count, self.n_columns)

    def add_rows(self, lower: ArrayLike, upper: ArrayLike, columns: Ints, weights: Floats) -> Ints:
        """Add a row for each of `weights`. `columns` is one row or one for each; entries at column -1 are left out."""
        count = len(weights)
        keep = (weights != 0) & (columns >= 0)
        start = np.concatenate([[0], np.cumsum(keep.sum(axis=1))])
        index, data = np.broadcast_to(columns, keep.shape)[keep], weights[keep]
        if count:
            bounds = _filled(lower, count), _filled(upper, count)
            status = self._highs.addRows(
                count, *bounds, len(data), start[:-1].astype(np.int32), index.astype(np.int32), data.astype(float)
            )
            self._accept(status, "some rows")
        ids = np.arange(self._next_row, self._next_row + count)
        self._row_ids, self._next_row = np.concatenate([self._row_ids, ids]), self._next_row + count
        return ids

    def delete_rows(self, rows: Ints) -> None:
        at = np.searchsorted(self._row_ids, np.sort(rows))
        self._accept(self._highs.deleteRows(len(at), at.astype(np.int32)), "to delete rows")
        self._row_ids = np.delete(self._row_ids, at)

    def set_bounds(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        if count := len(columns):
            bounds = _filled(lower, count), _filled(upper, count)
            self._accept(self._highs.changeColsBounds(count, columns.astype(np.int32), *bounds), "some bounds")

    def set_costs(self, columns: Ints, cost: ArrayLike) -> None:
        if count := len(columns):
            self._accept(
                self._highs.changeColsCost(count, columns.astype(np.int32), _filled(cost, count)), "some costs"
            )

    def _run(self) -> object:
        """Run in slices of iterations, so that Ctrl-C is heard. Slices of time would make results vary."""
        highs = self._highs
        limit = max(500, 2_000_000_000 // (self.n_nonzeros + 10_000))
        while True:
            self._set({"simplex_iteration_limit": limit, "time_limit": highs.getRunTime() + self._deadline.check()})
            highs.run()
            status = highs.getModelStatus()
            if status not in (_MODEL.kIterationLimit, _MODEL.kTimeLimit):
                return status
            limit += limit // 10

    def solve(self) -> Status:
        """Raises `SolverStopped` on any other status. Any but "optimal" is believed only from a fresh start."""
        status = self._run()
        for tolerance in (10 * TOLERANCE, 100 * TOLERANCE):  # up to HiGHS's default, from the same basis
            if status == _MODEL.kUnknown:
                self._set({"primal_feasibility_tolerance": tolerance, "dual_feasibility_tolerance": tolerance})
                self._highs.setBasis(self._highs.getBasis())
                status = self._run()
                self._set(_OPTIONS)
        for options in _RETRIES:
            if status == _MODEL.kOptimal:
                break
            self._highs.clearSolver()
            self._set(options)
            status = self._run()
            self._set({"simplex_strategy": 1, **_OPTIONS})
            if status in _STATUS:
                break
        if status not in _STATUS:
            raise SolverStopped(f"HiGHS ended with status {self._highs.modelStatusToString(status)!r}")
        return _STATUS[status]

    def optimum(self) -> Optimum:
        solution = self._highs.getSolution()
        return Optimum(
            self._highs.getObjectiveValue(),
            np.array(solution.col_value),
            np.array(solution.col_dual),
            self._row_ids,
            np.array(solution.row_value),
            np.array(solution.row_dual),
        )
