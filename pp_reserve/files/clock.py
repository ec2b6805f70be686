"""What the columns of times in a sheet say together: for each row a day, a time in it, and perhaps an end."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from pp_reserve.arrays import Ints
from pp_reserve.files.sheet import folded
from pp_reserve.files.stamps import Stamp, read_count, read_span
from pp_reserve.files.values import BadCell

HOUR, DAY = 3600, 86_400
_EPOCH = date(1970, 1, 1).toordinal()
_ROLES = {
    word: role
    for role, words in {
        "year": "year jahr",
        "month": "month monat",
        "day": "day tag",
        "hour": "hour hours hr h he stunde heure hora",
        "minute": "minute min",
        "quarter": "quarter qh viertelstunde",
        "number": "period periods periode interval index step timestep t snapshot mtu isp no nr",
        "time": "time times date datetime timestamp stamp utc zeit uhrzeit zeitstempel zeitpunkt datum fecha",
    }.items()
    for word in words.split()
}
_STARTS = {"start", "starting", "begin", "beginning", "from", "von", "beginn"}
_ENDS = {"end", "ending", "to", "until", "bis", "ende", "he"}
_FILLERS = {"of", "local", "delivery", "trading", "settlement", "operating", "opr", "market", "cet", "cest", "number"}
_A_DAY = {24: HOUR, 48: HOUR // 2, 96: HOUR // 4, 288: 300}  # by periods in a day, their length


class BadTimes(ValueError):
    """Its text says what is wrong at a position among the rows, and the remedy."""

    def __init__(self, at: int | None, column: str | None, message: str) -> None:
        super().__init__(message)
        self.at, self.column = at, column


@dataclass(frozen=True)
class Clock:
    """All in seconds."""

    column: str
    day: Ints | None  # its midnight, since 1970
    time: Ints  # since midnight
    offset: Ints | None = None
    length: Ints | None = None  # where rows have a start and an end, or count hours
    marks_ends: bool = False


def _words(header: Any) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*", "", str(header)))
    return [word for word in re.split(r"[_/.&#]", folded(spaced)) if word]


def time_role(header: Any) -> str | None:
    """What a column of this name holds, if it is about time. Of "quarter hour" or "hour of day", the first counts."""
    words = [word for word in _words(header) if word not in _FILLERS]
    if not words or any(word not in (*_ROLES, *_STARTS, *_ENDS, "half") for word in words):
        return None
    return "number" if "half" in words else next((_ROLES[word] for word in words if word in _ROLES), "time")


def _filled_down(cells: list[Any]) -> list[Any]:
    filled = list(cells)
    for i in range(1, len(filled)):
        filled[i] = filled[i - 1] if filled[i] is None else filled[i]
    return filled


def _spans(name: str, cells: list[Any]) -> list[tuple[Stamp, Stamp | None]]:
    seen: dict[Any, tuple[Stamp, Stamp | None]] = {}
    for at, cell in enumerate(cells):
        try:
            seen[cell] = seen.get(cell) or read_span(cell)
        except BadCell as bad:
            raise BadTimes(at, name, str(bad)) from None
    return [seen[cell] for cell in cells]


def _days(name: str, stamps: list[Stamp], dayfirst: bool) -> Ints:
    days = [stamp.days and stamp.days[not dayfirst] for stamp in stamps]
    if None in days:
        order = "day" if dayfirst else "month"
        raise BadTimes(days.index(None), name, f"holds no date with the {order} first. Give one such as 2020-07-15.")
    return (np.array([day.toordinal() for day in days if day]) - _EPOCH) * DAY


def _from_stamps(name: str, stamps: list[Stamp], day: Ints | None, dayfirst: bool) -> Clock:
    known = [stamp.offset for stamp in stamps if stamp.offset is not None]
    if known and len(known) < len(stamps):
        at = [stamp.offset for stamp in stamps].index(None)
        raise BadTimes(at, name, "has no offset such as +02:00, but other rows do. Give it in all or none.")
    day = _days(name, stamps, dayfirst) if any(stamp.days for stamp in stamps) else day
    offset = np.array(known) if known else np.zeros(len(stamps), int) if "utc" in name.casefold() else None
    return Clock(name, day, np.array([stamp.seconds or 0 for stamp in stamps]), offset)


def _check_numbers(name: str, count: Ints) -> None:
    """Numbers that only count the rows. They may start again with each day."""
    again = (count[1:] <= 1) & np.isin(count[:-1] + 1 - count[1:], list(_A_DAY))
    if len(wrong := np.flatnonzero((np.diff(count) != 1) & ~again)):
        at = int(wrong[0]) + 1
        raise BadTimes(at, name, f"{count[at]} follows {count[at - 1]}. Give each period one row, in order.")


def _from_counts(counts: Mapping[str, tuple[str, Ints]], day: Ints | None, dates: str) -> Clock | None:
    """Hours or other periods that are counted from 1, or from 0 if there is a 0."""
    role = next((role for role in ("hour", "quarter", "number", "time") if role in counts), None)
    name, count = counts[role] if role else (dates, np.arange(0 if day is None else len(day)))
    step = {"hour": HOUR, "quarter": HOUR // 4}.get(role or "")
    if step is None and day is None:
        _check_numbers(name, count)
        return None
    if day is not None and step is None and count[0] <= 1 and len(set(day)) == len(day):
        return Clock(dates or name, day, 0 * day)
    if day is not None and (np.diff(count) == 1).all() and day[0] != day[-1]:  # counted on over midnight
        count = np.arange(len(day)) - np.maximum.accumulate(np.arange(len(day)) * (np.diff(day, prepend=-1) != 0))
    from_one = count.min() > 0 and not (count.max() < 24 and set(_words(name)) & _STARTS)
    if step is None:
        most = count.max() + (not from_one)
        step = next((length for n, length in _A_DAY.items() if abs(most - n) <= n // 24), None)
        if step is None:
            return None  # a part of a day does not tell how long its periods are
    time = (count - from_one) * step
    if role == "hour" and (parts := [part for part in ("minute", "quarter", "number") if part in counts]):
        within = counts[parts[0]][1]
        if parts[0] == "minute":
            return Clock(name, day, time + 60 * within, marks_ends=bool(within.max() == 60))
        if 1 < (n := len(set(within))) <= 12 and (np.diff(count) == 0).any():
            step = HOUR // n
            time = time + (within - within.min()) % n * step
    return Clock(name, day, time, length=np.full(len(time), step))


def _date_parts(counts: Mapping[str, tuple[str, Ints]]) -> Ints:
    stamps = []
    for at, parts in enumerate(zip(*(counts[role][1] for role in ("year", "month", "day")), strict=True)):
        try:
            stamps.append(Stamp((date(*parts), None)))
        except ValueError:
            raise BadTimes(at, counts["day"][0], f"{'-'.join(map(str, parts))} is no date. Give one.") from None
    return _days(counts["day"][0], stamps, True)


class TimeColumns:
    """The cells of each column, by its name, read once for both orders of day and month."""

    def __init__(self, columns: Mapping[str, list[Any]]) -> None:
        self._counts: dict[str, tuple[str, Ints]] = {}
        self._spans: dict[str, list[tuple[Stamp, Stamp | None]]] = {}
        for name, cells in columns.items():
            role = time_role(name) or "time"
            if all(cell is None for cell in cells):
                continue
            if len(columns) > 1 and (role in ("year", "month", "day") or {"date", "datum"} & set(_words(name))):
                cells = _filled_down(cells)  # a date is often given only where it changes
            counts = [read_count(cell) for cell in cells]
            if None not in counts and (role == "year" or (counts[0] or 0) < 20_000):
                self._counts.setdefault(role, (name, np.array(counts)))
            elif sum(count is not None and count < 20_000 for count in counts) > len(cells) / 2:
                at = counts.index(None)
                raise BadTimes(at, name, f"{cells[at] or ''!r} is no whole number. Give one, or delete the row.")
            else:
                self._spans[name] = _spans(name, cells)
        stamps = [stamp for spans in self._spans.values() for stamp, _ in spans if stamp.days]
        self.orders = (True, False) if any(s.days and s.days[0] != s.days[1] for s in stamps) else (True,)
        self.dotted = any(stamp.dotted for stamp in stamps)

    def clock(self, dayfirst: bool) -> Clock | None:
        """None if the columns only number the rows."""
        day = _date_parts(self._counts) if {"year", "month", "day"} <= self._counts.keys() else None
        starts, ends, dates = dict[str, list[Stamp]](), dict[str, list[Stamp]](), ""
        for name, spans in self._spans.items():
            stamps = [stamp for stamp, _ in spans]
            if any(stamp.seconds or not stamp.days for stamp in stamps):
                (ends if set(_words(name)) & _ENDS else starts)[name] = stamps
                if all(end for _, end in spans):
                    ends[f"{name} "] = [end for _, end in spans if end]
            elif day is None:
                day, dates = _days(name, stamps, dayfirst), name
                if stamps[0].offset is not None:
                    starts[name] = stamps
        if not starts and not ends:
            return _from_counts(self._counts, day, dates)
        first = _from_stamps(*next(iter((starts or ends).items())), day, dayfirst)
        if not starts:
            return replace(first, marks_ends=True)
        if not ends:  # 01:00 to 24:00 can only be ends
            return replace(first, marks_ends=bool((first.time == DAY).any() and (first.time > 0).all()))
        last = _from_stamps(*next(iter(ends.items())), first.day, dayfirst)
        length: Any = last.time - first.time
        if first.day is not None and last.day is not None:
            length = length + last.day - first.day
        if first.offset is not None and last.offset is not None:
            length = length - last.offset + first.offset
        length = np.where(length < -2 * HOUR, length + DAY, length)
        return replace(first, length=length + np.select([length % 60 == 59, length % 900 == 840], [1, 60]))
