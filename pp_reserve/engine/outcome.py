"""What a round of re-dispatch has found, gathered from the kernels' answers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from pp_reserve.arrays import Bools, Floats, Ints, spans, sparse
from pp_reserve.engine.simplex import OPTIMAL
from pp_reserve.engine.tasks import CONSTRAINT, Answers, Bases
from pp_reserve.market.market import Market
from pp_reserve.model.solution import Redispatch

_STEEP = 1000.0  # eur/MW, weighted
_ROUNDING_MW = 1e-6

# A look at the branches that are not watched: the scenarios that overload one, and by branch, the highest such loading.
Look = Callable[[], tuple[Ints, Floats]]


def lengths(ends: Ints) -> Ints:
    """Of pieces that are laid end to end."""
    count = ends.copy()
    count[1:] -= ends[:-1]
    return count


@dataclass(frozen=True)
class Solved:
    items: Ints
    answers: Answers


class Outcome:
    """By item. Costs and duals are given that the scenario happens, and include what overloads cost."""

    def __init__(self, market: Market, order: Ints, last: Bases, prices: Floats) -> None:
        self._market, self._order, items = market, order, len(prices)
        self.cost: Floats = np.full(items, -np.inf)  # only a lower bound where it is not feasible
        self.shortfall: Floats = np.zeros(items)  # above 0 for the items that have a ray
        self.source: Ints = np.arange(items)  # whose dual and moves are used: its own or its family's
        self.feasible: Bools = np.ones(items, dtype=bool)
        self.prices = prices  # ω at the units, then λ; only until the next round writes over them
        self.bases = Bases(last.first.copy(), last.length.copy(), last.entries)
        self._values: Floats = np.zeros((len(last.entries), 2))
        self.looks: list[Look] = []  # that are still owed
        self._solved: list[Solved] = []
        self._latest = np.full(items, -1)  # which of these has the item's answer

    def record(self, batch: list[Solved]) -> None:
        entries, values = [self.bases.entries], [self._values]
        length = len(self._values)
        for outdated in ("_entries", "duals"):
            vars(self).pop(outdated, None)
        for solved in batch:
            items, answers, good = solved.items, solved.answers, solved.answers.status == OPTIMAL
            count = lengths(answers.entry_end)
            self.bases.first[items], self.bases.length[items] = length + answers.entry_end - count, count
            self.cost[items], self.shortfall[items] = answers.cost, answers.shortfall
            self.feasible[items], self.source[items], self._latest[items] = good, items, len(self._solved)
            entries.append(answers.entries)
            values.append(answers.values)
            length += len(answers.values)
            self._solved.append(solved)
        self.bases, self._values = self.bases._replace(entries=np.concatenate(entries)), np.concatenate(values)

    def take_over(self, members: Ints, families: Ints) -> None:
        """Let scenarios have their family's re-dispatch, or its lack of one."""
        self.cost[members], self.feasible[members] = self.cost[families], self.feasible[families]
        self.source[members], self.shortfall[members] = families, 0
        self._latest[members], self.bases.length[members] = -1, 0

    def forget_steep(self, weight: Floats, among: Bools) -> Ints:
        """Drop the bases of the scenarios that have a very steep dual but no overload to speak of, and return these.

        Such a scenario lies on the edge of a limit. Its old basis holds that limit to the last digit, and the cut from
        there hides all ordinary prices. From nothing, the simplex lets rounding be and finds them.
        """
        count = len(weight)
        counts = among & (self._latest[:count] >= 0) & self.feasible[:count]
        item, at = spans(self.bases.first[:count], self.bases.length[:count] * counts)
        steep = item[np.abs(self._values[at, 0]) * weight[item] > _STEEP]
        steep = np.setdiff1d(steep, item[self._values[at, 1] > _ROUNDING_MW]) if len(steep) else steep
        self.bases.length[steep] = 0
        return steep

    @cached_property
    def _entries(self) -> tuple[Ints, Ints]:
        """The item and the position of each entry that still counts."""
        return spans(self.bases.first, self.bases.length * (self._latest >= 0))

    def kept_bases(self) -> Bases:
        count = self.bases.length * (self._latest >= 0)
        return Bases(np.cumsum(count) - count, count, self.bases.entries[self._entries[1]])

    @cached_property
    def duals(self) -> csr_array:
        """Items × constraints; a ray for those with a shortfall."""
        item, at = (part[self._values[self._entries[1], 0] != 0] for part in self._entries)
        start = np.searchsorted(item, np.arange(len(self.cost) + 1))
        shape = len(self.cost), self._market.n_constraints
        return csr_array((self._values[at, 0], self.bases.entries[at, CONSTRAINT], start), shape=shape)

    def moves(self, items: Ints) -> csr_array:
        """The net change of each port, a row for each of these items."""
        row_of = np.full(len(self.cost), -1)
        row_of[items] = np.arange(len(items))
        parts = [(np.arange(0), np.arange(0), np.zeros(0))]
        for number in np.unique(self._latest[items][self._latest[items] >= 0]).tolist():
            solved = self._solved[number]
            row = np.where(self._latest[solved.items] == number, row_of[solved.items], -1)
            row = np.repeat(row, lengths(solved.answers.move_end))
            parts.append(
                (row[row >= 0], self._order[solved.answers.move_port[row >= 0]], solved.answers.move[row >= 0])
            )
        row, port, move = (np.concatenate(part) for part in zip(*parts, strict=True))
        return sparse(row, port, move, (len(items), self._market.ports.size))

    def redispatch(self) -> Redispatch:
        grid, count = self._market.grid, len(self._market.scenarios)
        item, at = self._entries
        over = (item < count) & (self._values[at, 1] > 0) & self.feasible[item]
        branch = self.bases.entries[at[over], CONSTRAINT] - grid.n_islands
        overload = sparse(item[over], branch, self._values[at[over], 1], (count, grid.n_branches))
        sources, row = np.unique(self.source[:count], return_inverse=True)
        return Redispatch(row, self.moves(sources), overload)


def redispatch_of(outcome: Outcome | None, market: Market) -> Redispatch:
    """The outcome is None if there are no scenarios."""
    if outcome is not None:
        return outcome.redispatch()
    return Redispatch(np.arange(0), csr_array((0, market.ports.size)), csr_array((0, market.grid.n_branches)))
