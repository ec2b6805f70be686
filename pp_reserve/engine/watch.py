"""The branches whose limits have been broken so far, and the rows that the scenarios' LPs have for them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Bools, Floats, Ints, chunks
from pp_reserve.grid.topology import Outages
from pp_reserve.market.market import Market

_CACHE_BYTES = 64_000_000  # for the shift factors of failed branches; those that do not fit are solved for again


@dataclass(frozen=True)
class ScenarioRows:
    """A scenario's rows are each island's balance, each watched branch, and from the end: none, then its own branches.

    With f the values of the shared rows in the intact grid, and f_own the flows that its own (failed) branches would
    have there, their values are f + mix · f_own. Rows keep their index, counted from either end, as the watch grows.
    """

    out: Outages
    mix: Floats
    limit: Floats
    constraint: Ints  # each row's position among the market's duals

    def values(self, shared: Floats, own: Floats) -> Floats:
        values = np.einsum("knq,kq->kn", self.mix, own)
        values[:, : shared.shape[1]] += shared
        return np.asarray(values)


class Watch:
    def __init__(self, market: Market) -> None:
        self._market, self._factors = market, market.topologies.factors
        m = market.grid.n_branches
        self.branches: Ints = np.arange(0)
        self.shared: Floats = market.ports.balance  # shared rows × ports
        self._position = np.full(m, -1)
        self._response: Floats = np.zeros((m, 0))  # G, branches × watched
        self._slot = np.full(m, -1)
        capacity = min(len(market.scenarios.lost_branches.data), _CACHE_BYTES // (8 * market.ports.size))
        self._cache, self._cached = np.empty((capacity, market.ports.size)), 0

    def watches(self, branches: Ints) -> Bools:
        return self._position[branches] >= 0

    def add(self, branches: Ints) -> None:
        branches = np.unique(branches[~self.watches(branches)])
        for some in chunks(branches, self._factors.size // 8):
            rows = self._factors.rows(some)
            self._position[some] = len(self.branches) + np.arange(len(some))
            self.branches = np.concatenate([self.branches, some])
            self.shared = np.vstack([self.shared, self._market.ports.gather(rows)])
            self._response = np.hstack([self._response, self._factors.response(some, rows).T])

    def port_factors(self, branches: Ints, ports: slice = slice(None)) -> Floats:
        """The intact grid's shift factors of any branches, by port."""
        flat, cache = branches.ravel(), self._cache[:, ports]
        slot = self._slot[flat]
        if (slot >= 0).all():
            return cache[slot].reshape(*branches.shape, cache.shape[1])
        missing, at = np.unique(flat[slot < 0], return_inverse=True)
        fresh = self._market.ports.gather(self._factors.rows(missing))
        rows = np.empty((len(flat), cache.shape[1]))
        rows[slot >= 0], rows[slot < 0] = cache[slot[slot >= 0]], fresh[at, ports]
        kept = self._cached + np.arange(min(len(missing), len(cache) - self._cached))
        self._slot[missing[: len(kept)]], self._cache[kept] = kept, fresh[: len(kept)]
        self._cached += len(kept)
        return rows.reshape(*branches.shape, -1)

    def unit_prices(self, ks: Ints, k: Ints, constraint: Ints, dual: Floats) -> Floats:
        """ω at each unit, from the entries of duals that this watch's rows gave. It needs no solve with the grid."""
        units, n_islands = self._market.ports.units, self._market.grid.n_islands
        out, branch = self._market.outages(ks), constraint - n_islands
        is_own = (out.branch[k] == branch[:, None]) & out.used[k]
        shared = ~is_own.any(axis=1)
        weights = np.zeros((len(ks), len(self.shared)))
        row = np.append(np.arange(n_islands), n_islands + self._position)[constraint]
        weights[k[shared], row[shared]] = dual[shared]
        prices = weights @ self.shared[:, units]
        # The same weighted sum of rows as in `rows`, gathered on the failed branches first.
        entry, slot = np.nonzero(is_own)
        own = np.zeros(out.branch.shape)
        own[k[entry], slot] = dual[entry]
        response = np.einsum("kqw,kw->kq", self._response[out.branch], weights[:, n_islands:])
        own -= np.einsum("kq,kqr->kr", response + np.einsum("kp,kpq->kq", own, out.response), out.inverse)
        if len(some := np.flatnonzero(own.any(axis=1))):
            prices[some] += np.einsum("kq,kqu->ku", own[some], self.port_factors(out.branch[some], units))
        return np.asarray(prices)

    def rows(self, ks: Ints) -> ScenarioRows:
        market, n_islands, n_shared = self._market, self._market.grid.n_islands, len(self.shared)
        out = market.outages(ks)
        q = out.branch.shape[1]
        own = -2 - np.arange(q)
        mix = np.zeros((len(ks), n_shared + q + 1, q))
        mix[:, n_islands:n_shared] = -np.einsum("kqw,kqr->kwr", self._response[out.branch], out.inverse)
        mix[:, own] = np.eye(q) - np.einsum("kpq,kqr->kpr", out.response, out.inverse)

        limit = np.full(mix.shape[:2], np.inf)
        limit[:, :n_islands] = 0
        limit[:, n_islands:n_shared] = market.limits(ks, self.branches)
        left = out.used & (out.share > 0)
        own_limit = np.where(left, market.limits(ks, out.branch), np.inf) * np.where(left, out.share, 1)
        if market.losses.dark.nnz and len(dark := np.flatnonzero(market.losses.dark_row[ks])):
            is_dark, from_node = market.dark(ks[dark]), market.grid.from_node
            limit[dark, n_islands:n_shared] += np.where(is_dark[:, from_node[self.branches]], np.inf, 0)
            own_limit[dark] += np.where(np.take_along_axis(is_dark, from_node[out.branch[dark]], axis=1), np.inf, 0)
        limit[:, own] = np.where(out.tie, 0, own_limit)
        k, slot = np.nonzero(out.used & self.watches(out.branch))
        limit[k, n_islands + self._position[out.branch[k, slot]]] = np.inf  # it has its own row

        constraint = np.zeros(limit.shape, dtype=np.int64)
        constraint[:, :n_shared] = np.concatenate([np.arange(n_islands), n_islands + self.branches])
        constraint[:, own] = n_islands + out.branch
        return ScenarioRows(out, mix, limit, constraint)
