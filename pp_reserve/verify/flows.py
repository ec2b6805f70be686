"""DC flows in bus-angle form, with each topology factorised anew: the opposite of how the solver gets them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pp_reserve.arrays import Floats, Ints
from pp_reserve.grid.host import HostModel

_IDEAL = 1e-10  # radians per MW, for a branch without reactance


@dataclass(frozen=True)
class Flows:
    """A row for each state. Islands are numbered apart for each state."""

    flow: Floats
    island: Ints


def _laplacian(start: Ints, end: Ints, weight: Floats, diagonal: Floats) -> csc_array:
    every, size = np.arange(len(diagonal)), len(diagonal)
    diagonal = diagonal + np.bincount(start, weight, size) + np.bincount(end, weight, size)
    places = np.concatenate([start, end, every]), np.concatenate([end, start, every])
    return csc_array((np.concatenate([-weight, -weight, diagonal]), places), shape=(size, size))


class FlowSolver:
    def __init__(self, model: HostModel) -> None:
        self.n_nodes = len(model.node_in_service)
        on = model.node_in_service
        self.closed = model.in_service & on[model.from_node] & on[model.to_node] & (model.et != "xward")
        reactance = np.nan_to_num(model.reactance, nan=1.0)
        self._susceptance = self.closed / np.where(reactance == 0, _IDEAL, reactance)
        self._shift = np.nan_to_num(model.shift)
        # One ordering that keeps the factors sparse serves all topologies.
        pattern = _laplacian(model.from_node, model.to_node, np.ones(len(reactance)), np.ones(self.n_nodes))
        self._place = splu(pattern, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c
        self._start, self._end = self._place[model.from_node], self._place[model.to_node]

    def solve(self, share: Floats, topology: Ints, slot: Ints, injection: Floats) -> Flows:
        """`share` has a row for each topology; state i is number `slot[i]` of `topology[i]`. All in one system."""
        n, susceptance = self.n_nodes, self._susceptance * share
        size = len(share) * n
        block, branch = np.nonzero(susceptance)
        start, end, weight = block * n + self._start[branch], block * n + self._end[branch], susceptance[block, branch]
        graph = csc_array((np.ones(len(start)), (start, end)), shape=(size, size))
        count, part = connected_components(graph, directed=False)
        grounded = np.zeros(size)
        grounded[np.unique(part, return_index=True)[1]] = np.median(np.abs(weight)) if len(weight) else 1
        lu = splu(
            _laplacian(start, end, weight, grounded),
            permc_spec="NATURAL",
            diag_pivot_thresh=0.01,
            relax=1,
            panel_size=1,
        )

        driven = weight * self._shift[branch]
        right = np.zeros((size, slot.max() + 1), order="F")
        nodes = topology[:, None] * n + self._place
        right[nodes, slot[:, None]] = injection
        right += (np.bincount(start, driven, size) - np.bincount(end, driven, size))[:, None]
        angle = lu.solve(right).T.reshape(-1, len(share), n)[slot, topology]
        flow = susceptance[topology] * (angle[:, self._start] - angle[:, self._end] - self._shift)
        return Flows(flow, part[nodes] + count * slot[:, None])
