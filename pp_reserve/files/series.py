"""A sheet with a row for each period: its header, its columns of times, and the cells of the others."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

from pp_reserve.errors import Problems
from pp_reserve.files.clock import BadTimes, time_role
from pp_reserve.files.sheet import Sheet, Unreadable, folded, is_comment
from pp_reserve.files.table import MOST_PROBLEMS

_UNITS = {"mw", "mwh", "h", "eur", "€", "eur/mw", "eur/mwh", "€/mw", "€/mwh", "%", "unit", "units"}


def _filled(cells: list[Any]) -> list[Any]:
    return [cell for cell in cells if cell is not None]


def _is_number(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(re.fullmatch(r"[+-]?[\d.,]+([eE][+-]?\d+)?", cell))


def _are_units(cells: list[Any]) -> bool:
    """A row such as "hh:mm, MW, MW". One with kW is not passed over."""
    words = [folded(cell).strip("[]()") for cell in cells]
    return bool(_UNITS & set(words)) and all(w in _UNITS or re.fullmatch(r"[ymdhs:_./]*|utc|cet", w) for w in words)


def _header_at(rows: list[tuple[int, list[Any]]], is_known: Callable[[Any], bool]) -> int:
    """The header's position below any titles. It may consist of numbers, as the data does."""
    width = Counter(len(_filled(cells)) for _, cells in rows[:200][::-1]).most_common(1)[0][0]
    last_wide = None
    for at, (number, cells) in enumerate(rows[:100]):
        filled = _filled(cells)
        is_wide = len(filled) >= width - (cells[0] is None)  # pandas gives its index no name
        named = any(not _is_number(cell) and (time_role(cell) or is_known(cell)) for cell in filled)
        if named and (is_wide or len(filled) >= max(width - 1, 2)):
            return at
        if is_wide and any(map(_is_number, filled)):
            # Words right above may be misspelt names, and this row the first values, even if they pass for indices.
            if last_wide is None or (rows[last_wide][0] < number - 1 and all(map(is_known, filled))):
                return at
            break
        last_wide = at if is_wide else last_wide
    return last_wide or 0


class Series:
    """`is_known` tells the headers that the caller can use, `is_title` a cell that names the whole sheet."""

    def __init__(
        self, sheet: Sheet, is_known: Callable[[Any], bool], is_title: Callable[[Any], bool], problems: Problems
    ) -> None:
        self.sheet, self._problems, self._known = sheet, problems, len(problems)
        rows = [row for row in sheet.rows if not is_comment(row[1])]
        while len(rows) > 1 and len(top := _filled(rows[0][1])) == 1 and (is_title(top[0]) or top[0] == "sep="):
            rows = rows[1:]
        at = _header_at(rows, is_known) if rows else 0
        self.header_row, header = rows[at] if rows else (1, [])
        self.rows = [row for row in rows[at + 1 :] if row[1] != header or all(map(_is_number, _filled(header)))]
        if self.rows and _are_units(_filled(self.rows[0][1])):
            self.rows = self.rows[1:]
        self.numbers = tuple(number for number, _ in self.rows)
        self.times: dict[str, list[Any]] = {}
        self.columns: list[tuple[Any, list[Any]]] = []
        for i in range(max((len(cells) for _, cells in rows[at:]), default=0)):
            name = header[i] if i < len(header) else None
            cells = [row[i] if i < len(row) else None for _, row in self.rows]
            nameless = name is None or re.fullmatch(r"Unnamed: \d+", str(name)) or is_title(name)
            if isinstance(name, Unreadable):
                self.refuse(None, f"number {i + 1}", name.reason)
            elif nameless and not _filled(cells):
                continue
            elif nameless and (self.columns or i >= len(header)):
                at_fault = next(k for k, cell in enumerate(cells) if cell is not None)
                split = f" Put quotes around a cell that holds {sheet.delimiter!r}." if sheet.delimiter else ""
                self.refuse(at_fault, f"number {i + 1}", f"has a value, but no header. Give one, or drop it.{split}")
            elif nameless:
                self.times[f"number {i + 1}"] = cells
            elif self._holds_times(name, cells, is_known):
                self.times.setdefault(str(name), cells)
            else:
                self.columns.append((name, cells))

    def _holds_times(self, name: Any, cells: list[Any], is_known: Callable[[Any], bool]) -> bool:
        """By its name, or since it comes before all values and holds times. An element's own name goes first."""
        if is_known(name):
            return False
        first = next(iter(_filled(cells)), None)
        shows_time = hasattr(first, "isoformat") or re.search(r"\d:\d\d|\d([-/.])\d\d?\1\d", str(first))
        return time_role(name) is not None or (not self.columns and bool(shows_time))

    @property
    def failed(self) -> bool:
        return len(self._problems) > self._known

    def refuse(self, at: int | None, column: Any, message: str) -> None:
        """`at` is a position among the rows; None for the header."""
        if len(self._problems) - self._known < MOST_PROBLEMS:
            row = self.header_row if at is None else self.numbers[at]
            self._problems.add(self.sheet.place, row, None if column is None else str(column).strip(), message)

    def refuse_times(self, bad: BadTimes) -> None:
        self.refuse(bad.at, bad.column, str(bad))
