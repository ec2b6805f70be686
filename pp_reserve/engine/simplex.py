"""A dual simplex that solves many small re-dispatch LPs side by side, as array operations.

Each LP is   min cost·x   subject to   0 ≤ x ≤ upper,   |offset + A x| ≤ limit.

Only a handful of rows are tight at its optimum, so the basis is tiny; and since every variable has both bounds, any
basis is dual feasible and one pivot may flip a whole merit order (the long-step ratio test). A solver call for each
scenario would cost more in overhead than all of this does. What does not finish here goes to HiGHS.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Bools, Floats, Ints, Objects

FEASIBLE_MW = 1e-7  # a row or a bound may be missed by this much
_PIVOT = 1e-9  # smaller entries of the pivot row are not pivoted on
_TIE = 1e-9  # a reduced cost below this leaves its variable where it was

OPTIMAL, INFEASIBLE, STUCK = 0, 1, 2


@dataclass(frozen=True)
class Batch:
    """LP k has A = shared + mix[k] · own[k]. The last row and the last column are empty: index -1 means "none"."""

    shared: Floats  # rows × columns
    own: Floats  # LPs × q × columns
    mix: Floats  # LPs × rows × q
    offset: Floats
    limit: Floats
    cost: Floats
    upper: Floats

    def take(self, which: Ints | Bools) -> Batch:
        parts = self.own, self.mix, self.offset, self.limit, self.cost, self.upper
        return Batch(self.shared, *(part[which] for part in parts))

    def activity(self, x: Floats) -> Floats:
        own = np.einsum("kqa,ka->kq", self.own, x)
        return np.asarray(x @ self.shared.T + np.einsum("knq,kq->kn", self.mix, own) + self.offset)

    def combine(self, rows: Ints, weights: Floats) -> Floats:
        """The weighted sum of some rows of A."""
        k = np.arange(len(rows))[:, None]
        spread = np.zeros(self.limit.shape)
        spread[k, rows] = weights
        own = np.einsum("kr,krq->kq", weights, self.mix[k, rows])
        return np.asarray(spread @ self.shared + np.einsum("kq,kqa->ka", own, self.own))

    def block(self, rows: Ints, columns: Ints) -> Floats:
        k = np.arange(len(rows))[:, None]
        own = np.einsum("krq,kcq->krc", self.mix[k, rows], self.own[k, :, columns])
        return np.asarray(self.shared[rows[:, :, None], columns[:, None, :]] + own)


@dataclass
class Basis:
    """Slots that each hold a tight row, the side it is tight on, and a basic column; -1 in both if empty."""

    rows: Ints
    side: Floats
    columns: Ints
    at_upper: Objects  # by column; packed into bits while a basis is only stored

    def take(self, which: Ints | Bools) -> Basis:
        return Basis(self.rows[which], self.side[which], self.columns[which], self.at_upper[which])

    def widen(self, slots: int) -> None:
        if slots > self.rows.shape[1]:
            empty = np.full((len(self.rows), slots - self.rows.shape[1]), -1)
            self.rows, self.columns = np.hstack([self.rows, empty]), np.hstack([self.columns, empty])
            self.side = np.hstack([self.side, 0.0 * empty])

    def put(self, where: Ints, other: Basis) -> None:
        self.widen(other.rows.shape[1])
        other.widen(self.rows.shape[1])
        self.rows[where], self.side[where], self.columns[where] = other.rows, other.side, other.columns
        self.at_upper[where] = other.at_upper

    def packed(self) -> Basis:
        """The same with as few slots as will do."""
        order = np.argsort(self.rows == -1, axis=1, kind="stable")[:, : (self.rows != -1).sum(axis=1).max(initial=1)]
        k = np.arange(len(order))[:, None]
        return Basis(self.rows[k, order], self.side[k, order], self.columns[k, order], self.at_upper)


@dataclass
class Solved:
    """`dual` is by row: the cost's change as the row's bound rises. For an infeasible LP it is a ray instead, with
    largest entry 1, along which the dual objective rises by `shortfall`."""

    status: Ints
    x: Floats
    dual: Floats
    shortfall: Floats
    basis: Basis


def _inverse(batch: Batch, basis: Basis) -> tuple[Floats, Bools]:
    """The inverse of each basis matrix, with 1 on the diagonal of an empty slot; and where there is none."""
    matrix = batch.block(basis.rows, basis.columns)
    slot = np.arange(matrix.shape[1])
    matrix[:, slot, slot] += basis.rows == -1
    try:
        return np.linalg.inv(matrix), np.zeros(len(matrix), dtype=bool)
    except np.linalg.LinAlgError:
        singular = np.linalg.slogdet(matrix)[0] == 0
        matrix[singular] = np.eye(len(slot))
        return np.linalg.inv(matrix), singular


def _primal(batch: Batch, basis: Basis, inverse: Floats) -> tuple[Floats, Floats]:
    """The basic solution, and its rows' activity."""
    k = np.arange(len(inverse))[:, None]
    x = batch.upper * basis.at_upper
    x[k, basis.columns] = 0
    target = basis.side * np.where(basis.rows == -1, 0, batch.limit[k, basis.rows])
    x[k, basis.columns] = np.einsum("kcr,kr->kc", inverse, target - batch.activity(x)[k, basis.rows])
    return x, batch.activity(x)


