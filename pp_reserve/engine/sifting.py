"""A large master LP, of which HiGHS sees only the part that matters at the moment.

Cuts and limits are dense in the units, and HiGHS's time goes into factorising them. But most cuts are slack, and most
units sit at a limit and hold no reserve. So rows and columns come in only as they are broken or would pay.
"""

from __future__ import annotations

import highspy
import numpy as np
from scipy.sparse import csr_array, vstack

from pp_reserve.arrays import Bools, Floats, Ints, entries
from pp_reserve.engine.effort import Deadline
from pp_reserve.engine.lp import TOLERANCE, Lp, Status
from pp_reserve.model.program import Optimum

_WIDE = 30  # entries; a row with more is wide, and a bounded column that has been in as many such rows may be left out
_REST = 2  # solves for which a row or column stays in after it last mattered
_NARROW_REST = 6  # the same for a row that costs little
_MANY_ROWS = 8000  # of so many new rows, the narrow ones wait until they are broken
_NEW_COLUMNS = 100  # that may come in at once, or half as many as are in
_STATUS = np.array([getattr(highspy.HighsBasisStatus, name) for name in ("kLower", "kUpper", "kBasic")], dtype=object)
_LOWER, _UPPER, _BASIC = range(3)
_PRIMAL_STEPS = 500
_DUAL, _PRIMAL = 1, 4  # HiGHS's simplex strategies


