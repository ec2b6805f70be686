"""The DC power flow of the intact grid, from one sparse factorisation."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import SuperLU, splu

from pp_reserve.arrays import Floats, Ints, Packed, dense_rows, entries, sparse
from pp_reserve.compiled import LANES, lane_rows
from pp_reserve.errors import invalid
from pp_reserve.grid.islands import spanning
from pp_reserve.grid.network import Grid
from pp_reserve.grid.triangles import Triangles, read_solutions

_DENSE_NODES = 400  # up to here, a product with the inverse is faster than the sparse solves
SINGULAR = "the reactances cancel out, so that the flows are not defined. Check the branches with a negative reactance."


class Factors:
    """Flows as a linear function of the nodes' injections p and of angles φ inserted in the branches.

    The unknowns u are the node angles, then the flows of the ideal connections:

        K u = p − Fᵀφ,    flow = F u + b φ

    So F K⁻¹ holds the shift factors, and G = diag(b) − F K⁻¹ Fᵀ tells how flows answer to inserted angles.
    A phase shifter is such an angle, and so is an outage: the one that brings the branch's flow to zero.
    Each island's reference node has angle 0 and takes up its imbalance.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        n, m = grid.n_nodes, grid.n_branches
        ideal = np.flatnonzero(grid.reactance == 0)
        self.size = n + len(ideal)
        self.b = np.divide(1, grid.reactance, out=np.zeros(m), where=grid.reactance != 0)
        self._free = np.ones(self.size)
        self._free[grid.reference] = 0

        branch, end = np.tile(np.arange(m), 2), np.concatenate([grid.from_node, grid.to_node])
        sign = np.repeat([1.0, -1.0], m) * self._free[end]
        incidence = sparse(branch, end, sign, (m, self.size))
        own_flow = sparse(ideal, n + np.arange(len(ideal)), np.ones(len(ideal)), (m, self.size))
        self.flow_of = sparse(branch, end, sign * self.b[branch], (m, self.size)) + own_flow
        self._flow_of_t = csr_array(self.flow_of.T)

        diagonal = 1 - self._free
        if not spanning(grid.from_node[ideal], grid.to_node[ideal]).all():
            # A loop of ideal connections leaves its flows open. Equal, negligible reactances settle them.
            diagonal[n:] = -1e-9 / max(np.abs(self.b).max(), 1.0)
        every = np.arange(self.size)
        self._matrix = (
            incidence.T @ self.flow_of + own_flow.T @ incidence + sparse(every, every, diagonal, (self.size,) * 2)
        ).tocsc()

    def __getstate__(self) -> dict[str, Any]:
        return {
            key: value for key, value in self.__dict__.items() if key not in ("_lu", "_dense")
        }  # SuperLU cannot be pickled

    @cached_property
    def _lu(self) -> SuperLU:
        try:
            options = {"SymmetricMode": True}
            return splu(self._matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1, options=options)
        except RuntimeError as error:
            raise invalid("net", None, None, SINGULAR) from error

    @cached_property
    def _dense(self) -> Floats:
        return np.asarray(self._lu.solve(np.eye(self.size)).T)

    def solve(self, right: Floats) -> Floats:
        """K⁻¹ times each row of `right`."""
        if self.size <= _DENSE_NODES and len(right) > 1:
            return right @ self._dense
        return np.asarray(self._lu.solve(right.T).T)

    @cached_property
    def triangles(self) -> Triangles:
        return Triangles.of(self._lu)

    @cached_property
    def packed_flows(self) -> Packed:
        return Packed.of(self.flow_of)

    def as_right_sides(self, injection: csr_array) -> csr_array:
        """Rows of injections by node, as rows of p."""
        parts = injection.data * self._free[injection.indices], injection.indices, injection.indptr
        return csr_array(parts, shape=(injection.shape[0], self.size))

    def read(
        self,
        branches: Ints,
        reader: Packed,
        wanted: Ints | None = None,
        out: Floats | None = None,
        at: Ints | None = None,
        right: Packed | None = None,
    ) -> Floats:
        """F K⁻¹ readerᵀ for some branches, written to the rows `at` of `out` if these are given.

        `wanted` picks rows of the reader, for each branch or for all alike. `right` stands in for F.
        """
        wanted = np.arange(len(reader.start) - 1)[None] if wanted is None else wanted
        out = np.empty((len(branches), wanted.shape[1])) if out is None else out
        branches, wanted, at = (
            np.ascontiguousarray(part, dtype=np.int64)
            for part in (branches, wanted, np.arange(len(branches)) if at is None else at)
        )
        steps = (len(branches) + LANES) * self.triangles.steps + 10 * len(branches) * wanted.shape[1]
        work, right = lane_rows(self.size + 1), right or self.packed_flows
        read_solutions.for_steps(steps)(self.triangles, right, branches, reader, wanted, out, at, work)
        return out

    def state(self, injection: Floats, angle: Floats) -> tuple[Floats, Floats]:
        """Node angles and branch flows, for rows of injections and of inserted angles (phase shifters come on top)."""
        angle = angle - self.grid.shift
        right = -(self._flow_of_t @ angle.T).T
        right[:, : self.grid.n_nodes] += injection * self._free[: self.grid.n_nodes]
        unknown = self.solve(right)
        return unknown[:, : self.grid.n_nodes], (self.flow_of @ unknown.T).T + self.b * angle

    def flows(self, injection: Floats) -> Floats:
        """The intact grid's flows, for rows of injections."""
        right = np.zeros((len(injection), self.size))
        right[:, : self.grid.n_nodes] = injection * self._free[: self.grid.n_nodes]
        return np.asarray((self.flow_of @ self.solve(right).T).T + self.shifter_flow)

    @cached_property
    def shifter_flow(self) -> Floats:
        """The flows that the phase shifters drive with no injection at all."""
        return self.state(np.zeros((1, self.grid.n_nodes)), np.zeros((1, self.grid.n_branches)))[1][0]

    def rows(self, branches: Ints) -> Floats:
        """F K⁻¹ for some branches. The first `n_nodes` columns are their shift factors."""
        return self.solve(dense_rows(self.flow_of, branches))

    def weigh(self, weights: Floats) -> Floats:
        """`weights` F K⁻¹: for each row of weights on the branches, the weighted sum of their `rows`."""
        return self.solve((self._flow_of_t @ weights.T).T)

    def weigh_few(self, count: int, row: Ints, branch: Ints, weight: Floats, *, compiled: bool) -> Floats:
        """The same for `count` rows of weights that are given as entries.

        A kernel is faster for many rows, but only a caller that has waited for it anyway should ask for it.
        """
        at, unknown, value = entries(self.flow_of, branch)
        row, unknown, value = row[at], unknown.astype(np.int64), value * weight[at]
        if not compiled or self.size <= _DENSE_NODES or count < LANES // 4:
            right = np.bincount(row * self.size + unknown, value, count * self.size).astype(float)
            return self.solve(right.reshape(count, self.size))
        order = np.argsort(row, kind="stable")
        packed = Packed(np.searchsorted(row[order], np.arange(count + 1)), unknown[order], value[order])
        every = Packed(np.arange(self.size + 1), np.arange(self.size), np.ones(self.size))
        return self.read(np.arange(count), every, right=packed)
