"""Dates and times of profiles, as people keep them."""

from datetime import date, datetime, time, timedelta
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import pp_reserve as ppr
from pp_reserve.errors import Problems
from pp_reserve.tables.periods import read_periods
from pp_reserve.tables.profiles import sharing_tables
from tests.files.test_files import save_csv
from tests.nets import pair

DAY = pd.date_range("2020-07-15", periods=24, freq="h")
TWO_DAYS = pd.date_range("2020-07-15", periods=48, freq="h")
QUARTERS = pd.date_range("2020-07-15", periods=96, freq="15min")
HOURS = list(range(1, 25))
_pair = cache(pair)


def read(tmp_path, columns, more=None, net=None, workbook=False, **options):
    n = len(next(iter(columns.values())))
    rows = [[*columns, 0], *([*cells, 40 + t] for t, cells in enumerate(zip(*columns.values(), strict=True)))]
    if workbook:
        book = openpyxl.Workbook()
        book.active.title = "load.p_mw"
        for row in rows:
            book.active.append(row)
        book.save(path := tmp_path / "market.xlsx")
    else:
        path = save_csv(tmp_path, {"load.p_mw": rows, **(more or {})})
    net = sharing_tables(_pair()) if net is None else net
    ppr.read_market(net, path, **options)
    assert ppr.profiles_of(net)["load", "p_mw"][0].tolist() == list(range(40, 40 + n))
    return read_periods(net, Problems())


def spelt(times, form):
    return list(times.strftime(form))


def spans(times, form, between=" - "):
    ends = times + (times[1] - times[0])
    return [between.join(two) for two in zip(spelt(times, form), spelt(ends, form), strict=True)]


def day_of(text, zone, freq="h"):
    end = pd.Timestamp(text) + pd.Timedelta(days=1)
    return pd.date_range(text, end, freq=freq, tz=zone, inclusive="left")


FORMS = (
    *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M", "%Y/%m/%d %H:%M", "%Y%m%dT%H%M%S", "%d.%m.%Y %H:%M", "%d.%m.%y %H.%M Uhr"),
    *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%m-%d-%y %H:%M", "%d-%b-%Y %H:%M", "%a, %B %d, %Y %I %p"),
)
DATED = {
    **{form: ({"time": spelt(TWO_DAYS, form)}, TWO_DAYS) for form in FORMS},
    "pandas' nameless index": ({None: spelt(QUARTERS, FORMS[0])}, QUARTERS),
    "any name": ({"Lieferzeitraum": spelt(DAY, FORMS[4])}, DAY),
    "date and time": ({"Date": spelt(QUARTERS, "%d/%m/%Y"), "Time": spelt(QUARTERS, "%H:%M")}, QUARTERS),
    "hours 1 to 24": ({"date": spelt(TWO_DAYS, "%m/%d/%Y"), "hour": HOURS * 2}, TWO_DAYS),
    "hours 0 to 23": ({"date": spelt(DAY, "%F"), "Hour": list(range(24))}, DAY),
    "hours 1 to 48": ({"date": spelt(TWO_DAYS, "%F"), "hour": list(range(1, 49))}, TWO_DAYS),
    "HE01": ({"date": ["2020-07-15"] + [None] * 23, "HE": [f"HE{h:02}" for h in HOURS]}, DAY),
    "hour ending": ({"DeliveryDate": spelt(DAY, "%F"), "HourEnding": [f"{h:02}:00" for h in HOURS]}, DAY),
    "up to 24:00": ({"time": [f"15.07.2020 {h}:00" for h in HOURS]}, DAY),
    "ends": ({"interval end": spelt(QUARTERS + pd.Timedelta("15min"), FORMS[0])}, QUARTERS),
    "spans": ({"MTU": [f"{span} (CET/CEST)" for span in spans(QUARTERS, FORMS[4])]}, QUARTERS),
    "date and span": ({"date": spelt(DAY, "%F"), "hours": spans(DAY, "%H", "-")}, DAY),
    "from and to": ({"Datum": spelt(DAY, "%d.%m.%Y"), "von": spelt(DAY, "%R"), "bis": spelt(DAY, "%H:59")}, DAY),
    "year, month, day": ({"Year": [2020] * 24, "Month": [7] * 24, "Day": [15] * 24, "Period": HOURS}, DAY),
    "periods 1 to 96": ({"date": spelt(QUARTERS, "%F"), "period": list(range(1, 97))}, QUARTERS),
    "hour, interval": (
        {"date": spelt(QUARTERS, "%F"), "hour": QUARTERS.hour + 1, "interval": HOURS[:4] * 24},
        QUARTERS,
    ),
    "hour, minute": ({"date": spelt(QUARTERS, "%F"), "hour": QUARTERS.hour, "minute": QUARTERS.minute}, QUARTERS),
    "only the date": ({"date": spelt(TWO_DAYS, "%F")}, TWO_DAYS),
    "serial numbers": ({"time": [round(44027 + t / 24, 6) for t in range(24)]}, DAY),
    "an evening": ({"date": spelt(DAY[16:20], "%F"), "hour": [17, 18, 19, 20]}, DAY[16:20]),
    "told by the next day": ({"time": spelt(d := TWO_DAYS - pd.Timedelta(days=10), "%m/%d/%Y %R")}, d),
    "dots are day first": ({"time": spelt(d := DAY - pd.Timedelta(days=10), "%d.%m.%Y %R")}, d),
    "UTC": ({"time": spelt(DAY, "%FT%TZ")}, DAY.tz_localize("UTC")),
}