class SiftedLp(Lp):
    """Each solve ends at an optimum of the whole LP: no row that is left out is broken, and no column would pay."""

    def __init__(self, deadline: Deadline) -> None:
        super().__init__(deadline)
        self._matrix, self._row_bounds = csr_array((0, 0)), np.zeros((2, 0))
        self._crowded: Floats = np.zeros(0)  # by column: the wide rows that it has been in
        # By row and by column: its place in the last basis, and the solves since it mattered.
        self._row_state, self._column_state = np.zeros((2, 2, 0), dtype=np.int64)
        self._tight: Bools = np.zeros(0, dtype=bool)  # by row, at the last solution
        self._gone: list[Ints] = []
        self._optimum: Optimum

    @property
    def n_nonzeros(self) -> int:
        self._pass_on()
        return int(self._matrix.nnz)

    @property
    def n_rows(self) -> int:
        return super().n_rows - sum(map(len, self._gone))

    def delete_rows(self, rows: Ints) -> None:
        self._gone.append(rows)

    def set_bounds(self, columns: Ints, lower: Floats | float, upper: Floats | float) -> None:  # type: ignore[override]
        self._columns[1, columns], self._columns[2, columns] = lower, upper

    def set_costs(self, columns: Ints, cost: Floats | float) -> None:  # type: ignore[override]
        self._columns[0, columns] = cost

    def _pass_on(self) -> None:
        if self._gone:
            keep, self._gone = ~np.isin(self._row_ids, np.concatenate(self._gone)), []
            self._matrix, self._row_ids = self._matrix[keep], self._row_ids[keep]
            self._row_bounds, self._row_state = self._row_bounds[:, keep], self._row_state[:, keep]
            self._tight = self._tight[keep]
        if (new := self._take_new()) is None:
            return
        n_columns = self.n_columns - len(self._crowded)
        self._matrix.resize(self._matrix.shape[0], self.n_columns)
        if new.in_old_rows.nnz:
            self._matrix = self._matrix + new.in_old_rows
        self._matrix = vstack([self._matrix, new.rows], format="csr")
        self._row_bounds = np.hstack([self._row_bounds, new.bounds])
        length = np.diff(new.rows.indptr)
        rest = np.where(
            (length > _WIDE) | (new.bounds[0] == new.bounds[1]) | (len(length) < _MANY_ROWS), 0, _NARROW_REST
        )
        self._row_state = np.hstack([self._row_state, [np.full(len(rest), _BASIC), rest]])
        self._tight = np.append(self._tight, new.bounds[0] == new.bounds[1])
        self._column_state = np.hstack([self._column_state, np.tile([[_LOWER], [0]], n_columns)])
        crowded = np.bincount(new.rows.indices[np.repeat(length > _WIDE, length)], minlength=self.n_columns)
        self._crowded = np.append(self._crowded, np.zeros(n_columns)) + crowded

    def _resting(self) -> Floats:
        """The bound at which each column rests, if it is not basic."""
        _, lower, upper = self._columns[:, : self.n_columns]
        return np.where(self._column_state[0] == _UPPER, upper, lower)

    def _load(self, rows: Ints, columns: Ints, fixed: Floats) -> None:
        whole, basis = self._matrix[rows], highspy.HighsBasis()
        part = whole[:, columns].tocsc()
        shape, constant = (len(columns), len(rows), part.nnz), float(self.cost @ fixed)
        bounds = *self._columns[:, columns], *(self._row_bounds[:, rows] - whole @ fixed)
        matrix = part.indptr.astype(np.int32), part.indices.astype(np.int32), part.data
        formats = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)
        status = self._highs.passModel(*shape, *formats, constant, *bounds, *matrix, np.zeros(len(columns), np.int32))
        self._accept(status, "the LP")
        states = self._column_state[0, columns], self._row_state[0, rows]
        basis.col_status, basis.row_status = (_STATUS[state].tolist() for state in states)
        basis.alien = sum(int((state == _BASIC).sum()) for state in states) != len(rows)
        self._accept(self._highs.setBasis(basis), "a basis")

    def _note_basis(self, rows: Ints, columns: Ints, value: Floats, activity: Floats) -> None:
        lower, upper = self._columns[1:, columns]
        self._column_state[0, columns] = np.abs(value[columns] - upper) < np.abs(value[columns] - lower)
        lower, upper = self._row_bounds[:, rows]
        self._row_state[0, rows] = np.abs(activity[rows] - upper) < np.abs(activity[rows] - lower)
        basic = np.asarray(self._highs.getBasicVariables()[1])
        self._column_state[0, columns[basic[basic >= 0]]] = self._row_state[0, rows[-1 - basic[basic < 0]]] = _BASIC

    def _price(
        self, cost: Floats, dual: Floats, idle_rows: Bools, out: Bools, activity: Floats
    ) -> tuple[Floats, Floats]:
        """The reduced costs, and what each column that is left `out` would gain for a unit of its move.

        A row with none but such columns can stop one of them, as a unit at its maximum can hold no upward reserve.
        That row is then given the dual which this takes, in `dual` itself.
        """
        way = np.where(self._column_state[0] == _UPPER, -1.0, 1.0)
        way *= out & (self._columns[2, : self.n_columns] > self._columns[1, : self.n_columns])
        used = np.flatnonzero(dual)
        reduced = cost - dual[used] @ self._matrix[used]
        side = np.abs(activity - self._row_bounds[1]) <= TOLERANCE
        side = 1.0 * side - (np.abs(activity - self._row_bounds[0]) <= TOLERANCE)
        tight = np.flatnonzero(idle_rows & (side != 0))
        at, column, weight = entries(self._matrix, tight)
        stopped = np.flatnonzero((way[column] * reduced[column] < 0) & (way[column] * weight * side[tight[at]] > 0))
        for once in (column, at):
            stopped = stopped[np.unique(once[stopped], return_index=True)[1]]
        dual[tight[at[stopped]]] = reduced[column[stopped]] / weight[stopped]
        before, reduced = -way * reduced, reduced - np.bincount(column, weight * dual[tight[at]], self.n_columns)
        gain = -way * reduced
        # Where the row's other columns would now pay, the one that it stopped has to come along.
        most = np.zeros(len(tight))
        np.maximum.at(most, at, gain[column])
        gain[column[stopped]] = np.minimum(most[at[stopped]], before[column[stopped]])
        return reduced, gain

    def solve(self) -> Status:
        self._pass_on()
        wide = np.diff(self._matrix.indptr) > _WIDE
        narrow, (row_place, row_rest), (column_place, column_rest) = (
            self._matrix[~wide],
            self._row_state,
            self._column_state,
        )
        narrow.data = np.abs(narrow.data)
        wanted = (row_place != _BASIC) | (row_rest < np.where(wide, _REST, _NARROW_REST))
        dense = (self._crowded > _WIDE) & np.isfinite(self._columns[1:, : self.n_columns]).all(axis=0)
        out = dense & (column_place != _BASIC) & (column_rest >= _REST)
        feasible = False
        while True:
            idle = ~wide
            idle[~wide] = narrow @ (1.0 * ~out) == 0
            inside = wanted | (self._tight & ~wide & ~idle)
            rows, columns, fixed = np.flatnonzero(inside), np.flatnonzero(~out), np.where(out, self._resting(), 0)
            dual = np.zeros(len(wide))
            self._load(rows, columns, fixed)
            if feasible:  # then the primal simplex goes on from the basis, but it may stall
                self._set({"simplex_strategy": _PRIMAL, "simplex_iteration_limit": _PRIMAL_STEPS})
                self._highs.run()
                self._set({"simplex_strategy": _DUAL})
            status = self._solve_loaded(trust_infeasible=bool(out.any()))
            if status == "optimal":
                solution, value = self._highs.getSolution(), fixed
                value[columns], dual[rows] = solution.col_value, solution.row_dual
                activity = self._matrix @ value
                self._tight = (np.abs(activity - self._row_bounds) <= TOLERANCE).any(axis=0)
                self._note_basis(rows, columns, value, activity)
                reduced, gain = self._price(self.cost, dual, idle & ~inside, out, activity)
                broken = ~inside & (
                    np.maximum(self._row_bounds[0] - activity, activity - self._row_bounds[1]) > TOLERANCE
                )
            elif status == "infeasible" and out.any():
                (_, has_ray, ray), activity = self._highs.getDualRay(), self._matrix @ fixed
                dual[rows] = np.asarray(ray) / max(np.abs(ray).max(), 1e-300) if has_ray else 0
                gain, broken = self._price(0 * self.cost, dual, idle & ~inside, out, activity)[1], np.zeros_like(wide)
                if gain.max() <= TOLERANCE:  # the verdict on the whole LP is HiGHS's alone
                    out[:] = False
                    continue
            elif status == "unbounded" and not inside.all():
                gain, broken = np.zeros(self.n_columns), ~inside
            else:
                return status
            paying = np.flatnonzero(gain > TOLERANCE)
            if not len(paying) and not broken.any():
                break
            most = max(_NEW_COLUMNS, int((dense & ~out).sum()) // 2)
            paying = paying[:0] if broken.any() else paying  # rows come first
            feasible = status == "optimal" and len(paying) > 0
            out[paying[np.argsort(-gain[paying], kind="stable")[:most]]] = False
            wanted |= broken | (row_place != _BASIC)

        row_rest[:] = np.where(row_place != _BASIC, 0, row_rest + 1)
        column_rest[:] = np.where(column_place == _BASIC, 0, column_rest + 1)
        objective = float(self.cost @ value) + self.constant
        self._optimum = Optimum(objective, value, reduced, self._row_ids, activity, dual)
        return "optimal"

    def optimum(self) -> Optimum:
        return self._optimum
