"""The rows that the scenarios put into the master LP, and the scenario duals that each row stands for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from pp_reserve.arrays import Floats, Ints, sparse
from pp_reserve.engine.lp import Lp
from pp_reserve.model.decisions import Decisions
from pp_reserve.model.program import Optimum

_VIOLATED = 1e-8  # of a row, scaled so that its largest entry is 1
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


class Pool:
    def __init__(self, lp: Lp, decisions: Decisions) -> None:
        self._lp, self._decisions = lp, decisions
        self._origins: list[Origin] = []
        self._rows, self._rhs, self._idle = np.arange(0), np.zeros(0), np.arange(0)
        self._dropped_at = -np.inf

    def add(
        self, gradient: Floats, rhs: Floats, columns: Ints, own: Floats, optimum: Optimum | None
    ) -> tuple[Ints, Floats]:
        """Add those of  own · columns − gradient · x ≥ rhs  that `optimum` breaks; all, if there is none.

        Returns each one's row, else -1, and the scale that it was divided by.
        """
        decisions, free = self._decisions, self._decisions.free
        rhs = rhs + gradient @ decisions.fixed
        weights = np.hstack([-gradient[:, free], own])
        columns = np.hstack([np.tile(decisions.columns[free], (len(rhs), 1)), np.broadcast_to(columns, own.shape)])
        scale = np.maximum(np.abs(weights).max(axis=1, initial=0), 1e-3)
        weights, rhs = weights / scale[:, None], rhs / scale
        weights[np.abs(weights) < 1e-12] = 0
        missing = np.ones(len(rhs)) if optimum is None else rhs - (weights * optimum.of(columns)).sum(axis=1)
        broken = missing > _VIOLATED + 1e-13 * np.abs(rhs)
        row = np.full(len(rhs), -1)
        row[broken] = self._lp.add_rows(rhs[broken], np.inf, columns[broken], weights[broken])
        self._rows, self._rhs = np.append(self._rows, row[broken]), np.append(self._rhs, rhs[broken])
        self._idle = np.append(self._idle, np.zeros(broken.sum(), dtype=np.int64))
        return row, scale

    def remember(self, row: Ints, item: Ints, source: Ints, weight: Floats, duals: csr_array, *, rays: bool) -> None:
        if (added := row >= 0).any():
            self._origins.append(Origin(row[added], item[added], source[added], weight[added], duals, rays))

    def drop_idle(self, optimum: Optimum) -> None:
        """Delete the rows that have been slack for some rounds; only after progress, so that nothing can cycle."""
        slack = optimum.activity[np.searchsorted(optimum.row_ids, self._rows)] > self._rhs + 1e-6
        self._idle = np.where(slack, self._idle + 1, 0)
        drop = self._idle > _IDLE_ROUNDS
        progress = optimum.objective > self._dropped_at + 1e-9 * abs(optimum.objective)
        if progress and drop.sum() > max(20, len(drop) // 10):
            self._dropped_at = optimum.objective
            self._lp.delete_rows(self._rows[drop])
            self._rows, self._rhs, self._idle = self._rows[~drop], self._rhs[~drop], self._idle[~drop]
            self._origins = [origin for origin in self._origins if np.isin(origin.row, self._rows).any()]

    def mixed(self, optimum: Optimum, items: int) -> tuple[csr_array, csr_array, Floats]:
        """By item: its rows' duals and its rows' rays, mixed by the master's multipliers; and the probability used."""
        multiplier = np.zeros(1 + max((origin.row.max() for origin in self._origins), default=0))
        multiplier[self._rows] = np.maximum(optimum.dual(self._rows), 0) / self._decisions.hours
        mixed = {rays: csr_array((items, self._decisions.market.n_constraints)) for rays in (False, True)}
        used = np.zeros(items)
        for origin in self._origins:
            weight = origin.weight * multiplier[origin.row]
            if weight.any():
                on, shape = (weight > 0) & (origin.source >= 0), (items, origin.duals.shape[0])
                mixed[origin.rays] += sparse(origin.item[on], origin.source[on], weight[on], shape) @ origin.duals
                used += 0 if origin.rays else np.bincount(origin.item, weight, items)
        return mixed[False], mixed[True], used