def _ratio_test(
    batch: Batch, basis: Basis, reduced: Floats, pivot_row: Floats, blocked_at: Floats, violation: Floats
) -> tuple[Ints, Floats]:
    """Step along the dual, flipping each variable that is passed, until the violation is used up.

    Returns the entering column, -1 if the step is blocked or never ends; and the violation left in that case.
    """
    k = np.arange(len(reduced))
    direction = 1.0 - 2.0 * basis.at_upper
    push = pivot_row * direction
    push[k[:, None], basis.columns] = 0
    lp, column = np.nonzero(push > _PIVOT)
    push = push[lp, column]
    # The small addend breaks ties in favour of large pivots.
    step = (np.maximum(reduced[lp, column] * direction[lp, column], 0) + 1e-11) / push
    near = step < blocked_at[lp]
    lp, column, push, step = lp[near], column[near], push[near], step[near]

    count = np.bincount(lp, minlength=len(k))
    place = np.arange(len(lp)) - (np.cumsum(count) - count)[lp]
    steps = np.full((len(k), count.max() + 1), np.inf)
    relief, candidate = np.zeros(steps.shape), np.full(steps.shape, -1)
    steps[lp, place], relief[lp, place], candidate[lp, place] = step, push * batch.upper[lp, column], column
    order = np.argsort(steps, axis=1)
    left = violation[:, None] - np.cumsum(relief[k[:, None], order], axis=1)
    passed = np.minimum((left > 1e-3 * FEASIBLE_MW).sum(axis=1), count)
    lp, place = np.nonzero(np.arange(steps.shape[1]) < passed[:, None])
    basis.at_upper[lp, candidate[lp, order[lp, place]]] ^= True
    return candidate[k, order[k, passed]], left[:, -1]


