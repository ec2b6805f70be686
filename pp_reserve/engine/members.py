"""The kernel that sets up and solves the LPs of some items, one after another."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Ints
from pp_reserve.compiled import Kernel, inner, set_scaled, set_zero
from pp_reserve.engine.basis import AT_LOWER, COLUMNS, OVER, OWN, ROWS, SHARED, SLOTS, WIDTH, Small, inject, invert
from pp_reserve.engine.rows import set_rows
from pp_reserve.engine.simplex import (
    INFEASIBLE,
    OPTIMAL,
    STUCK,
    TOO_NARROW,
    fit_duals,
    iterate,
    list_duals,
    make_dual_feasible,
    set_prices,
)
from pp_reserve.engine.tasks import ACTION, CONSTRAINT, ROW, STATE, Answers, Bases, Items, Moves, Starts, Watched
from pp_reserve.grid.topology import Failures
from pp_reserve.market.ports import DARK

MOST_CAP = 1e9  # the small LPs resolve no higher price; in a scenario so rare, the other costs are lowered instead


@inner
def set_up(
    lp: Small,
    items: Items,
    item: int,
    watched: Watched,
    failures: Failures,
    starts: Starts,
    state: int,
    moves: Moves,
    offered: Floats,
    own_at: Ints,
    marks: Ints,
) -> float:
    """The item's rows before any action. What fails is marked with the item's number; returns what that alone costs."""
    set_rows(lp, items, item, watched, failures, starts, state)
    lp.size[COLUMNS] = 0
    for q in range(lp.size[OWN]):
        lp.own_at[q] = own_at[failures.branch[failures.first[items.topology[item]] + q]]
    status, cost, ports, payback = items.status, 0.0, starts.ports[state], offered[1]
    for at in range(status.start[items.status_row[item]], status.start[items.status_row[item] + 1]):
        port = status.column[at]
        marks[0, port] = item
        inject(lp, port, -ports[port])
        if port < len(payback):
            cost -= payback[port] * ports[port]
        elif status.value[at] == DARK:
            cost += moves.lost_price[int(ports[port] > 0), port] * abs(ports[port])
    return cost


@inner
def add_columns(
    lp: Small, item: int, moves: Moves, wide: bool, ports: Floats, offered: Floats, scale: float, marks: Ints
) -> None:
    """Add the narrow actions, or the rest, where they have room. `marks` tells what is lost, then each one's column."""
    j = lp.size[COLUMNS]
    for at in range(len(moves.port) - moves.n_narrow if wide else len(moves.narrow_actions)):
        action = moves.n_narrow + at if wide else moves.narrow_actions[at]
        port, sign, room, unit = moves.port[action], moves.sign[action], moves.room[action], moves.unit[action]
        upper = -sign * ports[port] if np.isnan(room) else room
        marks[1, action] = -1
        if upper > 0 and marks[0, port] != item:
            lp.action[j], lp.port[j], lp.sign[j], lp.upper[j], lp.nudge[j] = (
                action,
                port,
                sign,
                upper,
                moves.nudge[action],
            )
            lp.cost[j] = scale * (moves.price[action] if unit < 0 else sign * offered[int(sign < 0), unit])
            lp.x[j], lp.place[j], marks[1, action] = 0.0, AT_LOWER, j
            j += 1
    lp.size[COLUMNS], lp.size[WIDTH] = j, len(lp.price) if wide else moves.narrow


@inner
def _load_basis(lp: Small, bases: Bases, item: int, soft: bool, column_of: Ints) -> int:
    """The rows of an earlier basis that still apply. Lists its columns as `candidates`, and counts them."""
    n = count = 0
    for row in range(lp.size[ROWS]):
        lp.state[row] = 0
    for at in range(bases.first[item], bases.first[item] + bases.length[item]):
        row, action, state = bases.entries[at, ROW], bases.entries[at, ACTION], bases.entries[at, STATE]
        row = row if row >= 0 else lp.size[SHARED] - 1 - row
        if lp.limit[row] < np.inf and abs(state) == OVER and soft:
            lp.state[row] = state
        elif lp.limit[row] < np.inf and abs(state) == 1 and n + 2 < len(lp.inverse):
            lp.state[row], lp.rows[n] = state, row
            n += 1
        if action >= 0 and column_of[action] >= 0:
            lp.candidates[count] = column_of[action]
            count += 1
    lp.size[SLOTS] = n
    return count


@inner
def _would_shed(lp: Small, item: int, moves: Moves, ports: Floats, scale: float, lost: Ints) -> bool:
    """Whether an action that was left out would pay at these prices."""
    for action in range(moves.n_narrow, len(moves.port)):
        port, sign = moves.port[action], moves.sign[action]
        if sign * lp.price[port] > scale * moves.price[action] and sign * ports[port] < 0 and lost[port] != item:
            return True
    return False


