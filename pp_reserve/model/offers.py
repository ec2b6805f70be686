"""Energy offers: linear ones as the cost of g, the others as segments."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Bools, Floats, Ints
from pp_reserve.model.decisions import Decisions
from pp_reserve.model.program import Optimum, Program, add_block, add_sums

FAR_MW = 1e7  # an unlimited unit with a quadratic offer that gets this far counts as unbounded
_PRICE_TOLERANCE = 1e-7  # between a unit's marginal cost and the price that it sees
_NARROWEST_MW = 2e-8
_AROUND_TARGET = np.array([0, 1 / 64, -1 / 64, 1 / 8, -1 / 8, 1 / 2, -1 / 2, 1 / 3])
_AROUND_OUTPUT = np.array([0, 1 / 16, -1 / 16])


class Squares(NamedTuple):
    """Costs of weight·(g − anchor)², paid while on. `g` and `on` are columns; `on` is -1 for a unit that always is."""

    g: Ints
    on: Ints
    weight: Floats
    anchor: Floats
    low: Floats
    high: Floats


class Curves:
    """g = anchor·u + Σ segments, each at its chord's slope. Segments lead away from the anchor, the point nearest 0.

    That is exact for a piecewise-linear offer. A quadratic one gets more breakpoints around its output until its
    marginal cost meets its price, so the problem stays an LP, warm-started, whose duals balance the ledger exactly.
    """

    def __init__(self, program: Program, decisions: Decisions, curved: Ints) -> None:
        units, self._hours = decisions.market.units, decisions.hours
        self._program, self._offers, self._unit = program, units.offers, curved
        self._c1, self._c2 = units.offers.c1[curved], units.offers.c2[curved]
        reach = np.where(self._c2 > 0, FAR_MW, np.inf)
        self._low, self._high = np.maximum(units.g_min[curved], -reach), np.minimum(units.g_max[curved], reach)
        self.anchor = np.clip(0.0, self._low, self._high)
        self._g, self._quadratic = decisions.g[curved], bool(self._c2.any())
        self._on = decisions.on[curved]
        if not len(curved):
            return
        sure = self.anchor * (self._on < 0)
        self._row = add_sums(program, curved >= 0, sure, sure, (1, self._g), (-self.anchor, self._on))

        every, quadratic = np.arange(len(curved)), np.flatnonzero(self._c2 > 0)
        kinks = np.flatnonzero(np.isin(units.offers.kink_unit, curved))
        low, high = self._low[quadratic, None], self._high[quadratic, None]
        spread = np.where(high - low < FAR_MW / 2, low + (high - low) * np.arange(1, 13) / 13, 0)
        spread += np.where(
            high - low < FAR_MW / 2, 0, self.anchor[quadratic, None] + np.outer([1, -1], 8.0 ** np.arange(6)).ravel()
        )
        owner = [every, every, every, np.searchsorted(curved, units.offers.kink_unit[kinks]), np.repeat(quadratic, 12)]
        points = [self._low, self._high, self.anchor, units.offers.kink_at[kinks], spread.ravel()]
        # Breakpoints, sorted; each with the column of the segment that starts there, -1 at a unit's last.
        self._owner, self._at, self._column = np.arange(0), np.zeros(0), np.arange(0)
        self._insert(np.concatenate(owner), np.concatenate(points), 0.0)

    def _insert(self, owner: Ints, at: Floats, narrowest: float) -> bool:
        """Add breakpoints, but none within `narrowest` of another. Tells whether any was added."""
        new = np.repeat([False, True], [len(self._at), len(at)])
        at = np.concatenate([self._at, np.clip(at, self._low[owner], self._high[owner])])
        owner, column = np.concatenate([self._owner, owner]), np.concatenate([self._column, np.full(len(owner), -1)])
        order = np.lexsort((new, at, owner))
        owner, at, column, new = owner[order], at[order], column[order], new[order]
        close = (owner[1:] == owner[:-1]) & (at[1:] <= at[:-1] + narrowest)
        keep = ~(new & (np.append(False, close) | np.append(close & ~new[1:], False)))
        owner, at, column, new = owner[keep], at[keep], column[keep], new[keep]

        i = np.flatnonzero((owner[1:] == owner[:-1]) & (new[1:] | new[:-1]))
        unit, start, end = owner[i], at[i], at[i + 1]
        slope = self._hours * self._offers.marginal(
            np.where(self._c2[unit] > 0, start + np.where(self._c2[unit] > 0, end - start, 0) / 2, start),
            rising=True,
            unit=self._unit[unit],
        )
        above = start >= self.anchor[unit]
        lower, upper = np.where(above, 0, start - end), np.where(above, end - start, 0)
        old = column[i] >= 0
        self._program.set_bounds(column[i[old]], lower[old], upper[old])
        self._program.set_costs(column[i[old]], slope[old])
        column[i[~old]] = self._program.add_columns(slope[~old], lower[~old], upper[~old], self._row[unit[~old]], -1)
        self._owner, self._at, self._column = owner, at, column
        return bool(new.any())

    def _output(self, optimum: Optimum) -> Floats:
        """Where the segments end. That is g, but the anchor for a unit that is off."""
        return optimum.value[self._g] + self.anchor * (self._on >= 0) * (1 - optimum.of(self._on))

    def straighten(self, program: Program) -> Squares:
        """In `program`, a copy of this one, price quadratic offers at the anchor's slope. Returns what that omits."""
        i = np.flatnonzero(self._c2 > 0)
        if len(i):
            segment = (self._column >= 0) & (self._c2[self._owner] > 0)
            slope = self._hours * (self._c1 + 2 * self._c2 * self.anchor)
            program.set_costs(self._column[segment], slope[self._owner[segment]])
        return Squares(self._g[i], self._on[i], self._hours * self._c2[i], self.anchor[i], self._low[i], self._high[i])

    def _targets(self, optimum: Optimum) -> tuple[Ints, Floats, Floats, Floats]:
        """The quadratic offers, their output, the price that they see, and the output that they want at it."""
        i = np.flatnonzero(self._c2 > 0)
        price = -optimum.dual(self._row[i]) / self._hours
        target = np.clip((price - self._c1[i]) / (2 * self._c2[i]), self._low[i], self._high[i])
        return i, self._output(optimum)[i], price, target

    def above_curve(self, optimum: Optimum) -> float:
        """How far the chords' cost lies above the true one, at these outputs."""
        if not self._quadratic:
            return 0.0
        segment = (self._column >= 0) & (self._c2[self._owner] > 0)
        start, end = self._at[:-1][segment[:-1]], self._at[1:][segment[:-1]]
        unit = self._owner[segment]
        inside = np.clip(self._output(optimum)[unit], start, end)
        return self._hours * float((self._c2[unit] * (inside - start) * (end - inside)).sum())

    def overestimate(self, optimum: Optimum) -> float:
        """How far the LP's objective may lie above the optimum with the true curves."""
        if not self._quadratic:
            return 0.0
        i, g, price, target = self._targets(optimum)
        lost = (self._c1[i] - price + self._c2[i] * (g + target)) * (g - target)
        return self.above_curve(optimum) + self._hours * float(lost.sum())

    def _balanced(self, i: Ints, g: Floats, price: Floats) -> Floats:
        """The outputs wanted once all prices have shifted alike, so far that these outputs sum to those of the LP.

        That is the optimum if no limit binds and only quadratic offers are marginal, as in most bundled cases.
        """
        slope, low, high = 0.5 / self._c2[i], self._low[i], self._high[i]
        wanted = (price - self._c1[i]) * slope
        shift = np.concatenate([(low - wanted) / slope, (high - wanted) / slope])
        order = np.argsort(shift)
        near = np.clip(shift[order], -1e3, 1e3)
        rise = np.cumsum(np.concatenate([slope, -slope])[order])[:-1] * np.diff(near)
        total = np.clip(wanted + slope * near[0], low, high).sum() + np.append(0, np.cumsum(rise))
        return np.asarray(np.clip(wanted + slope * np.interp(g.sum(), total, near), low, high))

    def refine(self, optimum: Optimum) -> bool:
        """Add breakpoints where an output is not yet the one wanted. False if there is none."""
        if not self._quadratic:
            return False
        i, g, price, target = self._targets(optimum)
        off = 2 * self._c2[i] * np.abs(g - target) > _PRICE_TOLERANCE
        if not off.any():
            return False
        step = (g - target)[off, None]
        around = np.hstack([target[off, None] + step * _AROUND_TARGET, g[off, None] + step * _AROUND_OUTPUT])
        balanced = self._balanced(i, g, price)[:, None] + np.outer(_PRICE_TOLERANCE / self._c2[i], [-0.2, 0.2])
        owner = np.append(np.repeat(i[off], around.shape[1]), np.repeat(i, 2))
        return self._insert(owner, np.append(around, balanced), _NARROWEST_MW)


