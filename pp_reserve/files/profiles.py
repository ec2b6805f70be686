"""A profile, or actual values, as a sheet: a row for each period and a column for each element."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reserve.errors import Problems, listing, suggestion, warn
from pp_reserve.files.clock import time_role
from pp_reserve.files.names import Names
from pp_reserve.files.series import Series
from pp_reserve.files.sheet import Sheet, Unreadable, folded
from pp_reserve.files.table import Origin
from pp_reserve.files.values import BadCell, Numbers, text_of
from pp_reserve.tables.read import label_text
from pp_reserve.tables.varying import FLAGS, VARYING, Key

ACTUAL = "actual"
_MARKS = {"profile": False, "profiles": False, "forecast": False, ACTUAL: True, "actuals": True}
_KEYS = {f"{table}_{column}": (table, column) for table, column in VARYING}
_LONGEST_NAME = 31  # of a sheet
_ASIDE = re.compile(r"(note|comment|remark|total|sum|source|weekday|day_of_week|dst)s?(_.*)?")


def split_title(title: Any) -> tuple[str, bool | None]:
    """A sheet's name without the word "profile" or "actual", and whether that was "actual"; None without either."""
    words = folded(re.sub(r"[.:/()\[\]]", " ", str(title))).strip("_").split("_")
    marks = [_MARKS[word] for word in words if word in _MARKS]
    return "_".join(word for word in words if word not in _MARKS), any(marks) if marks else None


def key_of(title: Any) -> tuple[Key, bool] | None:
    """The table and column that a title such as "load.p_mw" or "actual load p_mw" names, and whether it is actual."""
    name, actual = split_title(title)
    key = _KEYS.get(f"{name}_p_mw" if name in ("load", "sgen") and actual is not None else name)
    return None if key is None else (key, bool(actual))


def title_of(key: Key, actual: bool) -> str:
    return f"{ACTUAL} " * actual + ".".join(key)


class _Headers:
    """The rows of a table by what a header may call them: "3", "North", "load 3", and "gen 3" for an offer."""

    def __init__(self, net: pandapowerNet, table: str) -> None:
        frame = net.get(table)
        self._frame = frame if isinstance(frame, pd.DataFrame) else pd.DataFrame()
        self._table, self._names = table, Names(net)
        self._labels = {label_text(label): label for label in self._frame.index}
        self._of_element: dict[tuple[str, str | None], list[Any]] = {}
        if table != "switch" and {"et", "element"} <= set(self._frame):
            for label, et, element in zip(self._frame.index, self._frame["et"], self._frame["element"], strict=True):
                self._of_element.setdefault((et, label_text(element)), []).append(label)
        self._kinds = [et for et in dict.fromkeys(et for et, _ in self._of_element) if et in net]

    def _by_index(self, text: str) -> list[Any]:
        text = re.sub(r"(?<=\d)[.,]0$", "", folded(text) if text.isdigit() else text)
        return [self._labels[text]] if text in self._labels else []

    def by_name(self, text: str) -> list[Any]:
        own = self._names.matches(self._table, text) if len(self._frame) else []
        elements = [(et, str(element)) for et in self._kinds for element in self._names.matches(et, text)]
        return own or [label for element in elements for label in self._of_element.get(element, ())]

    def matches(self, cell: Any) -> list[Any]:
        """A plain whole number is an index. Anything else is a name if an element has it."""
        text = text_of(cell) or ""
        if re.fullmatch(r"(0|[1-9]\d*)([.,]0)?", text):
            return self._by_index(text)
        if found := self.by_name(text) or self._by_index(text):
            return found
        if match := re.fullmatch(r"([a-z_3]+?)_?(\d+)(_?\(.*\))?", folded(text)):
            number = str(int(match[2]))
            return self._by_index(number) if match[1] == self._table else self._of_element.get((match[1], number), [])
        bare = re.sub(r"\s*[(\[](mw|eur/mwh?|€/mwh?)[)\]]$", "", text, flags=re.IGNORECASE)
        return self.matches(bare) if bare != text else []

    def knows(self, cell: Any) -> bool:
        return bool(self.matches(cell) or self.by_name(text_of(cell) or ""))

    def label(self, cell: Any, *, by_name: bool) -> Any:
        found = self.by_name(text_of(cell) or "") if by_name else self.matches(cell)
        if len(found) > 1:
            raise BadCell(f"may mean {self._table} {listing(found)}. Give the index.")
        if not found:
            names = filter(None, map(text_of, self._frame.get("name", ())))
            remedy = f"Give an index or a name, or drop the column.{suggestion(cell, names)}"
            raise BadCell(f"is no row of net.{self._table}, and no column of times. {remedy}")
        return found[0]

    def written(self, label: Any, names: bool) -> str:
        """The most telling header that leads back to this row."""
        options = []
        if names and label in self._frame.index and self._frame.index.is_unique:
            row = self._frame.loc[label]
            options = [text_of(row.get("name")), f"{row.get('et')} {label_text(row.get('element'))}"]
        usable = (o for o in options if o and not time_role(o) and not key_of(o) and not o.startswith("# "))
        return next((option for option in usable if self.matches(option) == [label]), str(label))


