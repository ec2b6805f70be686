"""The format that a net records: the oldest that holds all of it, so that an earlier release reads what it can."""

from __future__ import annotations

from collections.abc import Mapping, MutableMapping
from typing import Any

import pandas as pd

from pp_reserve.tables.schema import FORMAT_KEY, FORMAT_VERSION, HORIZON_TABLES, LATEST_FORMAT, PROFILE

_LATER = {*HORIZON_TABLES, PROFILE, "pwl_cost"}


def format_of(net: Mapping[str, Any]) -> int:
    """The format that the net's tables need."""
    frames = {name: frame for name, frame in net.items() if name in _LATER and isinstance(frame, pd.DataFrame)}
    constants = frames.pop("pwl_cost", {}).get("cp0_eur")  # which the first release would not pay
    later = any(map(len, frames.values()))
    later = later or (constants is not None and bool((constants.notna() & (constants != 0)).any()))
    return LATEST_FORMAT if later else FORMAT_VERSION


def record_format(net: MutableMapping[str, Any], at_least: int = FORMAT_VERSION) -> None:
    """Raise the net's record to what its tables need. It is never lowered."""
    if net.get(FORMAT_KEY, FORMAT_VERSION) in (FORMAT_VERSION, str(FORMAT_VERSION)):
        net[FORMAT_KEY] = max(format_of(net), at_least)
