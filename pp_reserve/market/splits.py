"""The islands of many contingencies at once. The work grows with what they cut off, not with the size of the grid."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Bools, Floats, Ints, Objects, spans
from pp_reserve.grid.topology import Topologies


def _in_runs(keys: Ints, wanted: Ints) -> tuple[Ints, Ints]:
    """Every match of a wanted value among sorted keys: its position in `wanted`, and in `keys`."""
    start = np.searchsorted(keys, wanted)
    return spans(start, np.searchsorted(keys, wanted, side="right") - start)


def at_nodes(node_of: Ints, nodes: Ints) -> tuple[Ints, Ints]:
    """Every element at one of some nodes: the position in `nodes`, and the element's in `node_of`."""
    order = np.argsort(node_of, kind="stable")
    owner, at = _in_runs(node_of[order], nodes)
    return owner, order[at]


class Splits:
    """In each contingency, the largest part of an island keeps that island's number, and the others get later ones.

    Methods take contingencies, `cs`, and answer with a row for each. `width` is the most parts that any has.
    """

    def __init__(self, topologies: Topologies) -> None:
        grid = topologies.grid
        self._island, self._n_nodes, self.width = grid.island, grid.n_nodes, grid.n_islands
        self._n_islands = grid.n_islands
        keys, parts = [np.arange(0)], [np.arange(0)]
        for c in sorted(topologies.splitting):
            part = topologies.islands(c)
            size = np.bincount(part)
            former, largest = np.zeros(len(size), dtype=np.int64), np.zeros(grid.n_islands, dtype=np.int64)
            former[part], by_size = grid.island, np.argsort(size, kind="stable")
            largest[former[by_size]] = by_size
            cut_off = np.ones(len(size), dtype=bool)
            cut_off[largest] = False
            nodes = np.flatnonzero(cut_off[part])
            keys.append(c * grid.n_nodes + nodes)
            parts.append(grid.n_islands - 1 + np.cumsum(cut_off)[part[nodes]])
            self.width = max(self.width, len(size))
        self._key, self._part = np.concatenate(keys), np.concatenate(parts)
        self._contingency, self._node = np.divmod(self._key, grid.n_nodes)

    def part(self, cs: Ints, nodes: Ints) -> Ints:
        """The part of each node in each contingency; the two are broadcast."""
        key = cs.astype(np.int64) * self._n_nodes + nodes
        if not len(self._key):
            return np.broadcast_to(self._island[nodes], key.shape)
        at = np.minimum(np.searchsorted(self._key, key), len(self._key) - 1)
        return np.where(self._key[at] == key, self._part[at], self._island[nodes])

    def totals(
        self, cs: Ints, node: Ints, weights: Objects, row: Ints | None = None, without: tuple[Ints, Ints] | None = None
    ) -> Floats:
        """By part, the sum of the weights of elements at `node`.

        `weights` has rows, of which `row` picks one for each of `cs`. `without` are (position in `cs`, element).
        """
        row = np.zeros(len(cs), dtype=np.int64) if row is None else row
        totals, home = np.zeros((len(cs), self.width)), self._island[node]
        cells = (np.arange(len(weights))[:, None] * self._n_islands + home).ravel()
        whole = np.bincount(cells, weights.ravel(), len(weights) * self._n_islands).reshape(len(weights), -1)
        totals[:, : self._n_islands] = whole[row]
        k, at = _in_runs(self._contingency, cs)
        owner, element = at_nodes(node, self._node[at])
        k, moved = k[owner], weights[row[k[owner]], element].astype(float)
        np.add.at(totals, (k, self._part[at[owner]]), moved)
        np.subtract.at(totals, (k, home[element]), moved)
        if without is not None:
            k, element = without
            np.subtract.at(totals, (k, self.part(cs[k], node[element])), weights[row[k], element].astype(float))
        return totals

    def former_islands(self, cs: Ints) -> Ints:
        """By part, the island that it was of; -1 beyond a contingency's parts."""
        former = np.full((len(cs), self.width), -1)
        former[:, : self._n_islands] = np.arange(self._n_islands)
        k, at = _in_runs(self._contingency, cs)
        former[k, self._part[at]] = self._island[self._node[at]]
        return former

    def nodes_in(self, cs: Ints, chosen: Bools) -> tuple[Ints, Ints]:
        """The nodes of the parts that are `chosen`, in order: position in `cs`, node."""
        k, at = _in_runs(self._contingency, cs)
        cut_off = chosen[k, self._part[at]]
        whole, island = np.nonzero(chosen[:, : self._n_islands])
        owner, node = at_nodes(self._island, island)
        stays = self.part(cs[whole[owner]], node) < self._n_islands
        k, node = np.append(k[cut_off], whole[owner][stays]), np.append(self._node[at[cut_off]], node[stays])
        order = np.lexsort((node, k))
        return k[order], node[order]
