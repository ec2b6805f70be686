"""What only large markets would meet, forced on small ones: sifting, damping, parts, late looks and threads."""

import numpy as np
import pytest
from pytest import approx

import pp_reserve as ppr
from benchmarks import workloads
from pp_reserve import run
from pp_reserve.engine import effort, looks, loop, search, sifting
from tests.engine.test_days import assert_identical
from tests.properties import refusal
from tests.random_cases import horizon_case, market_case

AS_IF_LARGE = {
    "engine.master._SIFTED_UNITS": 0,
    "engine.master._SIFTED_SCENARIOS": 0,
    "engine.master._PART_PERIODS": 2,
    "engine.sieve.WIDE": 3,
    "engine.sieve._REST": 1,
    "engine.sieve._NEAR_ROWS": 0,
    "engine.sifting.WIDE": 3,
    "engine.sifting._CROWDED": 3,
    "engine.sifting._STRAINED": 1e9,
    "engine.damping._PATIENCE": 0,
    "engine.cuts._LATE_CELLS": 0,
    "engine.passes._SHARED_CELLS": 0,
    "engine.recourse._PIECE_CELLS": (1, 1),
    "engine.gradients._PIECE_CELLS": 100,
    "settlement.books._PART_CELLS": 2000,
}


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    for name, value in AS_IF_LARGE.items():
        monkeypatch.setattr(f"pp_reserve.{name}", value)
    monkeypatch.setattr(loop, "replace", None)  # there must be no second try


@pytest.fixture
def told(monkeypatch):
    """The bounds after each round, and whether the master then broke a tie between its parts."""
    rounds, solve, relaxed = [], sifting.SiftedLp.solve, [False]

    def note(lp):
        status = solve(lp)
        relaxed[0] = lp.relaxed
        return status

    def listening(deadline, _, *rest):
        return effort.Effort(deadline, lambda now: rounds.append((now.lower, now.upper, relaxed[0])), *rest)

    monkeypatch.setattr(sifting.SiftedLp, "solve", note)
    monkeypatch.setattr(run, "Effort", listening)
    return rounds


def assert_true_bounds(told, cost):
    assert all(lower - 1e-7 * abs(cost) <= cost <= upper + 1e-7 * abs(cost) for lower, upper, _ in told)


@pytest.mark.parametrize("seed", range(16))
def test_the_written_out_optimum_is_found_and_every_bound_on_the_way_is_true(seed, told):
    case = horizon_case(seed, periods=4 + seed % 3) if seed % 2 or seed > 9 else market_case(seed)
    if (reference := case.written_out()) is None:
        refusal(case.net, ppr.MarketInfeasible, lambda _: case.run())
    else:
        result = case.run()
        assert result.expected_cost == approx(reference.cost, rel=1e-7)
        assert ppr.check_result(case.net, result).empty
        assert_true_bounds(told, reference.cost)


def test_a_day_in_parts_costs_what_it_does_written_out_with_any_threads(told):
    net = workloads.day("case118_ieee", 5, 6)
    days = [ppr.run_horizon(net, workloads.VOLL, threads=n) for n in (1, 2, 3)]
    assert any(relaxed for *_, relaxed in told)
    assert days[0].expected_cost == approx(469665.786890, rel=1e-9)
    assert ppr.check_result(net, days[0]).empty
    assert_true_bounds(told, 469665.786890)
    assert_identical(*days)


def test_parts_that_miss_their_ties_by_much_are_joined_at_once(told, monkeypatch):
    monkeypatch.setattr(sifting, "_STRAINED", 1e-6)
    day = ppr.run_horizon(workloads.day("case118_ieee", 5, 6), workloads.VOLL)
    assert not any(relaxed for *_, relaxed in told)
    assert day.expected_cost == approx(469665.786890, rel=1e-9)


def test_a_day_has_an_upper_bound_while_it_is_still_in_parts(told):
    day = ppr.run_horizon(workloads.day("case118_ieee", 20, 6), workloads.VOLL, overload_eur_per_mw=5000)
    assert any(relaxed and upper < np.inf for _, upper, relaxed in told)
    assert_true_bounds(told, day.expected_cost)


def test_a_late_look_that_finds_an_overload_proves_no_bound(told, monkeypatch):
    verdicts, hearer = [], search.Search._hearer

    def note(self, cost, optimum, damping):
        hear = hearer(self, cost, optimum, damping)

        def heard(kept):
            before = self.upper
            hear(kept)
            verdicts.append(kept)
            assert kept or (self.upper == before and damping.cost == np.inf)

        return heard

    monkeypatch.setattr(looks.Looks, "_learn", lambda self: setattr(self, "pause", 1))
    monkeypatch.setattr(search.Search, "_hearer", note)
    net = workloads.workload("case1354_pegase", 20)
    results = [ppr.run_market(net, workloads.VOLL, threads=n) for n in (1, 2)]
    assert set(verdicts) == {False, True}
    assert results[0].expected_cost == approx(1229634.271268, rel=1e-9)
    assert ppr.check_result(net, results[0]).empty
    assert_true_bounds(told, 1229634.271268)
    assert_identical(*results)


@pytest.fixture
def ahead(monkeypatch):
    """An entry for each master that was solved before its round's end."""
    solved, solve = [], search.Search._solve_ahead
    monkeypatch.setattr(search.Search, "_solve_ahead", lambda *given: solved.append(solve(*given)))
    return solved


def test_the_master_does_not_wait_for_the_quiet_periods_and_the_optimum_is_the_same(told, ahead):
    net = workloads.day("case118_ieee", 20, 24)
    days = [ppr.run_horizon(net, workloads.VOLL, threads=n) for n in (1, 2)]
    assert ahead
    assert days[0].expected_cost == approx(1885386.029625, rel=1e-9)
    assert ppr.check_result(net, days[0]).empty
    assert_true_bounds(told, 1885386.029625)
    assert_identical(*days)


def test_the_master_does_not_wait_for_the_late_scenarios_and_the_optimum_is_the_same(told, ahead):
    net = workloads.workload("case300_ieee", None)
    results = [ppr.run_market(net, workloads.VOLL, threads=n) for n in (1, 2, 3)]
    assert ahead
    assert results[0].expected_cost == approx(530875.4275, rel=1e-9)
    assert ppr.check_result(net, results[0]).empty
    assert_true_bounds(told, 530875.4275)
    assert_identical(*results)
