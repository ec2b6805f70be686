"""The rows that the scenarios put into the master LP, and the scenario duals that each row stands for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.sparse import csr_array

from pp_reserve.arrays import Floats, Ints, entries, sparse
from pp_reserve.engine.lp import Lp
from pp_reserve.model.decisions import Decisions
from pp_reserve.model.program import Optimum

_VIOLATED = 1e-8  # of a row, scaled so that its largest entry is 1
NEGLIGIBLE = 1e-4  # beside the worst cut of a round: such a cut would cost more pivots than it saves rounds
_MOST_A_ROUND = 100  # of one period: the worst, for the same reason
_IDLE_ROUNDS = 3


@dataclass(frozen=True)
class Origin:
    """Row `row[i]` holds the dual `duals[source[i]]` of `item[i]`, with `weight[i]`. Source -1 is the dual 0.

    A row on cost uses up some of the item's probability; one on feasibility, a *ray*, does not.
    """

    row: Ints
    item: Ints
    source: Ints
    weight: Floats
    duals: csr_array
    rays: bool

    @cached_property
    def span(self) -> tuple[int, int]:
        """Its first row, and the one after its last. They were added together, so no other lies between."""
        return int(self.row.min()), int(self.row.max()) + 1


class Pool:
    def __init__(self, lp: Lp, decisions: Decisions) -> None:
        self._lp, self._decisions = lp, decisions
        self._origins: list[Origin] = []
        self._rows, self._rhs, self._idle = np.arange(0), np.zeros(0), np.arange(0)
        self._dropped_at, self.tolerance = -np.inf, _VIOLATED

    def _decided(self, optimum: Optimum) -> Floats:
        return np.where(self._decisions.free, optimum.value[self._decisions.columns], self._decisions.fixed)

    def most_missing(self, cost: Floats, columns: Ints, own: Floats, at: Floats, optimum: Optimum | None) -> Floats:
        """Of cuts  own · columns ≥ cost + gradient · (x − at).  Without a gradient, infinite unless x is `at`."""
        if optimum is None or np.abs(self._decided(optimum) - at).sum() > self.tolerance / 2:
            return np.full(len(cost), np.inf)
        return np.asarray(cost - (own * optimum.of(columns)).sum(axis=1))

    def missing(self, gradient: Floats, rhs: Floats, columns: Ints, own: Floats, optimum: Optimum | None) -> Floats:
        """By how much `optimum` breaks each of  own · columns − gradient · x ≥ rhs; infinite if there is none yet."""
        if optimum is None:
            return np.full(len(rhs), np.inf)
        return np.asarray(rhs + gradient @ self._decided(optimum) - (own * optimum.of(columns)).sum(axis=1))

    def add(
        self, gradient: Floats, rhs: Floats, columns: Ints, own: Floats, missing: Floats, worth: Floats, least: float
    ) -> tuple[Ints, Floats]:
        """Add the worst of those that are broken, if what is `missing`, at its `worth`, comes to the `least`.

        Returns each one's row, else -1, and the scale that it was divided by. `gradient` is overwritten.
        """
        decisions, row = self._decisions, np.full(len(rhs), -1)
        rhs = rhs + gradient @ decisions.fixed
        gradient[:, ~decisions.free] = 0
        largest = np.maximum(gradient.max(axis=1, initial=1e-3), -gradient.min(axis=1, initial=0))
        scale = np.maximum(largest, np.abs(own).max(axis=1, initial=0))
        rhs, width = rhs / scale, len(decisions.columns)
        broken = missing / scale > self.tolerance + 1e-13 * np.abs(rhs)
        broken &= worth * missing >= max(least, NEGLIGIBLE * (worth * missing)[broken].max(initial=0))
        if np.isfinite(missing).all():
            broken[np.argsort(-worth * missing * broken, kind="stable")[_MOST_A_ROUND:]] = False
        if not broken.any():
            return row, scale
        weights = np.hstack([gradient[broken], -own[broken]])
        weights /= -scale[broken, None]
        every = np.empty(weights.shape, dtype=np.int32)
        every[:, :width], every[:, width:] = decisions.columns, columns[broken]
        keep = (weights > 1e-12) | (weights < -1e-12)
        entries = np.count_nonzero(keep, axis=1), every[keep], weights[keep]
        row[broken] = self._lp.add_sparse_rows(rhs[broken], np.inf, *entries)
        self._rows, self._rhs = np.append(self._rows, row[broken]), np.append(self._rhs, rhs[broken])
        self._idle = np.append(self._idle, np.zeros(broken.sum(), dtype=np.int64))
        return row, scale

    def remember(self, row: Ints, item: Ints, source: Ints, weight: Floats, duals: csr_array, *, rays: bool) -> None:
        if (added := row >= 0).any():
            self._origins.append(Origin(row[added], item[added], source[added], weight[added], duals, rays))

    def drop_idle(self, optimum: Optimum) -> None:
        """Delete the rows that have been slack for some rounds; only after progress, so that nothing can cycle."""
        activity = np.append(optimum.activity, -np.inf)  # for the rows that have been added since
        slack = activity[np.searchsorted(optimum.row_ids, self._rows)] > self._rhs + 1e-6
        self._idle = np.where(slack, self._idle + 1, 0)
        drop = self._idle > _IDLE_ROUNDS
        progress = optimum.objective > self._dropped_at + 1e-9 * abs(optimum.objective)
        if progress and drop.sum() > max(20, len(drop) // 10):
            self._dropped_at = optimum.objective
            self._lp.delete_rows(self._rows[drop])
            self._rows, self._rhs, self._idle = self._rows[~drop], self._rhs[~drop], self._idle[~drop]
            first, end = np.searchsorted(self._rows, [origin.span for origin in self._origins]).T
            self._origins = list(compress(self._origins, end > first))

    def mixed(self, optimum: Optimum, items: int) -> tuple[csr_array, csr_array, Floats]:
        """By item: its rows' duals and its rows' rays, mixed by the master's multipliers; and the probability used."""
        multiplier = np.zeros(max((origin.span[1] for origin in self._origins), default=0))
        multiplier[self._rows] = np.maximum(optimum.dual(self._rows), 0) / self._decisions.hours
        used, nothing = np.zeros(items), (np.arange(0), np.arange(0), np.zeros(0))
        found: dict[bool, list[tuple[Ints, Ints, Floats]]] = {False: [nothing], True: [nothing]}
        for origin in self._origins:
            weight = origin.weight * multiplier[origin.row]
            if weight.any():
                on = np.flatnonzero((weight > 0) & (origin.source >= 0))
                at, constraint, dual = entries(origin.duals, origin.source[on])
                found[origin.rays].append((origin.item[on[at]], constraint, weight[on[at]] * dual))
                used += 0 if origin.rays else np.bincount(origin.item, weight, items)
        shape = items, self._decisions.market.n_constraints
        mixed = []
        for parts in found.values():
            item, constraint, dual = (np.concatenate(part) for part in zip(*parts, strict=True))
            mixed.append(sparse(item, constraint, dual, shape))
        return mixed[0], mixed[1], used
