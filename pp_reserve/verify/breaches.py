"""The list of what a check found."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, Objects
from pp_reserve.verify.facts import Listed

COLUMNS = ["property", "scenario", "et", "element", "amount", "message"]


class Breaches:
    def __init__(self) -> None:
        self._parts: list[pd.DataFrame] = []

    def add(
        self,
        number: int,
        message: str,
        amount: Any,
        tolerance: Floats | float,
        elements: Listed | None = None,
        scenarios: Objects | None = None,
    ) -> None:
        """Note where `amount`, by scenario and element, is above the tolerance or is no number."""
        amount = np.atleast_2d(np.asarray(amount, dtype=float))
        k, i = np.nonzero(~(amount <= tolerance) | (amount == np.inf))
        if len(k):
            scenario = "base" if scenarios is None else scenarios[k]
            who = (None, None) if elements is None else (elements.et[i], elements.element[i])
            self._parts.append(
                pd.DataFrame(dict(zip(COLUMNS, (number, scenario, *who, amount[k, i], message), strict=True)))
            )

    def __len__(self) -> int:
        return sum(map(len, self._parts))

    def frame(self) -> pd.DataFrame:
        if not self._parts:
            return pd.DataFrame(columns=COLUMNS)
        parts = [part.astype({"scenario": object, "et": object, "element": object}) for part in self._parts]
        return pd.concat(parts, ignore_index=True).sort_values("property", kind="stable", ignore_index=True)
