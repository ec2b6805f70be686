"""What each scenario loses: the elements that fail, and those that its islands take down with them."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from pp_reserve.arrays import Bools, Ints, Objects, chunks, dense_rows, entries, sparse
from pp_reserve.grid.topology import Topologies
from pp_reserve.market.participants import Links, Loads, Units
from pp_reserve.market.ports import DARK, FAILED, Ports
from pp_reserve.market.scenarios import Scenarios
from pp_reserve.market.splits import Splits, at_nodes


@dataclass(frozen=True)
class Losses:
    """Each scenario has a row of `status` (by port) and a row of `dark` (by node); equal rows are stored once."""

    status_row: Ints
    status: csr_array
    dark_row: Ints
    dark: csr_array


def _distinct(count: int, row: Ints, column: Ints, value: Objects, width: int) -> tuple[Ints, csr_array]:
    """For `count` rows given by their sorted entries: a number for each, and the different ones. The first is empty."""
    ends, packed = np.searchsorted(row, np.arange(count + 1)).tolist(), column * 4 + value
    seen = {b"": 0}
    number = np.array([seen.setdefault(packed[a:b].tobytes(), len(seen)) for a, b in pairwise(ends)], dtype=np.int64)
    kept = np.isin(row, np.unique(number, return_index=True)[1])
    return number, sparse(number[row[kept]], column[kept], value[kept].astype(np.int8), (len(seen), width))


class _Failing:
    """Works out what fails with each pair of a contingency and a situation."""

    def __init__(
        self, scenarios: Scenarios, topologies: Topologies, participants: tuple[Units, Loads, Links], ports: Ports
    ) -> None:
        self.scenarios, self.splits, self.ports = scenarios, Splits(topologies), ports
        self.units, self.loads, self.links = participants

    def lit(self, cs: Ints, situations: Ints) -> Bools:
        """The parts with a working unit and something that can take its power: a load, a unit, or a link to one."""
        splits, units, loads, links = self.splits, self.units, self.loads, self.links
        k, port, _ = entries(self.scenarios.lost_ports, cs)

        def failed(kind: slice) -> tuple[Ints, Ints]:
            mine = (port >= kind.start) & (port < kind.stop)
            return k[mine], port[mine] - kind.start

        situations, row = np.unique(situations, return_inverse=True)
        consumes = loads.demand + dense_rows(self.scenarios.change, situations) > 0
        takes = splits.totals(cs, loads.node, consumes, row, failed(self.ports.loads)) > 0
        if (units.g_min < 0).any():
            takes |= splits.totals(cs, units.node, units.g_min[None] < 0, without=failed(self.ports.units)) > 0
        has_unit = splits.totals(cs, units.node, np.ones((1, len(units))), without=failed(self.ports.units)) > 0
        lit = has_unit & takes
        if len(links):
            works = np.ones((len(cs), len(links)), dtype=bool)
            works[failed(self.ports.links)] = False
            first = np.arange(len(cs))[:, None] * splits.width
            send, receive = (first + splits.part(cs[:, None], end) for end in (links.send_node, links.receive_node))
            forth, back = works & (links.most > 0), works & (links.least < 0)
            source, sink = np.append(send[forth], receive[back]), np.append(receive[forth], send[back])
            while len(fed := source[lit.flat[sink] & has_unit.flat[source] & ~lit.flat[source]]):
                lit.flat[fed] = True
        return lit

    def status(self, cs: Ints, k: Ints, node: Ints) -> tuple[Ints, Ints, Ints]:
        """The sorted entries of rows of status, from those of the dark nodes."""
        ports, links = self.ports, self.links
        port_at = np.append(np.arange(ports.links.stop), ports.ids(ports.links))
        owner, at = at_nodes(
            np.concatenate([self.units.node, self.loads.node, links.send_node, links.receive_node]), node
        )
        lost_k, lost, _ = entries(self.scenarios.lost_ports, cs)
        is_load = (port_at[at] >= ports.loads.start) & (port_at[at] < ports.loads.stop)
        k, port = np.append(lost_k, k[owner]), np.append(lost, port_at[at])
        value = np.append(np.full(len(lost), FAILED), np.where(is_load, DARK, FAILED))
        link = port >= ports.links.start  # its fixed loss goes with it
        k, port, value = np.append(k, k[link]), np.append(port, port[link] + len(links)), np.append(value, value[link])
        first = np.unique(k * ports.size + port, return_index=True)[1]  # a load that fails is not dark
        return k[first], port[first], value[first]


def what_losses_depend_on(scenarios: Scenarios, units: Units, loads: Loads, links: Links) -> tuple[bytes, ...]:
    """All that `find_losses` takes from the powers: who consumes, and who can draw or send."""
    swung = loads.demand[scenarios.change.indices] + scenarios.change.data
    masks = loads.demand > 0, swung > 0, units.g_min < 0, links.most > 0, links.least < 0
    return tuple(mask.tobytes() for mask in masks)


def find_losses(
    scenarios: Scenarios, topologies: Topologies, participants: tuple[Units, Loads, Links], ports: Ports
) -> Losses:
    # Contingencies that neither split the grid nor fail a port lose what "none" loses.
    special = np.diff(scenarios.lost_ports.indptr) > 0
    special[topologies.splitting] = True
    kind = np.where(special[scenarios.contingency], scenarios.contingency, 0)
    pairs, pair_of = np.unique(scenarios.situation * len(special) + kind, return_inverse=True)
    situation, kind = np.divmod(pairs, len(special))

    failing = _Failing(scenarios, topologies, participants, ports)
    width = failing.splits.width
    unlit = np.zeros((len(pairs), (width + 7) // 8), dtype=np.uint8)
    for situations in chunks(np.unique(situation), ports.size):
        start, end = np.searchsorted(situation, [situations[0], situations[-1] + 1])
        for some in chunks(np.arange(start, end), width + 64):
            unlit[some] = np.packbits(~failing.lit(kind[some], situation[some]), axis=1)
    cases = np.hstack([kind.astype(np.int64).view(np.uint8).reshape(-1, 8), unlit])
    rows = cases.view(np.dtype((np.void, cases.shape[1]))).ravel()
    _, first, case_of = np.unique(rows, return_index=True, return_inverse=True)
    cs = kind[first]
    k, node = failing.splits.nodes_in(cs, np.unpackbits(unlit[first], axis=1, count=width) > 0)
    status_row, status = _distinct(len(cs), *failing.status(cs, k, node), ports.size)
    dark_row, dark = _distinct(len(cs), k, node, np.ones_like(node), topologies.grid.n_nodes)
    return Losses(status_row[case_of[pair_of]], status, dark_row[case_of[pair_of]], dark)