@pytest.mark.parametrize("form", DATED)
def test_every_spelling_gives_the_same_periods(form, tmp_path):
    columns, starts = DATED[form]
    duration, start = read(tmp_path, columns)
    assert duration == approx((starts[1] - starts[0]).seconds / 3600)
    assert list(start) == list(starts)


@pytest.mark.parametrize(
    "columns",
    [
        {"time": [datetime(2020, 7, 15, h) - timedelta(milliseconds=5 * h) for h in range(24)]},
        {"date": [date(2020, 7, 15)] * 24, "time": [time(h) for h in range(24)]},
        {"date": [datetime(2020, 7, 15)] * 24, "hour": HOURS},
        {"date": [date(2020, 7, 15)] * 24, "time": [timedelta(hours=h) for h in HOURS]},
    ],
)
def test_a_spreadsheets_own_dates_and_times(columns, tmp_path):
    assert list(read(tmp_path, columns, workbook=True)[1]) == list(DAY)


@pytest.mark.parametrize(
    ("columns", "hours"),
    [
        ({"hour": HOURS * 2}, 1),
        ({"hour": [*HOURS, 25]}, 1),
        ({"hour": [1, 2, *HOURS[3:]]}, 1),
        ({"hour": [1, 2, "3A", "3B", *HOURS[3:]]}, 1),
        ({"time": spelt(QUARTERS + pd.Timedelta(hours=6), "%R")}, 0.25),
        ({"time": spelt(day_of("2024-10-27", "Europe/Berlin", "15min"), "%R")}, 0.25),
        ({"quarter hour": list(range(1, 97))}, 0.25),
        ({"period": [0, 1, 2]}, 1),
        ({"time": ["00:00-06:00", "06:00-07:00", "07:00-24:00"]}, [6, 1, 17]),
    ],
)
def test_times_without_a_date_give_the_lengths(columns, hours, tmp_path):
    duration, start = read(tmp_path, columns)
    assert duration == approx(hours)
    assert start is None


CHANGES = [("2024-03-31", "Europe/Berlin"), ("2024-10-27", "Europe/Berlin"), ("2020-03-08", "America/Chicago")]


@pytest.mark.parametrize("freq", ["h", "15min"])
@pytest.mark.parametrize(("day", "zone"), [*CHANGES, ("2020-11-01", "America/Chicago")])
def test_days_of_23_and_25_hours(day, zone, freq, tmp_path):
    first = day_of(day, zone, freq)
    times = first.append(day_of(str(pd.Timestamp(day) + pd.Timedelta(days=1)), zone, freq))
    counted = [*range(1, len(first) + 1), *range(1, len(times) - len(first) + 1)]
    for columns in (
        {"time": spelt(times, "%F %R")},
        {"date": spelt(times, "%F"), "period": counted},
        {"time": spans(times, "%F %R")},
        {"end": spelt(times + pd.tseries.frequencies.to_offset(freq), "%F %R")},
    ):
        with pytest.warns(ppr.MarketWarning, match="the clocks change"):
            duration, start = read(tmp_path, columns)
        assert duration == approx(1 if freq == "h" else 0.25)
        assert list(start) == list(times.tz_localize(None))
        assert read(tmp_path, columns, timezone=zone)[1].equals(times)
    assert list(read(tmp_path, {"time": [t.isoformat() for t in times]})[1]) == list(times)


def test_an_ambiguous_date_is_refused_until_something_settles_it(tmp_path):
    columns = {"time": spelt(DAY, "01/02/2024 %R")}
    with pytest.raises(ppr.InvalidMarket, match="ambiguous: the first may be 2024-02-01 or 2024-01-02"):
        read(tmp_path, columns)
    assert [read(tmp_path, columns, dayfirst=first)[1][0].month for first in (True, False)] == [2, 1]
    periods = {"period": [["start", "duration_h"], ["2024-01-02", 1], *[[None, 1]] * 23]}
    assert read(tmp_path, columns, periods)[1][23] == pd.Timestamp("2024-01-02 23:00")


