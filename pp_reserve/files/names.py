"""The net's elements, found by the names that a file gives them."""

from __future__ import annotations

from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_reserve.errors import listing, suggestion
from pp_reserve.files.values import BadCell, text_of


class Names:
    """The net's elements by name."""

    def __init__(self, net: pandapowerNet) -> None:
        self._net, self._tables = net, dict[str, tuple[dict[str, list[int]], dict[str, list[int]]]]()

    def _table(self, et: str) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
        if et not in self._tables:
            exact, loose = self._tables[et] = {}, {}
            for index, name in self._net[et].get("name", pd.Series()).items():
                if text := text_of(name):
                    exact.setdefault(text, []).append(index)
                    loose.setdefault(" ".join(text.casefold().split()), []).append(index)
        return self._tables[et]

    def matches(self, et: str, cell: Any) -> list[int]:
        (exact, loose), text = self._table(et), text_of(cell) or ""
        return exact.get(text) or loose.get(" ".join(text.casefold().split()), [])

    def index(self, et: str, cell: Any) -> int:
        found = self.matches(et, cell)
        if len(found) > 1:
            raise BadCell(f"{et} {listing(found)} are all named {cell!r}. Give the index.")
        if not found:
            raise BadCell(f"no {et} is named {cell!r}. Give an index or a name.{suggestion(cell, self._table(et)[0])}")
        return found[0]
