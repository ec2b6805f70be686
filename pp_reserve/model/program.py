"""What the formulation is written into, and what comes back. The engine supplies the solver."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from pp_reserve.arrays import Floats, Ints, Objects


class Program(Protocol):
    """A linear program that minimises. Columns and rows are known by the numbers that adding them returns."""

    constant: float  # of the objective

    @property
    def cost(self) -> Floats:
        """By column."""

    def add_columns(
        self, cost: Floats, lower: ArrayLike, upper: ArrayLike, row: Ints | None = None, weight: ArrayLike = 1.0
    ) -> Ints:
        """Add columns, each with an entry `weight` in its `row` if that is given."""

    def add_rows(self, lower: ArrayLike, upper: ArrayLike, columns: Ints, weights: Floats) -> Ints:
        """Add a row for each of `weights`. `columns` is one row or one for each; entries at column -1 are left out."""

    def set_bounds(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None: ...

    def set_costs(self, columns: Ints, cost: ArrayLike) -> None: ...


def add_sums(
    program: Program, where: ArrayLike, lower: ArrayLike, upper: ArrayLike, *terms: tuple[ArrayLike, Ints]
) -> Ints:
    """lower ≤ Σ weight · column ≤ upper for each (weight, column) of `terms`, all broadcast to the mask `where`.

    Returns the rows in that shape, with -1 where there is none.
    """
    mask = np.asarray(where)

    def picked(values: ArrayLike) -> Objects:
        return np.broadcast_to(values, mask.shape)[mask]

    rows = np.full(mask.shape, -1)
    if mask.any():
        weights, columns = (np.column_stack([picked(part) for part in side]) for side in zip(*terms, strict=True))
        rows[mask] = program.add_rows(picked(lower), picked(upper), columns, weights.astype(float))
    return rows


def add_block(program: Program, where: ArrayLike, cost: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Ints:
    """A column wherever the mask `where` is set. Returns them in that shape, with -1 where there is none."""
    mask = np.asarray(where)
    columns = np.full(mask.shape, -1)
    if mask.any():
        cost, lower, upper = (np.broadcast_to(part, mask.shape)[mask] for part in (cost, lower, upper))
        columns[mask] = program.add_columns(cost, lower, upper)
    return columns


@dataclass(frozen=True)
class Optimum:
    """A row's dual is the change of the objective for each unit that its bound rises."""

    objective: float
    value: Floats
    reduced_cost: Floats
    row_ids: Ints
    activity: Floats
    row_dual: Floats

    def of(self, columns: Ints) -> Floats:
        """The values of columns; 0 for column -1, and for those added since."""
        known = (columns >= 0) & (columns < len(self.value))
        return np.where(known, self.value[columns * known], 0.0)

    def dual(self, rows: Ints) -> Floats:
        """0 for row -1, and for those added since."""
        at = np.searchsorted(self.row_ids, rows)
        known = (rows >= 0) & (at < len(self.row_ids))
        return np.where(known, self.row_dual[at * known], 0.0)
