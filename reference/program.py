"""One sparse LP or MILP, built in blocks and solved by HiGHS."""

import time
from types import SimpleNamespace

import highspy
import numpy as np
from scipy.sparse import csc_array

INF = np.inf


class Program:
    def __init__(self):
        self.columns, self.rows, self.entries = [], [], []
        self.n_columns = self.n_rows = 0
        self.constant = 0.0
        self.hours = 1.0  # what the costs that are added now are multiplied by
        self.whole, self.squares = [], []

    def add_constant(self, cost):
        self.constant += self.hours * cost

    def add_squares(self, columns, weight):
        """A cost of weight × column², which `solve` meets by tangents."""
        self.squares.append((columns, self.add_columns(len(columns), weight, 0, INF), self.hours * weight))

    def add_columns(self, count, cost, lower, upper):
        figures = self.hours * cost, lower, upper
        self.columns.append(np.array([np.broadcast_to(a, count) for a in figures], dtype=float))
        self.n_columns += count
        return np.arange(self.n_columns - count, self.n_columns)

    def add_rows(self, count, lower, upper, *terms):
        self.rows.append(np.array([np.broadcast_to(a, count) for a in (lower, upper)], dtype=float))
        self.n_rows += count
        rows = np.arange(self.n_rows - count, self.n_rows)
        for columns, weight in terms:
            self.put(rows, columns, weight)
        return rows

    def put(self, rows, columns, weight):
        self.entries.append([np.ravel(a) for a in np.broadcast_arrays(rows, columns, weight)])

    def load(self):
        row, column, weight = (np.concatenate(part) for part in zip(*self.entries, strict=True))
        matrix = csc_array((weight, (row.astype(int), column.astype(int))), shape=(self.n_rows, self.n_columns))
        lp = highspy.HighsLp()
        lp.num_col_, lp.num_row_, lp.offset_ = self.n_columns, self.n_rows, self.constant
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = np.hstack(self.columns)
        lp.row_lower_, lp.row_upper_ = np.hstack(self.rows)
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.passModel(lp)
        if self.whole:
            highs.setOptionValue("mip_rel_gap", 1e-9)
            highs.setOptionValue("mip_feasibility_tolerance", 1e-8)
            highs.changeColsIntegrality(len(self.whole), np.array(self.whole), np.ones(len(self.whole), dtype=np.uint8))
        else:
            highs.setOptionValue("solver", "simplex")
        return highs

    def solve(self, held=()):
        """The optimum, or None if there is none. `held` lists (column, value)."""
        highs = self.load()
        for column, at in held:
            highs.changeColBounds(int(column), at - 1e-9, at + 1e-9)
        root, square, weight = (np.concatenate(part) for part in zip(*self.squares, strict=True))
        second_opinions = [("presolve", "off")] + [("solver", "ipm")] * (not self.whole)
        started = time.perf_counter()
        for _ in range(200):
            highs.run()
            for option in second_opinions:  # on anything but an optimum
                if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                    highs.clearSolver()
                    highs.setOptionValue(*option)
                    highs.run()
                    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
                        break
            if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
                return None
            assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
            solution, cost = highs.getSolution(), highs.getObjectiveValue()
            x = np.array(solution.col_value)
            missing = weight * (x[root] ** 2 - x[square])
            if missing.sum() < 1e-9 * abs(cost) + 1e-6:
                dual = np.full(self.n_rows, np.nan) if self.whole else np.array(solution.row_dual)
                seconds = time.perf_counter() - started
                return SimpleNamespace(cost=cost + missing.sum(), x=x, dual=dual, solver_s=seconds)
            for j in np.flatnonzero(missing > 0):
                at = x[root[j]]
                highs.addRow(-(at**2), INF, 2, np.array([square[j], root[j]]), np.array([1, -2 * at]))
        raise AssertionError("the tangents did not converge")
