"""The grid after outages, as low-rank changes to the intact one: never a new factorisation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pp_reserve.arrays import Bools, Floats, Ints, chunks, entries
from pp_reserve.errors import invalid
from pp_reserve.grid.factors import SINGULAR, Factors
from pp_reserve.grid.islands import Tree, components, spanning


@dataclass(frozen=True)
class Outages:
    """The branches out in each of some topologies, padded to equal width.

    Inserting the angles −`inverse` · (intact flows of `branch`) in them gives the flows after the outage.
    """

    branch: Ints  # 0 in the padding
    used: Bools
    share: Floats  # of the branch's circuits that stay
    tie: Bools
    response: Floats  # G among these branches
    inverse: Floats

    def take(self, which: Ints) -> Outages:
        return Outages(*(part[which] for part in vars(self).values()))


class Failures(NamedTuple):
    """All topologies' outages laid end to end, for kernels. Each has `size` branches, and a square of each matrix."""

    size: Ints
    first: Ints
    first_square: Ints
    branch: Ints
    share: Floats
    tie: Bools
    response: Floats
    inverse: Floats


class Topologies:
    """Sets of branch outages.

    Where a set splits the grid, some of its branches stay in the algebra as *ties*: just enough to join the islands,
    each held to a flow of zero. That is the same as a balance for each island, and keeps one factorisation valid.
    """

    def __init__(self, factors: Factors, lost: csr_array) -> None:
        """`lost` has a row for each topology, with the share of each branch's circuits that fails."""
        self.factors, self.grid = factors, factors.grid
        self._start, self.size = lost.indptr[:-1].astype(np.int64), np.diff(lost.indptr).astype(np.int64)
        self._branch, self._share = np.append(lost.indices, 0).astype(np.int64), np.append(1 - lost.data, 1.0)
        self._tie = np.zeros(len(self._branch), dtype=bool)
        self._cut_off: dict[int, tuple[Ints, Ints, Ints]] = {}
        self._find_islands()
        self._square_start = np.cumsum(self.size**2) - self.size**2
        self._response = np.zeros(int((self.size**2).sum()) + 1)
        self._inverse = np.zeros_like(self._response)
        for size in np.unique(self.size[self.size > 0]):
            for ids in chunks(np.flatnonzero(self.size == size), int(size) ** 3):
                self._invert(ids, int(size))
        starts, matrices = (self._start, self._square_start), (self._response, self._inverse)
        self.failures = Failures(self.size, *starts, self._branch, self._share, self._tie, *matrices)

    def _find_islands(self) -> None:
        grid = self.grid
        if len(single := np.flatnonzero((self.size == 1) & (self._share[self._start] == 0))):
            tree = Tree(grid.n_nodes, grid.from_node, grid.to_node, grid.reference)
            single = single[tree.bridges[self._branch[self._start[single]]]]
            self._tie[self._start[single]], whole = True, np.arange(grid.n_islands)
            for topology, branch in zip(single.tolist(), self._branch[self._start[single]].tolist(), strict=True):
                self._cut_off[topology] = (nodes := tree.smaller_side(branch)), np.full(len(nodes), len(whole)), whole
        several = np.diff(np.append(0, np.cumsum(self._share[:-1] == 0))[np.append(self._start, len(self._share) - 1)])
        for topology in np.flatnonzero((self.size > 1) & (several > 0)):
            at = self._start[topology] + np.arange(self.size[topology])
            at = at[self._share[at] == 0]
            closed = np.ones(grid.n_branches, dtype=bool)
            closed[self._branch[at]] = False
            part = components(grid.n_nodes, grid.from_node[closed], grid.to_node[closed])
            if part.max() >= grid.n_islands:
                self._tie[at] = spanning(part[grid.from_node[self._branch[at]]], part[grid.to_node[self._branch[at]]])
                # Keep only the nodes outside each former island's largest part, so that memory stays small.
                by_size = np.argsort(np.bincount(part), kind="stable")
                largest = np.zeros(grid.n_islands, dtype=np.int64)
                largest[grid.island[np.unique(part, return_index=True)[1]][by_size]] = by_size
                nodes = np.flatnonzero(part != largest[grid.island])
                self._cut_off[int(topology)] = (nodes, part[nodes], largest)

    def _invert(self, ids: Ints, size: int) -> None:
        at = self._start[ids, None] + np.arange(size)
        branch, share, tie = self._branch[at], self._share[at], self._tie[at]
        # G[i, j] = b·[i = j] − F[j] K⁻¹ F[i], for each pair within a topology
        pairs = self.factors.read(branch.ravel(), self.factors.packed_flows, np.repeat(branch, size, axis=0))
        response = -pairs.reshape(-1, size, size)
        eye = np.eye(size)
        response = response + eye * self.factors.b[branch][:, :, None]
        # Losing some circuits adds the reactance x·(1/share − 1), whose inverse joins G.
        matrix = response + eye * (self.factors.b[branch] * share / (1 - share))[:, :, None]
        unchanged = tie | ((share > 0) & (self.factors.b[branch] == 0))
        changed = ~(unchanged[:, :, None] | unchanged[:, None, :])
        try:
            inverse = np.linalg.inv(np.where(changed, matrix, eye)) * changed
        except np.linalg.LinAlgError as error:
            raise invalid("outage", None, None, "after one of the outages " + SINGULAR) from error
        square = self._square_start[ids, None] + np.arange(size**2)
        self._response[square], self._inverse[square] = response.reshape(len(ids), -1), inverse.reshape(len(ids), -1)

    @property
    def splitting(self) -> list[int]:
        """The topologies with more islands than the intact grid."""
        return sorted(self._cut_off)

    def islands(self, topology: int) -> Ints:
        """The island of each node."""
        if topology not in self._cut_off:
            return self.grid.island
        nodes, part, largest = self._cut_off[topology]
        island = largest[self.grid.island]
        island[nodes] = part
        return island

    def outages(self, ids: Ints) -> Outages:
        size = self.size[ids, None]
        slot = np.arange(size.max(initial=0))
        used = slot < size
        at = np.where(used, self._start[ids, None] + slot, -1)
        square = self._square_start[ids, None, None] + slot[:, None] * size[:, :, None] + slot
        square = np.where(used[:, :, None] & used[:, None, :], square, -1)
        return Outages(
            self._branch[at], used, self._share[at], self._tie[at], self._response[square], self._inverse[square]
        )

    @staticmethod
    def _answer(out: Outages, values: Floats) -> Floats:
        """−inverse · values, for the slots that are used."""
        return np.asarray(-np.einsum("kij,kj->ki", out.inverse, values)[out.used])

    def state(self, out: Outages, injection: Floats) -> tuple[Floats, Floats]:
        """Node angles and branch flows."""
        inserted = np.zeros((len(injection), self.grid.n_branches))
        angle, flow = self.factors.state(injection, inserted)
        if not out.used.any():
            return angle, flow
        own_flow = np.take_along_axis(flow, out.branch, axis=1)
        inserted[np.nonzero(out.used)[0], out.branch[out.used]] = self._answer(out, own_flow)
        return self.factors.state(injection, inserted)

    def weigh(self, out: Outages, row: Ints, branch: Ints, weight: Floats, *, compiled: bool) -> tuple[Floats, Floats]:
        """For each outage, the weighted sum of some branches' shift factors, and that of the shifters' flows there."""
        factors, (count, most) = self.factors, out.branch.shape
        rows = factors.weigh_few(count, row, branch, weight, compiled=compiled)
        if out.used.any():
            slot, node, value = entries(factors.flow_of, out.branch.ravel())
            response = 0.0 - np.bincount(slot, value * rows[slot // most, node], count * most).reshape(count, most)
            at, own = np.nonzero(out.branch[row] == branch[:, None])
            np.add.at(response, (row[at], own), factors.b[branch[at]] * weight[at])
            row, branch = np.append(row, np.nonzero(out.used)[0]), np.append(branch, out.branch[out.used])
            weight = np.append(weight, self._answer(out, response))
            rows = factors.weigh_few(count, row, branch, weight, compiled=compiled)
        return rows[:, : self.grid.n_nodes], np.bincount(row, weight * factors.shifter_flow[branch], count) + 0.0
