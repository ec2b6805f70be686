"""How the scenarios' cost changes with the schedule, summed into cuts."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Ints, Packed, chunks
from pp_reserve.compiled import Kernel, add_scaled
from pp_reserve.engine.outcome import Outcome
from pp_reserve.engine.recourse import Recourse
from pp_reserve.threads import in_threads

_PIECE_CELLS = 300_000  # items × units


@Kernel
def _add_terms(
    cut: Ints,
    item: Ints,
    weight: Floats,
    trust: Floats,
    prices: Floats,
    offered: Floats,
    status: Packed,
    status_row: Ints,
    island: Ints,
    total: Floats,
    term: Floats,
) -> None:
    n = len(island)
    for i in range(len(item)):
        price, (up, down) = (
            prices[item[i]],
            (offered[min(i, len(offered) - 1), 0], offered[min(i, len(offered) - 1), 1]),
        )
        for j in range(n):
            term[j] = trust[i] * (price[n + island[j]] - price[j])
        for j in range(n):
            term[n + j] = min(up[j] - trust[i] * price[j], 0.0)
        for j in range(n):
            term[2 * n + j] = min(trust[i] * price[j] - down[j], 0.0)
        for j in range(n, len(price)):
            term[len(term) - len(price) + j] = trust[i] * price[j]
        for at in range(status.start[status_row[item[i]]], status.start[status_row[item[i]] + 1]):
            j = status.column[at]
            if j < n:  # units come first in the watch's order too
                term[j], term[n + j], term[2 * n + j] = trust[i] * price[n + island[j]] - down[j], 0.0, 0.0
        add_scaled(total[cut[i]], weight[i], term, len(term))


def gradients(
    recourse: Recourse, outcome: Outcome, cut: Ints, item: Ints, weight: Floats, count: int, *, rays: bool
) -> Floats:
    """For each of `count` cuts, the weighted sum of its items' slopes in x: −ω for g, −α for rU and −β for rD.

    A multiple of the base case's balance is added, which changes nothing there and leaves only congestion on g. In
    the slope of a ray, re-dispatch is free. In that of the cost, an item that has only a ray counts with the dual 0.
    """
    market, ports, n = recourse.market, recourse.market.ports, len(recourse.market.units)
    total = np.zeros((count, 3 * n + len(market.links) + market.grid.n_islands))
    items, island = recourse.items, market.grid.island[market.units.node].astype(np.int64)

    def add_up(positions: Ints) -> None:
        for some in chunks(positions, n if market.reserve.own_row.nnz else 1):
            ks, trust = recourse.scenario_of[item[some]], 1.0 * (rays | (outcome.shortfall[item[some]] == 0))
            offered = np.array(market.reserve.redispatch_in(ks).swapaxes(0, 1) * (not rays), order="C")
            terms = cut[some], item[some], weight[some], trust, outcome.prices, offered
            _add_terms.for_steps(len(some) * (10 * n + 50))(
                *terms, items.status, items.status_row, island, total, np.zeros(total.shape[1])
            )

    pieces, size = [np.arange(len(item))], max(_PIECE_CELLS // max(n, 1), 1)
    if len(item) > size:  # no cut is shared between threads
        order = np.argsort(cut, kind="stable")
        pieces = np.split(order, np.searchsorted(cut[order], np.unique(cut[order[size::size]])))
    in_threads(add_up, pieces, recourse.threads)
    if len(market.links):
        total[:, 3 * n : -market.grid.n_islands] = total[:, -market.grid.n_islands :] @ ports.balance[:, ports.links]
    return total
