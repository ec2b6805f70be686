"""What the rows between periods have in common."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from pp_reserve.arrays import Ints, Objects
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


def before(values: Objects, first: Objects | float) -> Objects:
    """Each period's row of the period before it."""
    return np.vstack([np.broadcast_to(first, values.shape[1:]), values[:-1]])


def add_give(program: Program, horizon: Horizon, where: Objects) -> Ints:
    """In the search for relief, the columns by which these rows may give."""
    price = horizon.periods[0].give.tie
    return add_block(program, where & np.isfinite(price), price, 0, np.inf)
