"""The format that a net records: the oldest that holds all of it, so that an earlier release reads what it can."""

from __future__ import annotations

from collections.abc import Mapping, MutableMapping
from typing import Any

from pp_reserve.tables.schema import FORMAT_KEY, FORMAT_VERSION, HORIZON_TABLES, LATEST_FORMAT, PROFILE


def format_of(net: Mapping[str, Any]) -> int:
    """The format that the net's tables need."""
    later = any(len(getattr(net.get(name), "columns", ())) and len(net[name]) for name in (*HORIZON_TABLES, PROFILE))
    return LATEST_FORMAT if later else FORMAT_VERSION


def record_format(net: MutableMapping[str, Any], at_least: int = FORMAT_VERSION) -> None:
    """Raise the net's record to what its tables need. It is never lowered."""
    if net.get(FORMAT_KEY, FORMAT_VERSION) in (FORMAT_VERSION, str(FORMAT_VERSION)):
        net[FORMAT_KEY] = max(format_of(net), at_least)
