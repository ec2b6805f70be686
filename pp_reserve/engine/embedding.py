"""Scenarios written into the master LP itself, where their cuts would go on for many rounds.

A cut describes a scenario at one schedule only. Where many units can stand in for each other, the master finds a new
way around the cuts in each round. With the scenario's actions as columns, and its limits as rows, it cannot.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Floats, Ints, sparse
from pp_reserve.engine.lp import Lp
from pp_reserve.engine.pool import Pool
from pp_reserve.engine.recourse import Recourse
from pp_reserve.market.market import Schedule
from pp_reserve.market.ports import WORKING
from pp_reserve.market.reserves import DOWN
from pp_reserve.model.decisions import Decisions
from pp_reserve.model.program import Optimum

_ROWS_A_ROUND = 30  # for each scenario


@dataclass(frozen=True)
class Block:
    """One scenario, whose cost is  constant + gradient · x + cost · columns."""

    columns: Ints  # by action; -1 where it has no room
    cost: Floats
    constant: float
    gradient: Floats


class Embedding:
    def __init__(self, lp: Lp, master: Decisions, recourse: Recourse, pool: Pool) -> None:
        self._master, self._recourse, self._pool, market = master, recourse, pool, master.market
        self._lp = lp
        self.blocks: dict[int, Block] = {}
        # Rooms are taken with no output and with links at their least, so that x and the actions carry all the rest.
        self._widest = Schedule(np.zeros(len(market.units)), master.cap, market.links.least)

    def embed(self, k: int, support: Ints) -> None:
        """Columns for scenario k, with  up ≤ rU,  down ≤ rD;  and rows for the constraints in `support`."""
        master, market, actions = self._master, self._master.market, self._recourse.actions
        ks, n = np.array([k]), len(market.units)
        room = actions.room(ks, self._widest)
        upper = room.upper[0]
        columns = np.full(len(actions), -1)
        columns[upper > 0] = self._lp.add_columns(np.zeros(np.count_nonzero(upper)), 0, upper[upper > 0])
        of_unit = np.flatnonzero((actions.port < n) & (upper > 0))
        held = master.columns[np.where(actions.sign[of_unit] > 0, n, 2 * n) + actions.port[of_unit]]
        pairs = np.column_stack([columns[of_unit], held])
        self._lp.add_rows(-np.inf, 0, pairs, np.tile([1.0, -1.0], (len(pairs), 1)))
        gradient = np.zeros(len(master.columns))
        gradient[:n] = -market.reserve.redispatch_in(ks)[DOWN, 0] * (market.status(ks)[0, :n] != WORKING)
        self.blocks[k] = Block(columns, room.cost[0] * (upper > 0), float(room.fixed_cost[0]), gradient)
        self._add_rows(k, None, support)

    def add_broken_rows(self, optimum: Optimum) -> None:
        for k in self.blocks:
            self._add_rows(k, optimum, np.arange(0))

    def _add_rows(self, k: int, optimum: Optimum | None, support: Ints) -> None:
        """Each side of a limit is a ray whose dual is ±1 at that one constraint."""
        master, recourse, market, block = self._master, self._recourse, self._master.market, self.blocks[k]
        ks, ports, n, actions = np.array([k]), market.ports, len(market.units), recourse.actions
        rows, working = recourse.watch.rows(ks), market.status(ks)[0, :n] == WORKING
        port, sign = np.append(actions.port, np.arange(n)), np.append(actions.sign, working)
        batch, _ = recourse.batch(actions.room(ks, self._widest), recourse.watch.shared, rows, port, sign)
        limit, constraint, n_islands = rows.limit[0], rows.constraint[0], market.grid.n_islands
        if optimum is None:
            row = np.flatnonzero(np.isfinite(limit) & ((limit == 0) | np.isin(constraint, support)))
            row, side = np.tile(row, 2), np.repeat([1.0, -1.0], len(row))
        else:
            values = np.append(optimum.of(block.columns), master.values(optimum)[:n])
            activity = batch.activity(values[None])[0]
            row = np.argsort(limit - np.abs(activity), kind="stable")[:_ROWS_A_ROUND]
            row = row[np.abs(activity[row]) > limit[row] + 1e-7]
            side = np.sign(activity[row])
        if not len(row):
            return

        matrix, offset = batch.shared[row] + batch.mix[0, row] @ batch.own[0], batch.offset[0, row]
        gradient = np.zeros((len(row), len(master.columns)))
        gradient[:, :n] = matrix[:, len(actions) :]
        # As in the cuts, the base case's balance is taken off a scenario's.
        balance = np.zeros((len(row), ports.size))
        balance[row < n_islands] = ports.balance[row[row < n_islands]]
        gradient[:, :n] -= balance[:, ports.units]
        gradient[:, 3 * n : master.short.start] -= balance[:, ports.links]
        gradient[np.flatnonzero(row < n_islands), master.short.start + row[row < n_islands]] = -1
        offset = offset - balance @ market.base_ports(master.schedule(np.zeros(len(master.columns))))
        own = -side[:, None] * matrix[:, : len(actions)]
        added, scale, _ = self._pool.add(
            side[:, None] * gradient, side * offset - limit[row], block.columns, own, optimum
        )
        each = np.arange(len(row))
        rays = sparse(each, constraint[row], -side, (len(row), market.n_constraints))
        self._pool.remember(added, np.full(len(row), k), each, 1 / scale, rays, rays=True)
