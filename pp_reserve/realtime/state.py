"""What the periods that are over leave to the next: output, charge, and time on or off."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.market.horizon import Horizon, Tied
from pp_reserve.settlement.windows import Window

ByUnit = dict[str, float]  # by names such as "gen 3", so that it fits another day's tables and a file


@dataclass(frozen=True)
class State:
    """A unit that was out of service has NaN, and comes back free. One that is not named starts as its tables say."""

    output: ByUnit
    minimum: ByUnit  # its Gmin, from which it may always stop
    energy: ByUnit
    hours: ByUnit  # on (above 0) or off (below 0); infinite if it has been so since a free first period


def _names(rows: Tied) -> list[str]:
    return [f"{et} {element}" for et, element in zip(rows.et, rows.element, strict=True)]


def _by_unit(rows: Tied, values: Floats) -> ByUnit:
    return dict(zip(_names(rows), values.tolist(), strict=True))


def by_row(rows: Tied, known: ByUnit, otherwise: Floats | float) -> Floats:
    rest = np.broadcast_to(otherwise, len(rows))
    return np.array([known.get(name, value) for name, value in zip(_names(rows), rest, strict=True)], dtype=float)


def hours_in_state(window: Window) -> Floats:
    """By kept period and row of the commitment: how long the unit has been on or off at the period's end."""
    rows, found = window.horizon.commitment, []
    hours = rows.initial
    for t in range(window.kept):
        sign = np.where(window.cleared.ties.on[t], 1, -1)
        so_far = np.where(np.isnan(hours), np.inf, np.maximum(sign * hours, 0))
        hours = np.where(rows.unit[t] >= 0, sign * (so_far + window.horizon.duration[t]), np.nan)
        found.append(hours)
    return np.array(found)


def state_after(window: Window) -> State:
    horizon, t = window.horizon, window.kept - 1
    g, g_min = window.cleared.periods[t].schedule.g, horizon.periods[t].units.g_min
    output, minimum = (_by_unit(horizon.ramps, np.append(mw, np.nan)[horizon.ramps.unit[t]]) for mw in (g, g_min))
    return State(
        output,
        minimum,
        energy=_by_unit(horizon.stores, window.cleared.ties.energy[t]),
        hours=_by_unit(horizon.commitment, hours_in_state(window)[-1]),
    )


def starting_from(horizon: Horizon, state: State | None) -> Horizon:
    if state is None:
        return horizon
    ramps, stores, commitment = horizon.ramps, horizon.stores, horizon.commitment
    return replace(
        horizon,
        ramps=replace(
            ramps, initial=by_row(ramps, state.output, ramps.initial), initial_min=by_row(ramps, state.minimum, np.nan)
        ),
        stores=replace(stores, initial=by_row(stores, state.energy, stores.initial)),
        commitment=replace(commitment, initial=by_row(commitment, state.hours, commitment.initial)),
    )
