"""What hangs together. Islands are always found on the graph, never from a small pivot."""

from __future__ import annotations

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import connected_components, depth_first_order

from pp_reserve.arrays import Bools, Ints, sparse


def components(n_nodes: int, from_node: Ints, to_node: Ints) -> Ints:
    """A number for each node, the same for those that are connected."""
    graph = sparse(from_node, to_node, np.ones(len(from_node)), (n_nodes, n_nodes))
    return np.asarray(connected_components(graph, directed=False)[1])


def bridges(n_nodes: int, from_node: Ints, to_node: Ints, roots: Ints) -> Bools:
    """The branches whose loss alone splits the grid. `roots` has a node of each island.

    In a depth-first tree every branch joins a node to an ancestor. It is a bridge if no other leaves that subtree.
    """
    start, end = np.append(from_node, np.full(len(roots), n_nodes)), np.append(to_node, roots)
    graph = sparse(start, end, np.ones(len(start)), (n_nodes + 1, n_nodes + 1))
    order, parent = depth_first_order(graph, n_nodes, directed=False)
    rank = np.argsort(order)
    lower = np.where(rank[from_node] > rank[to_node], from_node, to_node)
    upper = from_node + to_node - lower
    leaving = (np.bincount(lower, minlength=n_nodes + 1) - np.bincount(upper, minlength=n_nodes + 1)).tolist()
    for node, above in zip(order[:0:-1].tolist(), parent[order[:0:-1]].tolist(), strict=True):
        leaving[above] += leaving[node]
    return np.asarray((parent[lower] == upper) & (np.array(leaving)[lower] == 1))


def spanning(from_part: Ints, to_part: Ints) -> Bools:
    """A set of the given edges that joins all that they can join, without a cycle."""
    joined = nx.utils.UnionFind()
    kept = np.zeros(len(from_part), dtype=bool)
    for i, (a, b) in enumerate(zip(from_part.tolist(), to_part.tolist(), strict=True)):
        kept[i] = joined[a] != joined[b]
        joined.union(a, b)
    return kept
