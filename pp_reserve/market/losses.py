"""What each scenario loses: the elements that fail, and those that its islands take down with them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from pp_reserve.arrays import Bools, Ints, Objects, chunks, dense_rows, sparse
from pp_reserve.grid.topology import Topologies
from pp_reserve.market.participants import Links, Loads, Units
from pp_reserve.market.ports import DARK, FAILED, WORKING, Ports
from pp_reserve.market.scenarios import Scenarios


@dataclass(frozen=True)
class Losses:
    """Each scenario has a row of `status` (by port) and a row of `dark` (by node); equal rows are stored once."""

    status_row: Ints
    status: csr_array
    dark_row: Ints
    dark: csr_array


class _Distinct:
    """Numbers the different rows that it is given."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._rows: dict[bytes, tuple[int, Ints, Objects]] = {}
        self.number(np.zeros(width, dtype=np.int8))

    def number(self, row: Objects) -> int:
        at = np.flatnonzero(row)
        return self._rows.setdefault(at.tobytes() + row[at].tobytes(), (len(self._rows), at, row[at]))[0]

    def matrix(self) -> csr_array:
        number, at, values = zip(*self._rows.values(), strict=True)
        row = np.repeat(number, [len(columns) for columns in at])
        return sparse(row, np.concatenate(at), np.concatenate(values), (len(number), self._width))


def _lit(island: Ints, has_load: Bools, works: Bools, units: Units, links: Links, ports: Ports) -> Bools:
    """The islands with a working unit and something that can take its power: a load, a unit, or a link to one."""
    unit_island, working = island[units.node], works[ports.units]
    has_unit = np.bincount(unit_island[working], minlength=len(has_load)) > 0
    lit = has_unit & (has_load | (np.bincount(unit_island[working & (units.g_min < 0)], minlength=len(has_load)) > 0))
    send, receive = island[links.send_node], island[links.receive_node]
    for _ in range(len(links)):
        lit[send[works[ports.links] & (links.most > 0) & lit[receive] & has_unit[send]]] = True
        lit[receive[works[ports.links] & (links.least < 0) & lit[send] & has_unit[receive]]] = True
    return lit


def what_losses_depend_on(scenarios: Scenarios, units: Units, loads: Loads, links: Links) -> tuple[bytes, ...]:
    """All that `find_losses` takes from the powers: who consumes, and who can draw or send."""
    swung = loads.demand[scenarios.change.indices] + scenarios.change.data
    masks = loads.demand > 0, swung > 0, units.g_min < 0, links.most > 0, links.least < 0
    return tuple(mask.tobytes() for mask in masks)


def find_losses(
    scenarios: Scenarios, topologies: Topologies, participants: tuple[Units, Loads, Links], ports: Ports
) -> Losses:
    units, loads, links = participants
    # Contingencies that neither split the grid nor fail a port lose what "none" loses.
    special = np.diff(scenarios.lost_ports.indptr) > 0
    special[topologies.splitting] = True
    kind = np.where(special[scenarios.contingency], scenarios.contingency, 0)
    n_situations = len(scenarios.situation_label)
    pairs, pair_of = np.unique(kind * n_situations + scenarios.situation, return_inverse=True)
    pair_kind, pair_situation = np.divmod(pairs, n_situations)

    statuses, darkness = _Distinct(ports.size), _Distinct(topologies.grid.n_nodes)
    numbers = np.zeros((len(pairs), 2), dtype=np.int64)
    kinds, starts = np.unique(pair_kind, return_index=True)
    for contingency, mine in zip(kinds, np.split(np.arange(len(pairs)), starts[1:]), strict=False):
        island = topologies.islands(int(contingency))
        failed = dense_rows(scenarios.lost_ports, np.array([contingency]))[0]
        for some in chunks(mine, len(loads)):
            demand = loads.demand + dense_rows(scenarios.change, pair_situation[some])
            pair, load = np.nonzero((demand > 0) & (failed[ports.loads] == WORKING))
            has_load = np.zeros((len(some), island.max() + 1), dtype=bool)
            has_load[pair, island[loads.node[load]]] = True
            patterns = {row.tobytes(): row for row in has_load}
            for pattern in patterns.values():
                dark = ~_lit(island, pattern, failed == WORKING, units, links, ports)[island]
                status = failed.copy()
                status[ports.units][dark[units.node]] = FAILED
                status[ports.loads][dark[loads.node] & (failed[ports.loads] == WORKING)] = DARK
                status[ports.links][dark[links.send_node] | dark[links.receive_node]] = FAILED
                status[ports.link_losses] = status[ports.links]
                found = statuses.number(status), darkness.number(dark.view(np.int8))
                numbers[some[(has_load == pattern).all(axis=1)]] = found
    return Losses(numbers[pair_of, 0], statuses.matrix(), numbers[pair_of, 1], darkness.matrix())
