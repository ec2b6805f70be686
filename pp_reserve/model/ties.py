"""What the rows between periods have in common."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from pp_reserve.arrays import Floats, Ints, Objects
from pp_reserve.market.horizon import Horizon, Tied
from pp_reserve.model.decisions import Decisions
from pp_reserve.model.program import Program, add_block


def by_row(tied: Tied, by_unit: Iterable[Objects], absent: float) -> Objects:
    """Each period's values by unit, as periods × the rows of a table; `absent` where a unit is out of service."""
    return np.array([np.append(values, absent)[unit] for values, unit in zip(by_unit, tied.unit, strict=True)])


def unit_columns(tied: Tied, periods: Sequence[Decisions]) -> tuple[Ints, Ints, Ints]:
    """The columns of g, rU and rD, as periods × rows; -1 where a unit is out of service."""
    up, down = (by_row(tied, (period.reserve[way] for period in periods), -1) for way in range(2))
    return by_row(tied, (period.g for period in periods), -1), up, down


def unit_limits(tied: Tied, horizon: Horizon) -> tuple[Floats, Floats]:
    """Gmin and Gmax, as periods × rows; 0 where a unit is out of service."""
    units = [market.units for market in horizon.periods]
    return by_row(tied, (some.g_min for some in units), 0.0), by_row(tied, (some.g_max for some in units), 0.0)


def matched(tied: Tied, other: Tied, values: Objects, absent: float) -> Objects:
    """Values by row of the `other` table, on the last axis, by row of this one; `absent` for a unit with none there."""
    rows = {key: row for row, key in enumerate(zip(other.et, other.element, strict=True))}
    at = np.array([rows.get(key, -1) for key in zip(tied.et, tied.element, strict=True)], dtype=np.int64)
    return np.concatenate([values, np.full((*values.shape[:-1], 1), absent)], axis=-1)[..., at]


def before(values: Objects, first: Objects | float) -> Objects:
    """Each period's row of the period before it."""
    return np.vstack([np.broadcast_to(first, values.shape[1:]), values[:-1]])


def earlier(values: Objects, lag: int, first: float) -> Objects:
    """Each period's row of the period `lag` before it."""
    return np.vstack([np.full((lag, *values.shape[1:]), first), values[: len(values) - lag]])


def following(values: Objects, last: float) -> Objects:
    """Each period's row of the period after it."""
    return before(values[::-1], last)[::-1]


def add_give(program: Program, horizon: Horizon, where: Objects) -> Ints:
    """In the search for relief, the columns by which these rows may give."""
    price = horizon.periods[0].give.tie
    return add_block(program, where & np.isfinite(price), price, 0, np.inf)