@inner
def _solve(
    lp: Small,
    item: int,
    moves: Moves,
    ports: Floats,
    offered: Floats,
    scale: float,
    cap: float,
    count: int,
    marks: Ints,
) -> tuple[int, float]:
    """From the basis that is listed. Costs are nudged until the optimum is found, and then it is proven without."""
    perturbed, failures, renew, strict = 1.0, 0, count >= 0, count >= 0
    for _ in range(12):
        if renew:
            invert(lp, count)
        set_prices(lp, cap, lp.size[WIDTH])
        fit_duals(lp, perturbed)
        set_prices(lp, cap, lp.size[WIDTH])
        make_dual_feasible(lp, cap, perturbed, strict)
        wide = lp.size[WIDTH] == len(lp.price)
        status, shortfall = iterate(lp, cap, perturbed, np.inf if wide else scale * moves.reach)
        renew = strict = status == STUCK
        if status == OPTIMAL:
            fit_duals(lp, 0.0)
            set_prices(lp, cap, len(lp.price))
            if wide or not _would_shed(lp, item, moves, ports, scale, marks[0]):
                if not make_dual_feasible(lp, cap, 0.0, renew):
                    return status, shortfall
                perturbed = 0.0
                continue
            status = TOO_NARROW
        if status == INFEASIBLE:
            return status, shortfall
        if status == TOO_NARROW:
            add_columns(lp, item, moves, not wide, ports, offered, scale, marks)
            continue
        failures, count = failures + 1, 0
        for slot in range(lp.size[SLOTS]):
            if lp.columns[slot] >= 0:
                lp.place[lp.columns[slot]], lp.candidates[count] = AT_LOWER, lp.columns[slot]
                count += failures == 1  # the second time, start from nothing
        if failures > 2:
            break
    return STUCK, 0.0


@inner
def _answer(
    lp: Small, i: int, status: int, cap: float, factor: float, watched: Watched, own: Ints, out: Answers
) -> None:
    """Write down the basis with its duals times `factor`, or the ray; and the moves."""
    entry, moved = (out.entry_end[i - 1], out.move_end[i - 1]) if i else (0, 0)
    count = list_duals(lp, cap) if status == OPTIMAL else lp.size[SLOTS] * (status == INFEASIBLE)
    for at in range(count):
        row, state = lp.rows[at], lp.state[lp.rows[at]]
        q, j = row - lp.size[SHARED], lp.columns[at] if at < lp.size[SLOTS] else -1
        branch = own[q] if q >= 0 else watched.branch[row]
        dual = lp.dual[at] * factor if status == OPTIMAL else lp.ray[at]
        excess = lp.value[row] * state / OVER - lp.limit[row] if abs(state) == OVER else 0.0
        out.entries[entry, ROW], out.entries[entry, STATE] = -1 - q if q >= 0 else row, state
        out.entries[entry, CONSTRAINT] = watched.n_islands + branch if branch >= 0 else row
        out.entries[entry, ACTION] = lp.action[j] if j >= 0 else -1
        out.values[entry, 0], out.values[entry, 1] = 0.0 if lp.limit[row] > 0 and dual * state > 0 else dual, excess
        if excess != 0 and status == OPTIMAL:
            out.cost[i] += factor * cap * excess
        entry += 1
    for j in range(lp.size[COLUMNS] if status == OPTIMAL else 0):
        if lp.x[j] != 0:
            out.cost[i] += factor * lp.cost[j] * lp.x[j]
            out.move_port[moved], out.move[moved] = lp.port[j], lp.sign[j] * lp.x[j]
            moved += 1
    out.status[i], out.entry_end[i], out.move_end[i] = status, entry, moved
    set_scaled(out.own_flow[i], 1.0, lp.own_flow, lp.size[OWN])


@Kernel
def solve_items(
    lp: Small,
    items: Items,
    some: Ints,
    watched: Watched,
    failures: Failures,
    starts: Starts,
    state: Ints,
    moves: Moves,
    offered: Floats,
    own_at: Ints,
    bases: Bases,
    marks: Ints,
    out: Answers,
    prices: Floats,
) -> None:
    """Solve each item from its last basis. `prices` gets, by item, ω at each unit and each island's λ."""
    for i in range(len(some)):
        item, ports, mine = some[i], starts.ports[state[i]], offered[min(i, len(offered) - 1)]
        topology, n_units = items.topology[item], mine.shape[1]
        own = failures.branch[failures.first[topology] :]
        cap, scale = items.cap[item] if items.cap[item] == np.inf else min(items.cap[item], MOST_CAP), 1.0
        while True:
            out.cost[i] = set_up(lp, items, item, watched, failures, starts, state[i], moves, mine, own_at, marks)
            wide = moves.reach <= 0
            for at in range(bases.first[item], bases.first[item] + bases.length[item]):
                wide |= bases.entries[at, ACTION] >= moves.n_narrow
            for part in range(1 + wide):
                add_columns(lp, item, moves, part > 0, ports, mine, scale, marks)
            count = _load_basis(lp, bases, item, cap < np.inf, marks[1])
            status, shortfall = _solve(lp, item, moves, ports, mine, scale, cap, count, marks)
            if status != OPTIMAL or cap == items.cap[item] or scale < 1 or list_duals(lp, cap) == lp.size[SLOTS]:
                break
            scale = cap / items.cap[item]

        _answer(lp, i, status, cap, 1 / scale, watched, own, out)
        if status == INFEASIBLE:
            for j in range(lp.size[COLUMNS]):
                out.cost[i] += min(lp.cost[j], 0.0) * lp.upper[j] / scale
            out.shortfall[i], scale = shortfall, 1.0
        set_scaled(prices[item], 1 / scale, lp.price if status == OPTIMAL else lp.pivot_row, n_units)
        set_zero(prices[item, n_units:], watched.n_islands)
        for at in range(out.entry_end[i - 1] if i else 0, out.entry_end[i]):
            if out.entries[at, CONSTRAINT] < watched.n_islands:
                prices[item, n_units + out.entries[at, CONSTRAINT]] = out.values[at, 0]
