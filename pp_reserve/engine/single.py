"""One LP of a batch on HiGHS, for those that the side-by-side simplex does not finish."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.engine.effort import Deadline
from pp_reserve.engine.lp import Lp
from pp_reserve.engine.simplex import FEASIBLE_MW, INFEASIBLE, OPTIMAL, Batch, Solved
from pp_reserve.errors import SolverStopped


@dataclass(frozen=True)
class _Answer:
    objective: float
    x: Floats
    excess: Floats  # by row: how far beyond its limit
    dual: Floats


def _solve_elastic(batch: Batch, k: int, cost: Floats, penalty: Floats, allowed: Floats, deadline: Deadline) -> _Answer:
    """LP k with other costs, in which each row may exceed its limit by `allowed`, at `penalty` for each MW."""
    rows = np.flatnonzero(np.isfinite(batch.limit[k]))
    matrix = batch.shared[rows] + batch.mix[k, rows] @ batch.own[k]
    lp = Lp(deadline)
    x = lp.add_columns(cost, 0, batch.upper[k])
    limit, offset = batch.limit[k, rows], batch.offset[k, rows]
    row_ids = lp.add_rows(-limit - offset, limit - offset, x, matrix)
    slack = [lp.add_columns(penalty[rows], 0, allowed[rows], row_ids, sign) for sign in (1, -1)]
    if (status := lp.solve()) != "optimal":
        raise SolverStopped(f"HiGHS found a scenario's re-dispatch {status}, against an earlier answer")
    optimum = lp.optimum()
    excess, dual = np.zeros((2, batch.limit.shape[1]))
    excess[rows], dual[rows] = optimum.value[slack[0]] + optimum.value[slack[1]], optimum.row_dual
    return _Answer(optimum.objective, optimum.value[x], excess, dual)


def finish(batch: Batch, k: int, solved: Solved, deadline: Deadline) -> None:
    """Settle LP k and write the answer into `solved`: first the least excess over the limits, then the least cost."""
    ones = np.ones(batch.limit.shape[1])
    nearest = _solve_elastic(batch, k, np.zeros(batch.cost.shape[1]), ones, ones * np.inf, deadline)
    if nearest.objective > FEASIBLE_MW:
        solved.status[k], solved.dual[k], solved.shortfall[k] = INFEASIBLE, nearest.dual, nearest.objective
    else:
        best = _solve_elastic(batch, k, batch.cost[k], 0 * ones, np.maximum(nearest.excess, 0) + 1e-9, deadline)
        solved.status[k], solved.dual[k], solved.x[k] = OPTIMAL, best.dual, best.x