def solve(batch: Batch, basis: Basis) -> Solved:
    """Solve each LP from its basis."""
    count = len(batch.cost)
    status, ids = np.full(count, STUCK), np.arange(count)
    solved = Solved(status, np.zeros(batch.cost.shape), np.zeros(batch.limit.shape), np.zeros(count), basis.take(ids))
    basis = basis.take(ids)

    for iteration in range(batch.limit.shape[1] * 4 + 200):
        k = np.arange(len(ids))
        kk = k[:, None]
        inverse, singular = _inverse(batch, basis)
        dual = np.einsum("kc,kcr->kr", batch.cost[kk, basis.columns], inverse)
        reduced = batch.cost - batch.combine(basis.rows, dual)
        if iteration == 0:
            basis.at_upper = np.where(np.abs(reduced) > _TIE, reduced < 0, basis.at_upper)
        x, activity = _primal(batch, basis, inverse)

        # What leaves is the worst broken row, or the basic variable that is furthest out of its bounds.
        over = np.abs(activity) - batch.limit
        over[kk, basis.rows] = -np.inf
        row = over.argmax(axis=1)
        basic = x[kk, basis.columns]
        outside = np.maximum(-basic, basic - batch.upper[kk, basis.columns])
        allowed = np.maximum(FEASIBLE_MW / (1 + np.abs(batch.cost[kk, basis.columns]) / 100), 2e-10)  # dear: less
        score = np.where(outside > allowed, outside / np.linalg.norm(inverse, axis=2), 0)
        slot = score.argmax(axis=1)
        row_over = np.where(over[k, row] > FEASIBLE_MW, over[k, row], 0)
        by_row = row_over > score[k, slot]
        done = ~by_row & (score[k, slot] == 0)

        if done.any() or singular.any():
            good = done & ~singular
            good[good] = _proven(batch, basis, np.flatnonzero(good), reduced, dual, activity)
            status[ids[good]], solved.x[ids[good]] = OPTIMAL, x[good]
            solved.dual[ids[good, None], basis.rows[good]] = dual[good]
            solved.basis.put(ids[good], basis.take(good))
            go = ~(done | singular)
            if not go.any():
                break
            batch, basis, ids = batch.take(go), basis.take(go), ids[go]
            inverse, dual, reduced, activity = inverse[go], dual[go], reduced[go], activity[go]
            row, slot, by_row, row_over, basic, outside = (a[go] for a in (row, slot, by_row, row_over, basic, outside))
            k = np.arange(len(ids))
            kk = k[:, None]

        # The dual's direction, `ray`, keeps the reduced costs of the other basic variables at 0.
        violation = np.where(by_row, row_over, outside[k, slot])
        too_high = np.where(by_row, activity[k, row], basic[k, slot]) > 0
        sign = np.where(too_high, 1.0, -1.0)
        ray = np.where(by_row[:, None], batch.block(row[:, None], basis.columns)[:, 0], 0)
        ray[k[~by_row], slot[~by_row]] = 1
        ray = sign[:, None] * np.einsum("kc,kcr->kr", ray, inverse)
        if (by_row & (basis.rows != -1).all(axis=1)).any():
            basis.widen(basis.rows.shape[1] + 1)
            ray, dual = (np.hstack([a, np.zeros((len(k), 1))]) for a in (ray, dual))
        slot = np.where(by_row, (basis.rows == -1).argmax(axis=1), slot)
        new = k[by_row], slot[by_row]
        basis.rows[new], basis.side[new], ray[new] = row[by_row], sign[by_row], -sign[by_row]
        norm = np.abs(ray).max(axis=1)
        ray, violation = ray / norm[:, None], violation / norm

        # A tight inequality blocks the step where its dual would change sign; it is then released.
        towards_zero = np.where(batch.limit[kk, basis.rows] > 0, ray * basis.side, 0)
        blocking = (np.maximum(-dual * basis.side, 0) + 1e-11) / np.maximum(towards_zero, _PIVOT)
        blocking[towards_zero <= _PIVOT] = np.inf
        released = blocking.argmin(axis=1)
        blocked_at = blocking[k, released]
        entering, left = _ratio_test(batch, basis, reduced, batch.combine(basis.rows, ray), blocked_at, violation)

        endless = (entering == -1) & np.isinf(blocked_at)
        if endless.any():
            status[ids[endless]] = np.where(left[endless] > FEASIBLE_MW, INFEASIBLE, STUCK)
            solved.shortfall[ids[endless]] = left[endless]
            solved.dual[ids[endless, None], basis.rows[endless]] = ray[endless]
            last = basis.take(endless)  # without the row that could not enter, it is a good start for next time
            last.rows[last.columns == -1], last.side[last.columns == -1] = -1, 0
            solved.basis.put(ids[endless], last)
        basis.at_upper[k, basis.columns[k, slot]] = too_high
        basis.columns[k, slot] = entering
        release = entering == -1
        moved, freed = (k[release], released[release]), (k[release], slot[release])
        basis.rows[moved], basis.side[moved] = basis.rows[freed], basis.side[freed]
        basis.rows[freed], basis.side[freed] = -1, 0
        if endless.any():
            if endless.all():
                break
            batch, basis, ids = batch.take(~endless), basis.take(~endless), ids[~endless]
    solved.dual[:, -1] = 0
    return solved


def _proven(batch: Batch, basis: Basis, which: Ints, reduced: Floats, dual: Floats, activity: Floats) -> Bools:
    """Whether rounding has left these primal feasible solutions optimal: tight rows tight, and no duality gap."""
    k, rows, side = which[:, None], basis.rows[which], basis.side[which]
    limit = np.where(rows == -1, 0, batch.limit[k, rows])
    tight = (np.abs(activity[k, rows] - side * limit) <= FEASIBLE_MW).all(axis=1)
    signed = ((dual[which] * side <= 1e-7) | (limit == 0)).all(axis=1)
    wrong_way = np.where(basis.at_upper[which], reduced[which], -reduced[which])
    return np.asarray(tight & signed & ((wrong_way <= 1e-7) | (batch.upper[which] == 0)).all(axis=1))
