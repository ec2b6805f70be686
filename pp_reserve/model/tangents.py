"""Quadratic offers from below, for a MILP: it has no duals that would tell how far chords are off."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pp_reserve.arrays import Bools, Floats
from pp_reserve.model.offers import Curves, Squares
from pp_reserve.model.program import Program, add_block, add_sums

_FIRST_POINTS = 8
_FIRST_REACH_MW = 1e4
_LOW_EUR = 1e-7


class Tangents:
    """min Σ q,   q ≥ weight·(2a·(g − anchor·u) − a²·u)   for some distances a from the anchor

    These take the place of the chords in `program`. With u between 0 and 1 they are tangents of u·C_g(g/u).
    """

    def __init__(self, program: Program, offers: Iterable[Curves]) -> None:
        parts = [curves.straighten(program) for curves in offers]
        self._program, self._squares = program, (squares := Squares(*map(np.concatenate, zip(*parts, strict=True))))
        every = np.ones(len(squares.g), dtype=bool)
        self.columns = add_block(program, every, 1, 0, np.inf)
        ends = np.clip(np.array([squares.low, squares.high]) - squares.anchor, -_FIRST_REACH_MW, _FIRST_REACH_MW)
        for distance in np.linspace(ends[0], ends[1], _FIRST_POINTS):
            self._add(distance != 0, distance)

    def __len__(self) -> int:
        return len(self.columns)

    def _add(self, where: Bools, distance: Floats) -> None:
        squares = self._squares
        slope = 2 * squares.weight * distance
        offset = slope * (squares.anchor + distance / 2)
        terms = (1, self.columns), (-slope, squares.g), (offset, squares.on)
        add_sums(self._program, where, -offset * (squares.on < 0), np.inf, *terms)

    def _point(self, value: Floats) -> tuple[Floats, Floats]:
        """u, and the distance of g/u from the anchor."""
        squares = self._squares
        on = np.where(squares.on < 0, 1, value[squares.on])
        output = np.clip(value[squares.g] / np.maximum(on, 1e-9), squares.low, squares.high)
        return on, (output - squares.anchor) * (on > 1e-6)

    def add_at(self, value: Floats) -> None:
        """Make the offers exact at these values of the columns."""
        distance = self._point(value)[1]
        self._add(distance != 0, distance)

    def refine(self, value: Floats) -> bool:
        """Add a tangent wherever q is too low among these values of the columns. False if it is nowhere."""
        on, distance = self._point(value)
        true = self._squares.weight * on * distance**2
        low = true - value[self.columns] > _LOW_EUR + 1e-11 * true
        self._add(low, distance)
        return bool(low.any())