def _add_kinks(program: Program, decisions: Decisions, kinked: Bools) -> None:
    """min h Σ step·beyond,   beyond ≥ g − at·u,   beyond ≥ 0.   With u between 0 and 1 that is u·C_g(g/u)."""
    units, offers = decisions.market.units, decisions.market.units.offers
    unit, at = offers.kink_unit, offers.kink_at
    inside = kinked[unit] & (at > units.g_min[unit]) & (at < units.g_max[unit]) & (offers.kink_step > 0)
    beyond = add_block(program, inside, decisions.hours * offers.kink_step, 0, np.inf)
    add_sums(program, inside, 0, np.inf, (1, beyond), (-1, decisions.g[unit]), (at, decisions.on[unit]))


def add_energy_offers(program: Program, decisions: Decisions) -> Curves:
    """min h·C_g(g), whose constant term is times u for a unit that may be off"""
    units, hours, optional = decisions.market.units, decisions.hours, decisions.on >= 0
    offers, moves = units.offers, units.g_max > units.g_min
    curved = np.isin(np.arange(len(units)), offers.kink_unit) & ~optional
    curved = moves & (curved | (offers.c2 > 0))
    curves = Curves(program, decisions, np.flatnonzero(curved))

    # The others pay for a straight line through a point of their offer.
    point = np.where(moves & ~optional, 0, units.g_min)
    point[curved] = curves.anchor
    slope = np.where(moves & ~curved, offers.marginal(point, rising=True), 0)
    program.set_costs(decisions.g[moves & ~curved], hours * slope[moves & ~curved])
    constant, on = hours * (offers.cost(point) - slope * point), decisions.on[optional]
    program.constant += float(constant[~optional].sum())
    if len(on):
        program.set_costs(on, program.cost[on] + constant[optional])
        _add_kinks(program, decisions, optional & ~curved)
    return curves
