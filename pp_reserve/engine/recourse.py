"""The best re-dispatch of every scenario, for a given schedule."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from pp_reserve.arrays import Bools, Floats, Ints, chunks, sparse
from pp_reserve.engine import simplex
from pp_reserve.engine.effort import Deadline
from pp_reserve.engine.simplex import FEASIBLE_MW, Basis, Batch
from pp_reserve.engine.single import finish
from pp_reserve.engine.watch import ScenarioRows, Watch
from pp_reserve.grid.topology import Outages
from pp_reserve.market.market import Market, Schedule
from pp_reserve.model.redispatch import Actions, Room
from pp_reserve.model.solution import Redispatch


@dataclass
class Outcome:
    """*Items* are the scenarios, then the families. Costs and duals are given that the scenario happens."""

    cost: Floats  # by item; only a lower bound where it is not feasible
    feasible: Bools
    source: Ints  # the item whose dual proves the cost, and whose re-dispatch is used: itself, or its family
    shortfall: Floats  # above 0 for the items that have a ray
    unwatched: int = 0  # overloaded branches that were not watched, if that was checked
    found: dict[str, list[tuple[Ints, Ints, Floats]]] = field(default_factory=dict)

    def record(self, name: str, items: Ints, values: Floats, columns: Ints | None = None) -> None:
        k, at = np.nonzero(values)
        self.found.setdefault(name, []).append((items[k], at if columns is None else columns[k, at], values[k, at]))

    def matrix(self, name: str, width: int) -> csr_array:
        """By item: "duals" and "rays" by constraint; "moves" by port, if the limits were checked."""
        parts = zip((np.arange(0), np.arange(0), np.zeros(0)), *self.found.get(name, ()), strict=True)
        row, column, value = (np.concatenate(part) for part in parts)
        return sparse(row, column, value, (len(self.cost), width))


def redispatch_of(outcome: Outcome | None, market: Market) -> Redispatch:
    """From an outcome whose limits were checked; None if there are no scenarios."""
    none = csr_array((len(market.scenarios), market.grid.n_branches))
    if outcome is None:
        return Redispatch(np.arange(0), csr_array((0, market.ports.size)), none)
    return Redispatch(outcome.source[: len(market.scenarios)], outcome.matrix("moves", market.ports.size), none)


@dataclass(frozen=True)
class _Families:
    """Some families, solved: their room, and the intact grid's flows after their re-dispatch."""

    ids: Ints
    room: Room
    flow: Floats


