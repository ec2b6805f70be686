"""Elements in words, for files, plots and the report."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reserve.arrays import Objects
from pp_reserve.tables.read import label_text
from pp_reserve.tables.schema import FAILING_TYPES

_ENDS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")


def _column(net: pandapowerNet, frame: pd.DataFrame, column: str) -> Objects:
    """A column of the elements that the frame's `et` and `element` name, as text; None where there is none."""
    found = np.full(len(frame), None)
    for et in set(frame["et"]) & {*FAILING_TYPES, "switch"}:
        if column in net[et] and net[et].index.is_unique:
            mine = (frame["et"] == et).to_numpy()
            texts = np.array([*map(label_text, net[et][column]), None], dtype=object)
            found[mine] = texts[net[et].index.get_indexer(frame["element"][mine])]
    return found


def element_names(net: pandapowerNet, frame: pd.DataFrame) -> Objects:
    return _column(net, frame, "name")


def element_buses(net: pandapowerNet, frame: pd.DataFrame) -> Objects:
    """Such as "bus 3 to 7", by index."""
    ends = zip(*(_column(net, frame, column) for column in _ENDS), strict=True)
    return np.array(["bus " + " to ".join(filter(None, end)) if any(end) else None for end in ends], dtype=object)


def element_labels(net: pandapowerNet, frame: pd.DataFrame) -> list[str]:
    """Such as "gen 4", or "gen 4 (North)" if it has a name."""
    parts = zip(frame["et"], frame["element"], element_names(net, frame), strict=True)
    return [f"{et} {element}" + (f" ({name})" if name else "") for et, element, name in parts]


def bus_labels(net: pandapowerNet) -> list[str]:
    names = map(label_text, net.bus.get("name", [None] * len(net.bus)))
    return [f"bus {index}" + (f" ({name})" if name else "") for index, name in zip(net.bus.index, names, strict=True)]
