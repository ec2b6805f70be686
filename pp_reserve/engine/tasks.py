"""The arrays that the scenarios' kernels work on. An *item* is a scenario, or stands for a family of them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pp_reserve.arrays import Floats, Ints, Packed, Scratch

ROW, CONSTRAINT, ACTION, STATE = range(4)  # the integers of an entry of a basis; an own row q is -1 − q


class Items(NamedTuple):
    """What each item loses and may do. Ports are in the watch's order throughout."""

    topology: Ints  # 0 without an outage
    rating_factor: Floats
    cap: Floats  # on the dual of a limit, given that the scenario happens; infinite if the limits hold
    status_row: Ints
    status: Packed  # by port
    dark_row: Ints
    dark: Packed  # by node


class Moves(NamedTuple):
    """The actions; those on the watch's first `narrow` ports come first."""

    port: Ints
    sign: Floats
    price: Floats
    nudge: Floats
    unit: Ints  # whose re-dispatch price holds instead, or -1
    room: Floats  # NaN for a load, which can be moved as far as 0
    narrow_actions: Ints  # those of them that have room
    lost_price: Floats  # (2, ports): C_L while it consumes, and while it produces
    n_narrow: int
    narrow: int
    reach: float  # no load is likely to be shed while the duals stay below this


class Watched(NamedTuple):
    """The shared rows: each island's balance, then the watched branches."""

    branch: Ints  # -1 for a balance
    limit: Floats
    outage_limit: Floats
    row_of: Ints  # by branch; -1 if it is not watched
    response: Floats  # G, failing branches × rows
    failing: Ints  # by branch: its row there
    branch_limit: Floats  # by branch
    branch_outage_limit: Floats
    from_node: Ints
    n_islands: int


class Starts(NamedTuple):
    """States of the intact grid: each situation before any action, then each family after its re-dispatch."""

    ports: Floats  # of the situations only
    flow: Floats  # by branch
    rows: Floats  # by shared row


class Bases(NamedTuple):
    """Each item's last basis, as entries `first` to `first + length`: tight rows, and rows that are over."""

    first: Ints
    length: Ints
    entries: Ints


class Answers(NamedTuple):
    """Of some items, in their order. Entries and moves are laid end to end."""

    status: Ints
    cost: Floats  # where there is a shortfall, the bound that the dual 0 gives
    shortfall: Floats
    own_flow: Floats
    entry_end: Ints
    entries: Ints
    values: Floats  # of each entry: the dual or the ray, and the overload
    move_end: Ints
    move_port: Ints
    move: Floats

    @staticmethod
    def empty(count: int, own: int, rows: int, actions: int, scratch: Scratch) -> Answers:
        """With room for the most that there could be; memory is only taken as it is written to."""
        (status, entry_end, move_end), (cost, shortfall) = np.zeros((3, count), dtype=np.int64), np.zeros((2, count))
        entries = scratch.floats("entries", 4 * count * rows).view(np.int64).reshape(-1, 4)
        values = scratch.floats("values", 2 * count * rows).reshape(-1, 2)
        moves = scratch.floats("ports", count * actions).view(np.int64), scratch.floats("moves", count * actions)
        own_flow = np.zeros((count, own))
        return Answers(status, cost, shortfall, own_flow, entry_end, entries, values, move_end, *moves)

    def trimmed(self) -> Answers:
        ends = dict.fromkeys(("entries", "values"), self.entry_end[-1])
        ends |= dict.fromkeys(("move_port", "move"), self.move_end[-1])
        return self._replace(**{name: getattr(self, name)[:end].copy() for name, end in ends.items()})

    def with_answer(self, i: int, one: Answers) -> Answers:
        """With that of item i, which had neither entries nor moves."""
        self.status[i], self.cost[i], self.shortfall[i] = one.status[0], one.cost[0], one.shortfall[0]
        self.own_flow[i, : one.own_flow.shape[1]] = one.own_flow[0]
        changed: dict[str, Any] = {}
        for end, names in ((self.entry_end, ("entries", "values")), (self.move_end, ("move_port", "move"))):
            changed |= {name: np.insert(getattr(self, name), end[i], getattr(one, name), axis=0) for name in names}
            end[i:] += len(getattr(one, names[0]))
        return self._replace(**changed)
