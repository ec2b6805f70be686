"""One scenario's LP as a dense matrix, and on HiGHS, for those that the small simplex does not finish."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_reserve.arrays import Floats, Ints
from pp_reserve.engine.basis import COLUMNS, OWN, ROWS, SHARED, Small
from pp_reserve.engine.effort import Deadline
from pp_reserve.engine.lp import Lp
from pp_reserve.engine.members import MOST_CAP
from pp_reserve.engine.simplex import FEASIBLE_MW, INFEASIBLE, OPTIMAL
from pp_reserve.engine.tasks import CONSTRAINT, Answers, Watched
from pp_reserve.errors import SolverStopped


@dataclass(frozen=True)
class Dense:
    """Only the rows that have a limit. `factors` and `own_factors` are by port, in the watch's order."""

    factors: Floats
    offset: Floats
    limit: Floats
    constraint: Ints
    own_factors: Floats
    own_flow: Floats
    action: Ints
    port: Ints
    sign: Floats
    cost: Floats
    upper: Floats
    fixed_cost: float
    cap: float
    n_islands: int

    @staticmethod
    def of(lp: Small, watched: Watched, own: Ints, fixed_cost: float, cap: float) -> Dense:
        n_rows, n_own, n = lp.size[[ROWS, OWN, COLUMNS]]
        rows, own_factors = np.flatnonzero(np.isfinite(lp.limit[:n_rows])), lp.own_rows[lp.own_at[:n_own]]
        mix, shared = lp.mix[:n_own, rows].T, rows[rows < lp.size[SHARED]]
        factors = mix @ own_factors
        factors[: len(shared)] += lp.shared[shared]
        branch = np.append(watched.branch, own[:n_own])[rows]
        constraint = np.where(branch >= 0, watched.n_islands + branch, rows)
        offset, own_flow = lp.intact[rows] + mix @ lp.own_flow[:n_own], lp.own_flow[:n_own]
        by_column: tuple[Any, Any, Any, Any, Any] = lp.action[:n], lp.port[:n], lp.sign[:n], lp.cost[:n], lp.upper[:n]
        by_row = factors, offset, lp.limit[rows], constraint
        return Dense(*by_row, own_factors, own_flow, *by_column, fixed_cost, cap, watched.n_islands)


def _elastic(
    dense: Dense, cost: Floats, penalty: Floats, allowed: Floats, deadline: Deadline
) -> tuple[Floats, Floats, Floats]:
    """With other costs; each row may exceed its limit by `allowed`, at `penalty`. Returns x, excess and duals."""
    lp = Lp(deadline)
    x = lp.add_columns(cost, 0, dense.upper)
    rows = lp.add_rows(
        -dense.limit - dense.offset, dense.limit - dense.offset, x, dense.factors[:, dense.port] * dense.sign
    )
    slack = np.array([lp.add_columns(penalty, 0, allowed, rows, sign) for sign in (1, -1)])
    if (status := lp.solve()) != "optimal":
        raise SolverStopped(f"HiGHS found a scenario's re-dispatch {status}, against an earlier answer")
    optimum = lp.optimum()
    return optimum.value[x], np.maximum(optimum.value[slack].sum(axis=0), 0), optimum.dual(rows)


def solve(dense: Dense, deadline: Deadline, prices: Floats) -> Answers:
    """First the least excess over the limits that hold, then the least cost. Fills in `prices` as the kernel does."""
    soft, none = (dense.limit > 0) & (dense.cap < np.inf), np.zeros(len(dense.limit))
    x, excess, dual = _elastic(dense, 0 * dense.cost, 1.0 * ~soft, none + np.inf, deadline)
    shortfall, cost = float(excess[~soft].sum()), float(np.minimum(dense.cost, 0) @ dense.upper)
    if shortfall <= FEASIBLE_MW:
        cap = min(dense.cap, MOST_CAP)
        # A schedule often lies on the very edge of what a scenario survives. With no more room than HiGHS's own
        # tolerance, such an LP has duals of 1e12, and ends without a status.
        allowed, shortfall = np.where(soft, np.inf, excess + FEASIBLE_MW), 0.0
        x, excess, dual = _elastic(dense, dense.cost, cap * soft, allowed, deadline)
        scale = cap / dense.cap if (excess[soft] > 0).any() else 1.0
        if scale < 1:
            x, excess, dual = _elastic(dense, scale * dense.cost, cap * soft, allowed, deadline)
        cost, dual = float(dense.cost @ x + cap / scale * excess[soft].sum()), dual / scale

    n_units = len(prices) - dense.n_islands
    prices[:n_units], prices[n_units:] = dual @ dense.factors[:, :n_units], dual[: dense.n_islands]
    rows, moved = np.flatnonzero(dual), np.flatnonzero(x * (shortfall == 0))
    entries = np.tile([0, 0, -1, 0], (len(rows), 1))  # duals, but no basis to start from
    entries[:, CONSTRAINT] = dense.constraint[rows]
    own_flow = dense.own_flow + dense.own_factors[:, dense.port] @ (dense.sign * x)
    return Answers(
        status=np.array([INFEASIBLE if shortfall else OPTIMAL]),
        cost=np.array([dense.fixed_cost + cost]),
        shortfall=np.array([shortfall]),
        own_flow=own_flow[None],
        entry_end=np.array([len(rows)]),
        entries=entries,
        values=np.column_stack([dual, excess * soft])[rows],
        move_end=np.array([len(moved)]),
        move_port=dense.port[moved],
        move=(dense.sign * x)[moved],
    )