def without(cells, at):
    return [cell for i, cell in enumerate(cells) if i != at]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"time": without(spelt(DAY, "%F %R"), 2)}, "row 4, column time: does not come 1 h after"),
        ({"time": spelt(DAY.insert(2, DAY[2]), "%d/%m/%Y %R")}, "row 5, column time: does not come"),
        ({"time": spelt(DAY[::-1], "%F %R")}, "row 3, column time"),
        ({"time": without(spelt(day_of(*CHANGES[0]), "%FT%R%z"), 7)}, "row 9, column time"),
        ({"time": without(spelt(day_of(*CHANGES[0]), "%F %R"), 7)}, "row 9, column time"),
        ({"hour": without(HOURS, 9)}, "row 11, column hour"),
        ({"period": [1, 2, 4]}, "4 follows 2"),
        ({"date": ["2020-07-15"] * 25, "hour": [*HOURS, 25]}, "row 26, column hour"),
        ({"date": without(spelt(TWO_DAYS, "%F"), 23), "hour": without(HOURS * 2, 23)}, "row 25, column hour"),
        ({"time": [*spelt(DAY, "%R"), "Total"]}, "'Total' is no date or time"),
        ({"hour": [*HOURS, "Total"]}, "row 26, column hour: 'Total' is no whole number"),
        ({"time": ["2020-02-30 00:00", "2020-02-30 01:00"]}, "is no date or time"),
        ({"time": ["2020-07-15T00:00Z", "2020-07-15T01:00"]}, "Give it in all or none"),
        ({"time": ["2020-07-15T00:00", None, "2020-07-15T02:00"]}, "row 3, column time: is empty"),
    ],
)
def test_a_gap_or_a_disorder_is_refused_at_its_row(columns, words, tmp_path):
    with pytest.raises(ppr.InvalidMarket) as caught:
        read(tmp_path, columns)
    assert words in str(caught.value)


def test_uneven_periods_need_their_lengths(tmp_path):
    columns = {"time": ["2020-07-15 00:00", "2020-07-15 06:00", "2020-07-15 07:00"]}
    with pytest.raises(ppr.InvalidMarket, match="duration_h"):
        read(tmp_path, columns)
    duration, start = read(tmp_path, columns, {"period": [["duration_h"], [6], [1], ["0,5"]]})
    assert duration.tolist() == [6, 1, 0.5]
    assert start.hour.tolist() == [0, 6, 7]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"period": [["duration_h"], *[[1]] * 23]}, "has 24 rows for the 23 periods"),
        ({"period": [["duration_h"], *[[0.25]] * 24]}, "24 periods of 1 h from 2020-07-15 00:00:00, but"),
        ({"gen.max_p_mw": [["time", 0], *([t, 9] for t in spelt(TWO_DAYS[1:25], "%F %R"))]}, "Make them the same"),
        ({"gen.max_p_mw": [["time", 0], *([t, 9] for t in spelt(TWO_DAYS[6:30], "%R"))]}, "from 6:00:00"),
        ({"period": [["duration_h", "time_zone"], [1, "Mars/Olympus"]]}, "is no time zone"),
        ({"period": [["duration"], [1]]}, "Did you mean 'duration_h'?"),
        ({"period": [["duration_h"], [0]]}, "row 2, column duration_h: is no length"),
    ],
)
def test_sheets_must_agree_on_the_periods(more, words, tmp_path):
    with pytest.raises(ppr.InvalidMarket) as caught:
        read(tmp_path, {"time": spelt(DAY, "%F %R")}, more)
    assert words in str(caught.value)


def test_the_nets_periods_stay_unless_the_files_tell_others(tmp_path):
    net = pair()
    ppr.create_periods(net, 3, [1, 2, 3], pd.Timestamp("2020-07-15", tz="Europe/Berlin"))
    for columns in ({"period": [1, 2, 3]}, {"time": spelt(DAY[[0, 1, 3]], "%F %R")}):
        duration, start = read(tmp_path, columns, net=net)
        assert (duration.tolist(), str(start.tz)) == ([1, 2, 3], "Europe/Berlin")
    with pytest.raises(ppr.InvalidMarket, match="2 rows for the net's 3 periods"):
        read(tmp_path, {"period": [1, 2]}, net=net)
    assert np.array_equal(read(tmp_path, {"time": spelt(QUARTERS, "%R")}, net=net)[0], [0.25] * 96)


def test_many_rows_without_times_are_taken_as_hours_aloud(tmp_path):
    with pytest.warns(ppr.MarketWarning, match="each of its 96 rows is taken as an hour"):
        read(tmp_path, {"period": list(range(96))})
