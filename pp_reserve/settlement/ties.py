"""What ramps, stores and commitment add to a period: states, costs and temporal prices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Bools, Floats, Ints, Objects
from pp_reserve.market.horizon import Horizon
from pp_reserve.market.reserves import DOWN, UP
from pp_reserve.model.solution import Cleared, Ties
from pp_reserve.settlement.response import forgone, idle_price

FLOWING_MW = 1e-6  # a store that moves less does nothing
_ROUNDING_H = 1e-9


@dataclass(frozen=True)
class Running:
    """One period, by unit unless noted."""

    on: Bools
    offline: Floats
    energy: Floats  # MWh at the period's end; NaN for a unit that is no store
    costs: Floats  # (3, rows of the commitment): starts, stops and no-load
    unit_costs: Floats  # their sum
    temporal_prices: Floats  # (3, units): energy, upward and downward reserve
    temporal_forgone: Floats  # what it could have earned more at those, in the state that it is in


def by_unit(unit: Ints, values: Objects, count: int, rest: float = 0.0) -> Objects:
    """Values by row of a table, on the last axis, as values by unit."""
    spread = np.full((*values.shape[:-1], count + 1), rest, dtype=values.dtype)
    spread[..., unit] = values
    return spread[..., :-1]


def commitment_costs(horizon: Horizon, t: int, on: Bools, started: Bools, stopped: Bools) -> Floats:
    """What starts, stops and no-load cost in period t, by row of the commitment."""
    rows = horizon.commitment
    return np.array([rows.startup[t] * started, rows.shutdown[t] * stopped, horizon.duration[t] * rows.no_load[t] * on])


def _ramp_worth(horizon: Horizon, ties: Ties, t: int) -> Floats:
    """What each MW of energy and reserve in period t takes of the ramp rows into it and out of it."""
    own = ties.ramp_duals[:, t]
    next_ = ties.ramp_duals[:, t + 1] if t + 1 < len(horizon) else np.zeros_like(own)
    reserve = (own + next_[::-1]) * horizon.ramps.covers_reserve
    return np.vstack([own[UP] - own[DOWN] - next_[UP] + next_[DOWN], reserve]) / horizon.duration[t]


def _price_stores(horizon: Horizon, ties: Ties, t: int, prices: Floats) -> None:
    """Take the worth of the stored energy off `prices`. A store has one price to charge and one to discharge."""
    market, stores = horizon.periods[t], horizon.stores
    rows = np.flatnonzero(stores.unit[t] >= 0)
    unit, value, efficiency = stores.unit[t, rows], ties.energy_value[t, rows], stores.discharge_efficiency[t, rows]
    prices[1:, unit] -= ties.backing_duals[:, t, rows] / efficiency
    to_charge = prices[0, unit] - value * stores.charge_efficiency[t, rows]
    to_discharge = prices[0, unit] - value / efficiency
    # One that does both fills the period with them, and so trades the one for the other as its two limits say.
    most_in, most_out = np.clip([-market.units.g_min[unit], market.units.g_max[unit]], FLOWING_MW, 1e12)
    for_both = (most_in * to_charge + most_out * to_discharge) / (most_in + most_out)
    idle = np.clip(idle_price(market, prices[1:])[unit], *np.sort([to_charge, to_discharge], axis=0))
    charges, discharges = ties.charge[t, rows] > FLOWING_MW, ties.discharge[t, rows] > FLOWING_MW
    prices[0, unit] = np.select([charges & discharges, charges, discharges], [for_both, to_charge, to_discharge], idle)


def _offline_room(horizon: Horizon, ties: Ties, t: int) -> Floats:
    """By row of the commitment, the reserve that it may hold in period t if it is off."""
    rows, begins = horizon.commitment, np.cumsum(horizon.duration[: t + 1]) - horizon.duration[: t + 1]
    before = np.where(rows.initial < 0, rows.initial, -np.inf)
    stopped_at = np.maximum(before, np.where(ties.stopped[: t + 1], begins[:, None], -np.inf).max(axis=0))
    out_at = np.where(rows.unit[: t + 1] < 0, begins[:, None], -np.inf).max(axis=0)  # after which it starts afresh
    rested = (begins[t] - stopped_at >= rows.min_down - _ROUNDING_H) | (out_at > stopped_at)
    return np.asarray(rows.offline_reserve[t] * rested)


def running_in(horizon: Horizon, cleared: Cleared, t: int, prices: Floats) -> Running:
    """Period t, whose units have these uniform prices."""
    market, schedule, ties = horizon.periods[t], cleared.periods[t].schedule, cleared.ties
    count, committed = len(market.units), horizon.commitment.unit[t]
    on, offline = by_unit(committed, ties.on[t], count, True), by_unit(committed, ties.offline[t], count)
    costs = commitment_costs(horizon, t, ties.on[t], ties.started[t], ties.stopped[t])

    worth = by_unit(horizon.ramps.unit[t], _ramp_worth(horizon, ties, t), count)
    worth[1 + UP, ~on] = 0  # offline reserve is in no ramp row
    temporal = prices - worth
    if len(horizon.stores):
        _price_stores(horizon, ties, t, temporal)

    gain = forgone(market, schedule, temporal)
    if not on.all():
        room = np.minimum(by_unit(committed, _offline_room(horizon, ties, t), count), market.reserve.cap[UP])
        margin = temporal[1 + UP] - market.reserve.price[UP]
        gain = np.where(on, gain, np.maximum(np.maximum(margin, 0) * room - margin * offline, 0))
    return Running(
        on=on,
        offline=offline,
        energy=by_unit(horizon.stores.unit[t], ties.energy[t], count, np.nan),
        costs=costs,
        unit_costs=by_unit(committed, costs.sum(axis=0), count),
        temporal_prices=temporal,
        temporal_forgone=horizon.duration[t] * gain,
    )
