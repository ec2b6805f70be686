"""Ramps, stores and commitment on examples that can be solved by hand."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pp_reserve as ppr
from pp_reserve.result.base import FRAMES
from tests.model.days import day, over_time
from tests.nets import row
from tests.random.examples import ramping, starting, storing

OWN = ["profit", "make_whole", "lost_opportunity", "temporal_profit", "temporal_lost_opportunity"]


def test_a_ramp_holds_reserve_too():
    result = ppr.run_horizon(day(ramping))
    assert (result.expected_cost, result.lower_bound, result.gap) == approx((1820, 1820, 0))
    assert result.bus.energy_price.tolist() == approx([-30, 50])
    assert over_time(result.unit, "p_mw", "ext_grid") == approx([50, 70])
    assert over_time(result.unit, "reserve_up_mw", "ext_grid") == approx([10, 0])
    assert over_time(result.unit, "temporal_energy_price", "ext_grid") == approx([10, 10])
    assert over_time(result.unit, "expected_profit", "ext_grid") == approx([-2000, 2800])
    assert over_time(result.unit, "temporal_energy_price", "gen") == approx([-30, 50])
    assert row(result.participant, "ext_grid")[OWN].tolist() == approx([800, 0, 0, 0, 0], abs=1e-7)
    assert ppr.run_horizon(day(ramping), ramp_covers_reserve=False).expected_cost == approx(1740)


def test_a_store_moves_cheap_energy():
    result = ppr.run_horizon(day(storing))
    assert result.expected_cost == approx(2390)
    assert result.bus.energy_price.tolist() == approx([10, 50])
    assert over_time(result.unit, "soc_mwh", "storage") == approx([38, 20])
    assert over_time(result.unit, "p_mw", "storage") == approx([-20, 16.2])
    # A MWh in the store is worth 0.9 × 50.
    assert over_time(result.unit, "temporal_energy_price", "storage") == approx([10 - 0.9 * 45, 0], abs=1e-7)
    assert row(result.participant, "storage")[OWN].tolist() == approx([610, 0, 0, 610, 0], abs=1e-7)
    assert np.isnan(over_time(result.unit, "soc_mwh", "gen")).all()


def test_a_store_that_burns_energy_is_told_of():
    net = day(storing, loads=[50.0, 50.0])
    net.poly_cost.loc[0, "cp1_eur_per_mw"] = -10.0
    net.storage["soc_percent"] = 100.0
    with pytest.warns(ppr.MarketWarning, match="charges and discharges.*storage 0 in period"):
        result = ppr.run_horizon(net)
    assert row(result.participant, "storage").temporal_lost_opportunity == 0


def test_prices_with_a_fixed_commitment_do_not_pay_for_starts():
    result = ppr.run_horizon(day(starting), gap=0)
    assert (result.expected_cost, result.lower_bound) == approx((3500, 3500))
    assert result.cost[["energy", "startup", "shutdown", "no_load"]].tolist() == approx([3200, 300, 0, 0])
    assert over_time(result.unit, "on", "gen") == [False, True, True]
    assert result.bus.energy_price.tolist() == approx([10, 10, 10])
    assert over_time(result.unit, "expected_profit", "gen") == approx([0, -700, -400])
    assert row(result.participant, "gen")[OWN].tolist() == approx([-1100, 1100, 1100, -1100, 0], abs=1e-7)
    assert result.participant.make_whole.sum() == approx(1100)
    assert result.load.make_whole_payment.tolist() == approx([275, 550, 275])
    assert result.ledger.residual.abs().max() < 1e-8
    assert result.period(0).to_net().gen.in_service.tolist() == [False, True]
    assert "1,100.00 eur to 1 unit" in str(result)


def test_a_unit_pays_its_constant_term_and_no_load_only_while_on():
    net = day(starting, [1.0, 2.0, 0.5, 1.0], [60.0, 120.0, 60.0, 60.0])
    net.poly_cost.loc[1, "cp0_eur"] = 7.0
    net.commitment[["no_load_eur_per_h", "shutdown_eur"]] = 11.0, 13.0
    result = ppr.run_horizon(net, gap=0)
    assert over_time(result.unit, "on", "gen") == [False, True, False, False]
    energy = 10 * (60 + 2 * 80 + 30 + 60) + 2 * (20 * 40 + 7)
    assert result.cost[["energy", "startup", "shutdown", "no_load"]].tolist() == approx([energy, 300, 13, 22])
    assert result.periods.expected_cost.tolist() == approx([600, 1600 + 1614 + 322, 313, 600])
    assert ppr.evaluate_schedule(net, result).expected_cost == approx(result.expected_cost)


def test_one_period_of_an_hour_is_the_market_of_an_hour():
    net = ppr.two_bus_case()
    hour = ppr.run_market(net)
    ppr.create_periods(net, 1)
    period = ppr.run_horizon(net).period(0)
    for name in FRAMES:
        pd.testing.assert_frame_equal(getattr(period, name)[list(getattr(hour, name))], getattr(hour, name), obj=name)
    assert period.cost.to_dict() == {**hour.cost, "startup": 0, "shutdown": 0, "no_load": 0}


def test_money_is_for_the_period_and_prices_are_per_mwh():
    net = ppr.two_bus_case()
    hour = ppr.run_market(net)
    ppr.create_periods(net, 2, [0.25, 3])
    result = ppr.run_horizon(net)
    assert result.expected_cost == approx(3.25 * 396.4212)
    for t, hours in enumerate([0.25, 3]):
        period = result.period(t)
        assert period.duration_h == hours
        assert period.bus.energy_price.tolist() == approx([8, 18.294])
        assert period.unit.reserve_up_price.tolist() == approx([2, 5.294, 5.294])
        assert period.load.fluctuation_payment.tolist() == approx(hours * np.array([23.25, 91.652, -23.478]))
        assert period.ledger.sum().tolist() == approx(hours * hour.ledger.sum().to_numpy(), abs=1e-8)
        assert period.branch.congestion_rent.sum() == approx(period.ledger.congestion_rent.sum())
        assert ppr.settle(period, 2).total.tolist() == approx(hours * ppr.settle(hour, 2).total.to_numpy())
        assert ppr.operator_surplus(period).worst == approx(hours * ppr.operator_surplus(hour).worst)
        assert ppr.explain_price(period, 2).eur_per_mw.sum() == approx(18.294)
