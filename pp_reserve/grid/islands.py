"""What hangs together. Islands are always found on the graph, never from a small pivot."""

from __future__ import annotations

from bisect import bisect

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import connected_components, depth_first_order

from pp_reserve.arrays import Bools, Ints, sparse


def components(n_nodes: int, from_node: Ints, to_node: Ints) -> Ints:
    """A number for each node, the same for those that are connected."""
    graph = sparse(from_node, to_node, np.ones(len(from_node)), (n_nodes, n_nodes))
    return np.asarray(connected_components(graph, directed=False)[1])


class Tree:
    """A depth-first tree of the grid. `roots` has a node of each island, and `bridges` marks the branches whose loss
    alone splits one.

    In such a tree every branch joins a node to an ancestor. It is a bridge if no other leaves that subtree.
    """

    def __init__(self, n_nodes: int, from_node: Ints, to_node: Ints, roots: Ints) -> None:
        start, end = np.append(from_node, np.full(len(roots), n_nodes)), np.append(to_node, roots)
        graph = sparse(start, end, np.ones(len(start)), (n_nodes + 1, n_nodes + 1))
        self._order, parent = depth_first_order(graph, n_nodes, directed=False)
        self._rank = np.argsort(self._order)
        self._lower = np.where(self._rank[from_node] > self._rank[to_node], from_node, to_node)
        upper = from_node + to_node - self._lower
        leaving = (np.bincount(self._lower, minlength=n_nodes + 1) - np.bincount(upper, minlength=n_nodes + 1)).tolist()
        self._size = [1] * (n_nodes + 1)
        for node, above in zip(self._order[:0:-1].tolist(), parent[self._order[:0:-1]].tolist(), strict=True):
            leaving[above] += leaving[node]
            self._size[above] += self._size[node]
        self.bridges: Bools = (parent[self._lower] == upper) & (np.array(leaving)[self._lower] == 1)
        self._islands: list[int] = [*np.sort(self._rank[roots]).tolist(), n_nodes + 1]  # where each begins in the order

    def smaller_side(self, bridge: int) -> Ints:
        """The nodes that a bridge's loss parts from the rest of their island."""
        first = self._rank[self._lower[bridge]]
        last, at = first + self._size[self._lower[bridge]], bisect(self._islands, first)
        start, end = self._islands[at - 1], self._islands[at]
        if 2 * (last - first) <= end - start:
            return np.asarray(self._order[first:last])
        return np.append(self._order[start:first], self._order[last:end])


def spanning(from_part: Ints, to_part: Ints) -> Bools:
    """A set of the given edges that joins all that they can join, without a cycle."""
    joined = nx.utils.UnionFind()
    kept = np.zeros(len(from_part), dtype=bool)
    for i, (a, b) in enumerate(zip(from_part.tolist(), to_part.tolist(), strict=True)):
        kept[i] = joined[a] != joined[b]
        joined.union(a, b)
    return kept
