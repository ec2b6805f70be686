"""Property 1 in one period: every state balances, and keeps the limits of branches, units, loads and links."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pp_reserve.arrays import Bools, Floats, Ints, dense_rows, entries
from pp_reserve.threads import in_threads
from pp_reserve.verify.breaches import MW, Breaches
from pp_reserve.verify.claims import Claims
from pp_reserve.verify.flows import Flows
from pp_reserve.verify.limits import Limits
from pp_reserve.verify.periods import Outlook, Period

_CELLS = 250_000  # of an array of branches × states
_SCENARIOS = 1024  # in one task


def _imbalance(island: Ints, injection: Floats) -> Floats:
    """The worst island's in each state. Both are states × nodes."""
    return np.asarray(np.maximum.reduceat(np.abs(np.bincount(island.ravel(), injection.ravel())), island.min(axis=1)))


class Physics:
    """Also notes, for property 2, the units that fail somewhere and the loads that are somewhere not served at all."""

    def __init__(self, claims: Claims, period: Period) -> None:
        self._claims, self._period, self._flows = claims, period, period.grid.flows
        self.found = Breaches(period.t)
        self._limits = Limits(claims, period, self.found)
        self._width = 16 * max(1, _CELLS // (16 * max(len(period.live), len(self._flows.order))))
        self.ever_fails, self.ever_unserved = (np.zeros(len(elements), dtype=bool) for elements in period.listed[:2])

    def check(self, threads: int) -> None:
        self._check_base()
        if (outlook := self._period.outlook) is not None and len(outlook.scenarios.index):
            for found in in_threads(lambda task: self._check_some(outlook, *task), self._tasks(outlook), threads):
                self.found.extend(found)
        self._limits.check_prices(self.found)

    def _injection(self, p: Floats, served: Floats, sent: Floats, link_on: Bools | bool) -> Floats:
        """Nodes × states."""
        received = self._period.links.efficiency * sent - self._period.links.loss * link_on
        return np.asarray(self._period.ports.to_nodes @ np.vstack([p.T, served.T, sent.T, received.T]))

    def _check_base(self) -> None:
        claims, period, found, t = self._claims, self._period, self.found, self._period.t
        _, loads, links = period.listed
        demand, shed = (claims.load[name][claims.load.rows(t)] for name in ("p_mw", "base_shed_mw"))
        found.add(1, "the load is not the net's", np.abs(demand - period.demand), MW, loads)
        most = np.abs(period.demand) * bool(claims.result.options["shed_in_base"] and period.base_probability)
        found.add(1, "the base case sheds what it may not", np.maximum(shed - most, -shed), MW, loads)
        served = period.demand - np.sign(period.demand) * shed
        self.ever_unserved |= (np.abs(served) <= MW) & (most > 0)
        taken = [claims.dcline[f"p_{end}_mw"][claims.dcline.rows(t)] for end in ("from", "to")]
        sent = np.where(period.links.forward, *taken)
        found.add(1, "the transfer leaves its limits", period.links.beyond_limits(sent), MW, links)
        lost = (1 - period.links.efficiency) * sent + period.links.loss
        found.add(1, "the link's ends do not differ by its losses", np.abs(taken[0] + taken[1] - lost), MW, links)

        injection = self._injection(claims.schedule[:1, claims.unit.rows(t)], served[None], sent[None], True)
        island = self._flows.island[self._flows.order]
        found.add(1, "an island does not balance", _imbalance(island[None], injection.T), MW)
        flow, reported = self._flows.intact(injection), claims.branch["p_from_mw"][claims.branch.rows(t)]
        if len(reported) == period.live.sum():
            model, own = period.grid.model, flow[period.live, 0]
            tolerance = 10 * MW + 1e-6 * np.abs(own).max(initial=0)
            places = {"et": model.et[period.live], "element": model.element[period.live]}
            found.add(1, "the flow is not the one reported", np.abs(own - reported), tolerance, **places)
        else:
            found.add(1, "the branches in service are not those of the result", 1.0, 0)
        first, none = np.zeros(1, dtype=np.int64), np.zeros((1, 0), dtype=np.int64)
        self._limits.check(found, first, flow, none, none * 1.0, np.ones((1, len(island)), dtype=bool), first)

    def _tasks(self, outlook: Outlook) -> Iterator[tuple[Ints, Ints]]:
        """Some scenarios, and the kind of each, counted from 0. Those of a kind differ only in meshed branches."""
        scenarios = outlook.scenarios
        special = outlook.islands.splits + sum(np.diff(failed.indptr) for failed in outlook.failed) > 0
        contingency = np.where(special[scenarios.contingency], scenarios.contingency, -1)
        keys = np.array([*self._claims.power_keys(self._period.t), scenarios.situation, contingency])
        order = np.lexsort(keys)
        kind = np.append(0, np.cumsum(np.diff(keys[:, order]).any(axis=0)))
        start = 0
        while start < len(order):
            end = min(start + _SCENARIOS, int(np.searchsorted(kind, kind[start] + self._width)))
            yield order[start:end], kind[start:end] - kind[start]
            start = end

    def _lit(self, island: list[Ints], count: int, demand: Floats, unit_on: Bools, link_on: Bools) -> Bools:
        """The islands with a working unit and something that can take its power."""
        (unit_at, load_at, sends_at, receives_at), links = island, self._period.links
        has_unit, has_taker = np.zeros((2, count), dtype=bool)
        has_unit[unit_at[unit_on]] = True
        has_taker[load_at[demand >= 1e-9]] = has_taker[unit_at[unit_on & (self._period.offers.low < 0)]] = True
        for _ in range(len(links.most)):
            lit = has_unit & has_taker
            has_taker[sends_at[link_on & lit[receives_at] & (links.most > 0)]] = True
            has_taker[receives_at[link_on & lit[sends_at] & (links.least < 0)]] = True
        return np.asarray(has_unit & has_taker)

    def _check_some(self, outlook: Outlook, ks: Ints, kind: Ints) -> Breaches:
        period, found, (units, loads, links) = self._period, Breaches(self._period.t), self._period.listed
        firsts = ks[np.flatnonzero(np.diff(kind, prepend=-1))]
        contingency = outlook.scenarios.contingency[firsts]
        p, served, sent = self._claims.powers(period.t, firsts)
        if (p.shape[1], served.shape[1], sent.shape[1]) != (len(units), len(loads), len(links)):
            found.add(1, "the scenarios' elements are not those of the result's frames", 1.0, 0)
            return found
        unit_on, load_on, link_on = (~dense_rows(failed, contingency) for failed in outlook.failed)
        situations, which = np.unique(outlook.scenarios.situation[firsts], return_inverse=True)
        demand = (period.demand + dense_rows(outlook.change, situations))[which]
        demand[~load_on] = 0

        # A dark island takes its units and links down with it.
        island = outlook.islands.of_nodes(contingency)
        unit_at, load_at, sends_at, receives_at = at = [island.take(nodes, axis=1) for nodes in period.ports.nodes]
        lit = self._lit(at, island[-1].max() + 1, demand, unit_on, link_on)
        unit_on &= lit[unit_at]
        link_on &= lit[sends_at] & lit[receives_at]
        demand *= lit[load_at]
        self.ever_fails[~unit_on.all(axis=0)] = True
        self.ever_unserved[(np.abs(served) <= MW).any(axis=0)] = True

        g, up, down = self._claims.schedule[:, self._claims.unit.rows(period.t)]
        moved = np.abs(p - (g + (up - down) / 2)) - (up + down) / 2
        moved[~unit_on] = np.abs(p[~unit_on])
        demand /= 2
        misplaced = np.where(link_on, period.links.beyond_limits(sent), np.abs(sent))
        injection = self._injection(p, served, sent, link_on)
        imbalance = _imbalance(island.take(self._flows.order, axis=1), injection.T)
        for message, beyond, who in (
            ("an island does not balance", imbalance[:, None], None),
            ("the unit moves beyond its reserve, or runs though it has failed", moved, units),
            ("what is served is not between 0 and the demand", np.abs(served - demand) - np.abs(demand), loads),
            ("the transfer leaves its limits", misplaced, links),
        ):
            if not beyond.max(initial=0) <= MW:
                found.add(1, message, beyond[kind], MW, who, scenario=outlook.scenarios.index[ks, None])
        self._check_flows(found, outlook, ks, kind, injection, imbalance, lit[island])
        return found

    def _check_flows(
        self, found: Breaches, outlook: Outlook, ks: Ints, kind: Ints, injection: Floats, imbalance: Floats, lit: Bools
    ) -> None:
        """From the flows on the intact grid. Where the outcome does not balance every node, the grid is solved anew."""
        flows, islands, contingency = self._flows, outlook.islands, outlook.scenarios.contingency[ks]
        intact = flows.intact(injection)
        outages, splits = np.diff(islands.lost.indptr)[contingency], islands.splits[contingency]
        shape = 2 * outages + (outages > splits)
        for alike in (np.flatnonzero(shape == value) for value in np.unique(shape)):
            size = max(1, self._width // max(1, outages[alike[0]]))
            for some in np.split(alike, np.arange(size, len(alike), size)):
                _, branch, lost = entries(islands.lost, contingency[some])
                branch, lost = branch.reshape(len(some), -1), lost.reshape(len(some), -1)
                flow = intact.take(kind[some], axis=1)
                flows.lose(flow, branch, lost, splits[some])
                mismatch = flows.mismatch(flow, injection.take(kind[some], axis=1))
                for i in np.flatnonzero(~(mismatch <= MW + 2 * (1 + splits[some]) * imbalance[kind[some]])):
                    flow[:, i] = self._anew(branch[i], lost[i], injection[:, kind[some[i]]])
                if np.isnan(mismatch).any():
                    names = outlook.scenarios.index[ks[some]]
                    found.add(1, "the flows have no value", np.isnan(flow).any(axis=0), 0, scenario=names)
                self._limits.check(found, 1 + ks[some], flow, branch, lost, lit, kind[some])

    def _anew(self, branch: Ints, lost: Floats, injection: Floats) -> Floats:
        changed = Flows(self._period.grid.model, 1 - np.bincount(branch, lost, len(self._period.live)).astype(float))
        return changed.intact(injection[np.argsort(self._flows.order)[changed.order], None])[:, 0]
