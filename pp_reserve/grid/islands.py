"""What hangs together. Islands are always found on the graph, never from a small pivot."""

from __future__ import annotations

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import connected_components

from pp_reserve.arrays import Bools, Ints, sparse


def components(n_nodes: int, from_node: Ints, to_node: Ints) -> Ints:
    """A number for each node, the same for those that are connected."""
    graph = sparse(from_node, to_node, np.ones(len(from_node)), (n_nodes, n_nodes))
    return np.asarray(connected_components(graph, directed=False)[1])


def bridges(n_nodes: int, from_node: Ints, to_node: Ints) -> Bools:
    """The branches whose loss alone splits the grid."""
    pair = np.minimum(from_node, to_node) * n_nodes + np.maximum(from_node, to_node)
    unique, count = np.unique(pair, return_counts=True)
    graph = nx.Graph()
    graph.add_edges_from(np.column_stack(np.divmod(unique, n_nodes)).tolist())
    on_cycle = [min(a, b) * n_nodes + max(a, b) for chain in nx.chain_decomposition(graph) for a, b in chain]
    return np.isin(pair, unique[count == 1]) & ~np.isin(pair, on_cycle) & (from_node != to_node)


def spanning(from_part: Ints, to_part: Ints) -> Bools:
    """A set of the given edges that joins all that they can join, without a cycle."""
    joined = nx.utils.UnionFind()
    kept = np.zeros(len(from_part), dtype=bool)
    for i, (a, b) in enumerate(zip(from_part.tolist(), to_part.tolist(), strict=True)):
        kept[i] = joined[a] != joined[b]
        joined.union(a, b)
    return kept
