"""Flows against their limits. The overloads must be those that the result lists, and have their price."""

from __future__ import annotations

from threading import Lock

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pp_reserve.arrays import Bools, Floats, Ints, entries
from pp_reserve.tables.read import find
from pp_reserve.verify.breaches import MW, Breaches
from pp_reserve.verify.claims import Claims
from pp_reserve.verify.periods import Period

_NEAR = 1e-2  # MW: a flow this close to its limit may have any shadow price up to the penalty


class Limits:
    """State 0 is the base case, and the scenarios follow."""

    def __init__(self, claims: Claims, period: Period, found: Breaches) -> None:
        self._claims, self._period, self._model = claims, period, period.grid.model
        self.names = claims.ledger.labels("scenario")[claims.ledger.rows(period.t)]
        self._factor, self._outage = np.ones(1), np.zeros(1, dtype=bool)
        if (outlook := period.outlook) is not None:
            self._factor = np.append(1, outlook.scenarios.rating_factor)
            self._outage = np.append(False, outlook.scenarios.contingency != outlook.none)
        self._listed = self._read_list(found)
        # For each branch, in how many states it is at or above its limit, and in how many well above.
        self._counts, self._lock = np.zeros((2, len(period.live)), dtype=np.int64), Lock()

    def _read_list(self, found: Breaches) -> csr_array | None:
        frame, model = self._claims.overload, self._model
        rows = frame.rows(self._period.t)
        if rows.start == rows.stop:
            return None
        et, element, side, mw = frame.et[rows], frame.element[rows], frame.labels("side")[rows], frame["mw"][rows]
        branch, names = np.full(len(mw), -1), frame.labels("scenario")[rows]
        for winding in pd.unique(model.side):
            at = find(et, element, np.where(model.side == winding, model.et, ""), model.element)
            branch = np.where(np.where(pd.isna(side), "", side) == winding, at, branch)
        state = pd.Index(self.names, dtype=object).get_indexer(names)
        good = (branch >= 0) & (state >= 0) & (mw >= 0) & (self._claims.penalty < np.inf)
        found.add(1, "this market can have no such overload", ~good, 0, scenario=names, et=et, element=element)
        return csr_array((mw[good], (state[good], branch[good])), shape=(len(self.names), len(model.et)))

    def _limit(self, branch: Ints | slice, factor: Floats, outage: Bools) -> Floats:
        normal, after_outage = (limits[branch] for limits in self._period.limits)
        with np.errstate(invalid="ignore"):
            limit = np.where(outage & ~np.isnan(after_outage), after_outage, factor * normal)
        return np.where(np.isnan(limit) | ~self._period.live[branch], np.inf, limit)

    def check(
        self, found: Breaches, states: Ints, flow: Floats, branch: Ints, lost: Floats, lit: Bools, kind: Ints
    ) -> None:
        """`flow` is branches × states, `branch` and `lost` are states × outages, and `lit[kind]` is states × nodes."""
        factor, outage, model = self._factor[states], self._outage[states], self._model
        lowest = np.min([self._limit(slice(None), factor.min(), out) for out in np.unique(outage)], axis=0)
        close = np.abs(flow) > (lowest * (1 - 1e-6) - _NEAR)[:, None]
        close[branch, np.arange(len(states))[:, None]] = lost < 1
        if self._listed is not None:
            state, listed, mw = entries(self._listed, states)
            close[listed, state] = True
        at = np.flatnonzero(close)
        b, k = np.divmod(at, len(states))
        share = 1 - (lost[k] * (branch[k] == b[:, None])).sum(axis=1)
        size = np.abs(flow[b, k]) * lit[kind[k], model.from_node[b]]
        excess, admitted = size - self._limit(b, factor[k], outage[k]) * np.where(share > 0, share, 1), np.zeros(len(b))
        if self._listed is not None:
            admitted[np.searchsorted(at, listed.astype(np.int64) * len(states) + state)] = mw
        wrong, tolerance = np.abs(np.maximum(excess, 0) - admitted), MW + 1e-6 * size
        if not (wrong <= tolerance).all():
            places = {"scenario": self.names[states[k]], "et": model.et[b], "element": model.element[b]}
            found.add(1, "the flow is above the limit", wrong * (admitted == 0), tolerance, **places)
            found.add(1, "the overload is not as large as listed", wrong * (admitted != 0), tolerance, **places)
        if self._claims.penalty < np.inf:
            with self._lock:
                for counts, edge in zip(self._counts, (-1, 1), strict=True):
                    counts += np.bincount(b[excess > edge * (_NEAR + tolerance)], minlength=len(flow))

    def check_prices(self, found: Breaches) -> None:
        """A state's shadow price is the penalty above the limit, at most that at the limit, and 0 below."""
        frame, penalty, live = self._claims.branch, self._claims.penalty, self._period.live
        price = frame["shadow_price"][frame.rows(self._period.t)]
        if penalty < np.inf and len(price) == live.sum():
            most, least = penalty * self._counts[:, live]
            places = {"et": self._model.et[live], "element": self._model.element[live]}
            message = "the shadow price is not what the penalty allows"
            found.add(3, message, np.maximum(price - most, least - price), 1e-4 * (penalty + most), **places)
