"""What solving the model gives: decisions and duals, as arrays.

A dual is the rise of the cost for each unit that its row's bound rises. Those of a period are divided by its duration,
so that they are those of a market of one hour; a scenario's carry its probability.
"""

from __future__ import annotations

from dataclasses import dataclass

from scipy.sparse import csr_array

from pp_reserve.arrays import Bools, Floats, Ints, dense_rows
from pp_reserve.market.market import Schedule


@dataclass(frozen=True)
class Redispatch:
    """How far each port moves in each scenario. Scenarios that take over their family's moves share one row."""

    row: Ints
    moves: csr_array
    overload: csr_array  # scenarios × branches: the MW beyond the limit, where limits may give

    def __getitem__(self, ks: Ints) -> Floats:
        return dense_rows(self.moves, self.row[ks])


@dataclass(frozen=True)
class Solution:
    """One period."""

    schedule: Schedule
    redispatch: Redispatch
    base_overload: Floats  # by branch: the MW beyond the limit
    base_duals: Floats  # by constraint
    duals: csr_array  # scenarios × constraints
    requirement_prices: Floats


@dataclass(frozen=True)
class Ties:
    """The decisions and duals between periods. The last two axes are periods × the rows of that table.

    These duals are money for the whole horizon, and are signed so that none but `energy_value` is ever negative.
    """

    ramp_duals: Floats  # (2, …): γU and γD, eur/MW; row t ties period t to the one before it
    charge: Floats  # MW
    discharge: Floats
    energy: Floats  # MWh at the period's end
    energy_value: Floats  # eur/MWh: what one more MWh, put into the store in this period, would save
    backing_duals: Floats  # (2, …), eur/MWh: of the rows that back upward and downward reserve with energy
    on: Bools
    started: Bools
    stopped: Bools
    offline: Floats  # MW of the upward reserve that are held while off


@dataclass(frozen=True)
class Cleared:
    """A horizon's optimum, given its commitment. `lower_bound` is proven for any commitment that was allowed."""

    periods: tuple[Solution, ...]
    ties: Ties
    cost: float
    lower_bound: float
    stats: dict[str, float]