@dataclass(frozen=True)
class ReadProfile:
    series: Series
    frame: pd.DataFrame
    origin: Origin


def _labels(headers: _Headers, series: Series, table: str) -> dict[Any, tuple[Any, list[Any]]]:
    """By row of the table, its header and its cells."""
    aside = [name for name, _ in series.columns if not headers.knows(name) and _ASIDE.fullmatch(folded(name))]
    if aside:
        warn(f"{series.sheet.place}: column {listing(map(repr, aside))} is not used.")
    columns = [(name, cells) for name, cells in series.columns if name not in aside]
    named = [headers.by_name(text_of(name) or "") for name, _ in columns]
    found = [headers.matches(name) for name, _ in columns]
    by_name = all(named) and not all(found)  # names that are numbers, and cannot all be indices
    if all(named) and all(found) and named != found:
        warn(
            f"{series.sheet.place}: the headers are read as indices of net.{table}, though other rows have them as "
            "names. If names are meant, give the indices of those rows."
        )
    labels: dict[Any, tuple[Any, list[Any]]] = {}
    for name, cells in columns:
        try:
            if (label := headers.label(name, by_name=by_name)) in labels:
                raise BadCell(f"is {table} {label}, and so is column {labels[label][0]}. Keep one.")
            labels[label] = name, cells
        except BadCell as bad:
            series.refuse(None, name, str(bad))
    return labels


def _values(series: Series, name: Any, cells: list[Any], column: str, numbers: Numbers) -> list[Any]:
    values = []
    for at, cell in enumerate(cells):
        try:
            if isinstance(cell, Unreadable):
                raise BadCell(cell.reason)
            value = numbers.flag(cell) if column in FLAGS else numbers.of_column(cell, column)
            if value is None or value != value:
                raise BadCell(f"has no value for period {at}. Give one, or empty the whole column.")
            values.append(value)
        except BadCell as bad:
            series.refuse(at, name, str(bad))
    return values


def _check_rows(series: Series, values: Any) -> None:
    """Where no column of times would show it: a row of totals, and a gap that looks like a blank row."""
    several = len(values) > 5 and (np.count_nonzero(values[:-1], axis=0) > 2).any()
    if several and values[-1].any() and np.allclose(values[-1], values[:-1].sum(axis=0), 1e-6, 0):
        message = "is the sum of the rows above. Delete it if it is their total; if not, add a column 'period'."
        series.refuse(len(values) - 1, None, message)
    steps = np.diff(series.numbers)
    if values.shape[1] == 1 and len(blank := np.flatnonzero(steps > steps.min(initial=2**30))):
        message = "follows a blank row, which may be a period without a value. Fill that in, or delete it."
        series.refuse(int(blank[0]) + 1, None, message)


def read_profile(
    net: pandapowerNet, key: Key, sheet: Sheet, decimal: str | None, problems: Problems
) -> ReadProfile | None:
    """None if `problems` were added. A column without any value is left out."""
    headers = _Headers(net, key[0])
    series = Series(sheet, headers.knows, lambda cell: key_of(cell) is not None, problems)
    labels = _labels(headers, series, key[0])
    empty = [label for label, (_, cells) in labels.items() if all(cell is None for cell in cells)]
    if not series.failed and (empty or not labels):
        which = f" for {key[0]} {listing(empty)}" if empty else ""
        warn(f"{sheet.place} has no values{which}, so there is no series of {key[1]}{which}.")
    labels = {label: column for label, column in labels.items() if label not in empty}
    numbers = Numbers((cell for _, cells in labels.values() for cell in cells), sheet.delimiter, decimal)
    values = {label: _values(series, name, cells, key[1], numbers) for label, (name, cells) in labels.items()}
    if series.failed:
        return None
    frame = pd.DataFrame(values, index=range(len(series.rows)))
    if not series.times and key[1] not in FLAGS:
        _check_rows(series, frame.to_numpy(dtype=float))
    shown: dict[str, str | None] = {str(label): str(name) for label, (name, _) in labels.items()}
    return None if series.failed else ReadProfile(series, frame, Origin(sheet.place, {}, False, shown, series.numbers))


def profile_sheet(
    net: pandapowerNet, key: Key, frame: pd.DataFrame, *, actual: bool, names: bool, number: int | None
) -> tuple[str, pd.DataFrame]:
    """A sheet's name and cells. A title that is too long for the name of a workbook's sheet `number` stands in A1."""
    headers, title = _Headers(net, key[0]), title_of(key, actual)
    cells = frame.set_axis([headers.written(label, names) for label in frame], axis=1).reset_index(drop=True)
    fits = number is None or len(title) <= _LONGEST_NAME
    cells.insert(0, "period" if fits else title, range(len(cells)))
    return title if fits else f"{ACTUAL if actual else 'profile'} {number} {key[1]}"[:_LONGEST_NAME], cells
