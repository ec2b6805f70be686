"""Ports: everything that injects power, in one order."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Ints, sparse
from pp_reserve.grid.network import Grid
from pp_reserve.market.participants import Links, Loads, Units

WORKING, FAILED, DARK = 0, 1, 2  # a port's status in a scenario; only a load can be dark


class Ports:
    """A unit's value is its output, a load's is minus its demand, and a link's is the power sent.

    A link has a second port for its fixed loss, whose value is 1 while it works.
    """

    def __init__(self, grid: Grid, units: Units, loads: Loads, links: Links) -> None:
        ends = np.cumsum([0, len(units), len(loads), len(links), len(links)]).tolist()
        self.units, self.loads, self.links, self.link_losses = map(slice, ends[:-1], ends[1:])
        self.size: int = ends[-1]
        port = np.arange(self.size)
        node = np.concatenate([units.node, loads.node, links.receive_node, links.receive_node, links.send_node])
        value = np.concatenate([np.ones(ends[2]), links.efficiency, -links.loss, -np.ones(len(links))])
        port = np.concatenate([port, port[self.links]])
        self._to_nodes = sparse(node, port, value, (grid.n_nodes, self.size))
        self.injection_of = sparse(port, node, value, (self.size, grid.n_nodes))
        self.balance: Floats = sparse(grid.island[node], port, value, (grid.n_islands, self.size)).toarray()

    def ids(self, kind: slice) -> Ints:
        return np.arange(kind.start, kind.stop)

    def injection(self, values: Floats) -> Floats:
        """Rows of port values as rows of node injections."""
        return np.asarray((self._to_nodes @ values.T).T)

    def gather(self, at_nodes: Floats) -> Floats:
        """Rows of something per MW at the nodes (prices, shift factors), per unit of each port's value."""
        return np.asarray((self.injection_of @ at_nodes[:, : self.injection_of.shape[1]].T).T)
