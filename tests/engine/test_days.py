"""Days and full lists on PGLib grids, whatever the threads; and the verdicts of the benchmark that times them."""

from dataclasses import replace

import pandas as pd
import pytest
from pytest import approx

import pp_reserve as ppr
from benchmarks import rows, workloads
from benchmarks.__main__ import main
from benchmarks.tables import hours
from benchmarks.worker import Worker


@pytest.fixture(scope="module")
def small_day():
    return workloads.day("case118_ieee", 5, 6)


@pytest.fixture(scope="module")
def weak_grid():
    return workloads.full_list("case179_goc")


@pytest.mark.parametrize(("covers", "cost"), [(True, 469665.786890), (False, 469118.897761)])
def test_a_small_day_costs_what_it_does_written_out(small_day, covers, cost):
    day = ppr.run_horizon(small_day, workloads.VOLL, ramp_covers_reserve=covers)
    assert day.expected_cost == approx(cost, rel=1e-9)
    assert ppr.check_result(small_day, day).empty


def test_a_full_list_that_no_schedule_survives_clears_with_a_penalty(weak_grid):
    with pytest.raises(ppr.MarketInfeasible) as caught:
        ppr.run_market(weak_grid)
    assert "overload_eur_per_mw" in caught.value.options
    result = ppr.run_market(weak_grid, overload_eur_per_mw=5000)
    assert result.expected_cost == approx(3009280.892647, rel=1e-9)
    assert result.overload.mw.sum() > 0
    assert ppr.check_result(weak_grid, result).empty


def assert_identical(first, *others):
    for other in others:
        assert other.expected_cost == first.expected_cost
        for frame in ("bus", "unit", "load", "branch", "ledger", "scenarios", "overload"):
            pd.testing.assert_frame_equal(getattr(other, frame), getattr(first, frame), check_exact=True)


def test_an_hour_does_not_depend_on_the_threads(weak_grid):
    assert_identical(*(ppr.run_market(weak_grid, overload_eur_per_mw=5000, threads=n) for n in (1, 2, 3)))


def test_a_day_does_not_depend_on_the_threads(small_day):
    assert_identical(*(ppr.run_horizon(small_day, workloads.VOLL, threads=n) for n in (1, 2, 3)))


@pytest.mark.parametrize(
    ("figures", "code", "told"),
    [
        ({}, 0, "All costs agree"),
        ({"cost": 396.5}, 1, "not 396.500000"),
        ({"must": 1e-12}, 1, "must: 1e-12 T"),
        ({"relief_mw": 5.0}, 1, "not infeasible by 5.0 MW"),
    ],
)
def test_the_benchmark_fails_on_a_miss(monkeypatch, capsys, figures, code, told):
    row = rows.Row("A", "two buses", ppr.two_bus_case, **({"must": 1} | figures))
    monkeypatch.setattr("benchmarks.__main__._LETTERED", [(hours, [row])])
    monkeypatch.setattr("benchmarks.measure._forget_peak", lambda: None)
    monkeypatch.setattr(Worker, "run", lambda _, job, call, timeout_s: job(replace(call, repeat_s=0)))
    assert main(["A", "--t", "1000"]) == code
    printed = capsys.readouterr().out
    assert "| A | two buses | 5 |" in printed and told in printed