class Recourse:
    """Scenarios with the same situation, losses and prices are a *family*, and differ only in the grid.

    A family is re-dispatched once, by merit order. Its members take that over, unless it breaks one of their limits;
    those that it does are solved by themselves, from their last basis.
    """

    def __init__(self, market: Market, actions: Actions, deadline: Deadline) -> None:
        self.market, self.deadline = market, deadline
        self.actions, self.watch = actions, Watch(market)
        scenarios = market.scenarios
        self.count = len(scenarios)
        key = market.losses.status_row * len(scenarios.situation_label) + scenarios.situation
        key = np.where(np.diff(market.reserve.own_row.indptr) > 0, -1 - np.arange(self.count), key)
        _, first, self.family = np.unique(key, return_index=True, return_inverse=True)
        self.scenario_of = np.concatenate([np.arange(self.count), first])  # by item; for a family, a member
        # Members in an order that keeps families together, and scenarios with many failed branches apart.
        self._order = np.lexsort((market.topologies.size[scenarios.contingency], self.family))
        self._first = np.searchsorted(self.family[self._order], np.arange(len(first) + 1))
        items = len(self.scenario_of)
        bits = np.zeros((items, len(self.actions) // 8 + 1), dtype=np.uint8)
        self._bases = Basis(np.full((items, 1), -1), np.zeros((items, 1)), np.full((items, 1), -1), bits)
        self._warm = np.zeros(self.count, dtype=bool)

    def solve(self, schedule: Schedule, *, check: bool) -> Outcome:
        """With `check`, test every limit of every scenario, and watch the branches that are overloaded."""
        items = len(self.scenario_of)
        source = np.concatenate([self.count + self.family, np.arange(self.count, items)])
        outcome = Outcome(np.zeros(items), np.ones(items, dtype=bool), source, np.zeros(items))
        overloaded: list[Ints] | None = [np.arange(0)] if check else None
        for ids in chunks(np.arange(items - self.count), self.market.ports.size + len(self.actions)):
            families = self._solve_families(ids, schedule, outcome, check)
            members = self._order[self._first[ids[0]] : self._first[ids[-1] + 1]]
            outcome.cost[members] = outcome.cost[source[members]]
            outcome.feasible[members] = outcome.feasible[source[members]]
            members = members[outcome.feasible[members]]
            apart = self._screen(members, families, overloaded)
            size = self.market.topologies.size[self.market.scenarios.contingency[apart]]
            apart = apart[np.argsort(size, kind="stable")]
            for ks in chunks(apart, (len(self.actions) + len(self.watch.shared)) * (1 + size.max(initial=0) // 4)):
                self._solve_members(ks, families, outcome, overloaded)
            self._warm[members] = False
            self._warm[apart] = True
        if overloaded is not None:
            branches = np.unique(np.concatenate(overloaded))
            self.watch.add(branches)
            outcome.unwatched = len(branches)
        return outcome

    def solve_fully(self, schedule: Schedule) -> Outcome:
        """The re-dispatch under every limit."""
        while (outcome := self.solve(schedule, check=True)).unwatched:
            pass
        return outcome

    def _solve_families(self, ids: Ints, schedule: Schedule, outcome: Outcome, check: bool) -> _Families:
        market, items = self.market, self.count + ids
        room = self.actions.room(self.scenario_of[items], schedule)
        balance = market.ports.balance
        limit = np.tile(np.append(np.zeros(len(balance)), np.inf), (len(ids), 1))
        none = market.topologies.outages(np.zeros(len(ids), dtype=np.int64))
        rows = ScenarioRows(none, np.zeros((*limit.shape, 0)), limit, np.indices(limit.shape)[1])
        # Where a family cannot balance, the dual 0 still gives a bound.
        outcome.cost[items] = room.fixed_cost + (np.minimum(room.cost, 0) * room.upper).sum(axis=1)
        moves = self.actions.moves(self._run(items, items, room, balance, rows, outcome)[0])
        if check:
            outcome.record("moves", items, moves)
        return _Families(ids, room, market.topologies.state(none, market.ports.injection(room.ports + moves))[1])

    def _screen(self, members: Ints, families: _Families, overloaded: list[Ints] | None) -> Ints:
        """The members in which the family's re-dispatch breaks a watched limit."""
        shared = np.hstack(
            [np.zeros((len(families.ids), self.market.grid.n_islands)), families.flow[:, self.watch.branches]]
        )
        size = self.market.topologies.size[self.market.scenarios.contingency[members]].max(initial=0)
        apart: list[Ints] = [np.arange(0)]
        for ks in chunks(members, (shared.shape[1] + size) * (1 + size)):
            self.deadline.check()
            rows, family = self.watch.rows(ks), self.family[ks] - families.ids[0]
            own = families.flow[family[:, None], rows.out.branch]
            broken = (np.abs(rows.values(shared[family], own)) > rows.limit + FEASIBLE_MW).any(axis=1)
            apart.append(ks[broken])
            if overloaded is not None:
                # Scenarios with one contingency come together, and share the solve for it.
                fine = np.flatnonzero(~broken)
                fine = fine[np.argsort(self.market.scenarios.contingency[ks[fine]], kind="stable")]
                for some in chunks(fine, (3 + size) * self.market.grid.n_branches):
                    out = rows.out.take(some)
                    flow = self.market.topologies.after(out, families.flow[family[some]])
                    overloaded.append(self._overloads(ks[some], out, flow))
        return np.concatenate(apart)

    def _solve_members(self, ks: Ints, families: _Families, outcome: Outcome, overloaded: list[Ints] | None) -> None:
        rows, room = self.watch.rows(ks), families.room.take(self.family[ks] - families.ids[0])
        start = np.where(self._warm[ks], ks, outcome.source[ks])
        x, own = self._run(ks, start, room, self.watch.shared, rows, outcome)
        good = np.flatnonzero(outcome.feasible[ks])
        outcome.source[ks[good]] = ks[good]
        if overloaded is not None:
            moves = self.actions.moves(x[good])
            outcome.record("moves", ks[good], moves)
            self.check(ks[good], room.ports[good] + moves, own[good], overloaded)

    def batch(self, room: Room, shared: Floats, rows: ScenarioRows, port: Ints, sign: Floats) -> tuple[Batch, Floats]:
        """The LPs whose columns move `port` by `sign`, and the intact flows of their own branches before any move."""
        shifter = self.market.topologies.factors.shifter_flow
        factors = self.watch.port_factors(rows.out.branch)
        own = np.einsum("kqp,kp->kq", factors, room.ports) + shifter[rows.out.branch]
        values = room.ports @ shared.T
        values[:, self.market.grid.n_islands :] += shifter[
            self.watch.branches[: len(shared) - self.market.grid.n_islands]
        ]
        matrix = np.zeros((rows.limit.shape[1], len(port)))
        matrix[: len(shared)] = shared[:, port] * sign
        offset = rows.values(values, own)
        return Batch(matrix, factors[:, :, port] * sign, rows.mix, offset, rows.limit, room.cost, room.upper), own

    def _run(
        self, items: Ints, start: Ints, room: Room, shared: Floats, rows: ScenarioRows, outcome: Outcome
    ) -> tuple[Floats, Floats]:
        """Solve these items from the bases of `start`. Returns their actions and their own branches' intact flows."""
        self.deadline.check()
        actions, basis = self.actions, self._bases.take(start).packed()
        # Actions without room stay out of the LPs. The last column is the empty one.
        in_use = np.append((room.upper > 0).any(axis=0), True)
        in_use[basis.columns] = True
        used = np.flatnonzero(in_use[:-1])
        kept = np.append(used, -1)
        cost, upper = np.zeros((2, len(items), len(kept)))
        cost[:, :-1], upper[:, :-1] = room.cost[:, used], room.upper[:, used]
        port, sign = np.append(actions.port[used], 0), np.append(actions.sign[used], 0)
        batch, own = self.batch(Room(room.ports, room.fixed_cost, cost, upper), shared, rows, port, sign)
        at_upper = np.unpackbits(basis.at_upper, axis=1, count=len(in_use)).view(bool)
        columns = np.where(basis.columns >= 0, np.cumsum(in_use)[basis.columns] - 1, -1)
        solved = simplex.solve(batch, Basis(basis.rows, basis.side, columns, at_upper[:, kept]))
        for k in np.flatnonzero(solved.status == simplex.STUCK):
            finish(batch, int(k), solved, self.deadline)

        basis = solved.basis.packed()
        at_upper[:, kept] = basis.at_upper
        tight = np.where(basis.rows >= len(shared), basis.rows - rows.limit.shape[1], basis.rows)  # see ScenarioRows
        self._bases.put(items, Basis(tight, basis.side, kept[basis.columns], np.packbits(at_upper, axis=1)))
        good = solved.status == simplex.OPTIMAL
        outcome.feasible[items], outcome.shortfall[items[~good]] = good, solved.shortfall[~good]
        outcome.cost[items[good]] = (room.fixed_cost + np.einsum("ka,ka->k", cost, solved.x))[good]
        outcome.record("duals", items[good], solved.dual[good], rows.constraint[good])
        if not good.all():
            outcome.record("rays", items[~good], solved.dual[~good], rows.constraint[~good])
        x = np.zeros(room.cost.shape)
        x[:, used] = solved.x[:, :-1]
        return x, own + np.einsum("kqa,ka->kq", batch.own, solved.x)

    def check(self, ks: Ints, ports: Floats, own: Floats, overloaded: list[Ints]) -> None:
        """Note the overloads in scenarios with these port values, whose failed branches would carry `own`."""
        market = self.market
        for some in chunks(np.arange(len(ks)), 4 * market.grid.n_branches):
            out, injection = market.outages(ks[some]), market.ports.injection(ports[some])
            flow = market.topologies.state(out, injection, own[some, : out.branch.shape[1]])[1]
            overloaded.append(self._overloads(ks[some], out, flow))

    def _overloads(self, ks: Ints, out: Outages, flow: Floats) -> Ints:
        """The branches that are overloaded in any of these scenarios, and that have no row in its LP."""
        self.deadline.check()
        market, grid = self.market, self.market.grid
        flow[np.nonzero(out.used)[0], out.branch[out.used]] = 0
        lowest = np.fmin(market.scenarios.rating_factor[ks].min() * grid.limit, grid.outage_limit)
        lowest[self.watch.branches] = np.inf
        suspects = np.flatnonzero(np.maximum(flow.max(axis=0), -flow.min(axis=0)) > lowest + FEASIBLE_MW)
        over = np.abs(flow[:, suspects]) > market.limits(ks, suspects) + FEASIBLE_MW
        if len(suspects) and market.losses.dark.nnz:
            over &= ~market.dark(ks)[:, grid.from_node[suspects]]
        return suspects[over.any(axis=0)]
