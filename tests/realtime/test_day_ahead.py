"""Real time after a day ahead: what binds it, and the two settlements, by hand."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

import pp_reserve as ppr
from tests.nets import pair
from tests.random.examples import over_periods, ramping, starting, storing
from tests.realtime.test_rolling import loads, of


def settled(result, et):
    frame = result.two_settlement
    assert (frame.total == frame.day_ahead + frame.real_time).all()
    return frame.loc[frame.et == et, ["day_ahead", "real_time"]].to_numpy()


def test_each_participant_settles_its_position_and_then_its_deviation():
    """G1 (10, reserve at 1) and G2 (30, at 2), 20 MW of reserve, and 10 of wind; half an hour, then two.

    Ahead, G1 makes 40 and holds 20; then it makes 100 and G2 makes 10 and holds 20. Prices are 10, 30; of reserve 1, 2.
    The load turns out 130 and 60, and the two periods change places.
    """
    net = over_periods(pair(), [50, 120], [0.5, 2])
    pp.create_sgen(net, 1, 10, controllable=False)
    day = ppr.run_requirement_horizon(net, 20, 0)
    actual = loads(130, 60) | {("sgen", "p_mw"): pd.DataFrame([10, 4])}
    result = ppr.run_rolling(net, 2, actual=actual, day_ahead=day, up_mw=20)
    hours = np.array([[0.5], [2]])
    assert settled(result, "ext_grid") == approx(hours * [[400 + 20, 60 * 30 - 20 * 2], [3000, -44 * 10 + 20]])
    assert settled(result, "gen") == approx(hours * [[0, 20 * 30 + 20 * 2], [300 + 40, -10 * 10 - 20]])
    assert settled(result, "load") == approx(hours * [[-500, -80 * 30], [-3600, 60 * 10]])
    assert settled(result, "sgen") == approx(hours * [[100, 0], [300, -6 * 10]])
    assert net.res_market_two_settlement.equals(result.two_settlement)


def test_the_scenario_market_settles_twice():
    """Ahead, G1 makes 50, 70 at −30, 50 and holds 10, 0; G2 makes 0, 10 and holds 0, 10, at 5."""
    net = over_periods(*ramping())
    result = ppr.run_rolling(net, 2, actual=loads(50, 55), day_ahead=ppr.run_horizon(net))
    assert settled(result, "ext_grid") == approx(np.array([[-1500 + 10, 0], [3500, -150 + 10]]))
    assert settled(result, "load") == approx(np.array([[1500, 0], [-4000, 250]]))
    assert settled(result, "gen")[1] == approx([500 + 50, -100 - 10 * of(result, "gen", "reserve_up_price")[1]])


def test_a_unit_that_fails_buys_its_energy_back_and_returns_its_reserve_credit():
    net = over_periods(pair(), [50, 50])
    day = ppr.run_requirement_horizon(net, 20, 0)
    net.gen["slack"] = True
    actual = {("ext_grid", "in_service"): pd.DataFrame([True, False])}
    result = ppr.run_rolling(net, 2, actual=actual, day_ahead=day, up_mw=20)
    assert settled(result, "ext_grid") == approx(np.array([[520, 0], [520, -50 * 30 - 20]]))


def test_units_keep_the_commitment_unless_they_have_offline_reserve():
    net = over_periods(*starting())
    day = ppr.run_horizon(net)
    assert of(day, "gen", "on") == [False, True, True]
    net.commitment["initial_h"] = -5.0  # so that it could start at once
    assert of(ppr.run_rolling(net, 3, actual=loads(150, 60, 60), day_ahead=day), "gen", "on") == [False, True, True]
    net.commitment["offline_reserve_mw"] = 5.0
    result = ppr.run_rolling(net, 3, actual=loads(150, 60, 60), day_ahead=day)
    assert of(result, "gen", "on") == [True, True, True]
    assert ppr.check_result(net, result).empty


def test_stores_end_each_window_at_the_level_of_the_day_ahead():
    net = over_periods(storing()[0], [130, 50])
    day = ppr.run_horizon(net)  # 16.2 MW out take 18 MWh, which 20 MW put back
    assert of(ppr.run_rolling(net, 1, day_ahead=day), "storage", "soc_mwh") == approx([2, 20])
    net = over_periods(*storing())
    assert of(ppr.run_rolling(net, 1, day_ahead=ppr.run_horizon(net)), "storage", "soc_mwh") == approx([38, 20])


def test_a_started_unit_is_not_stopped_too_late_for_its_planned_start():
    net = over_periods(starting()[0], [60, 60, 150, 150])
    net.commitment[["offline_reserve_mw", "min_up_h", "initial_h"]] = 5.0, 1.0, -5.0
    result = ppr.run_rolling(net, 1, actual=loads(150, 60, 150, 150), day_ahead=ppr.run_horizon(net))
    assert of(result, "gen", "on") == [True] * 4
    assert ppr.check_result(net, result).empty


def test_a_unit_is_not_run_too_high_for_its_planned_stop():
    """It may stop from 40 MW, and fall by 10 an hour."""
    net = over_periods(starting()[0], [140, 140, 30])
    net.commitment["initial_h"] = np.nan
    ppr.create_ramp(net, 0, "gen", 100, 10)
    result = ppr.run_rolling(net, 1, actual=loads(190, 190, 30), day_ahead=ppr.run_horizon(net))
    assert of(result, "gen", "p_mw") == approx([50, 40, 0])
    assert ppr.check_result(net, result).empty


def test_options_are_those_of_the_day_ahead_unless_given():
    net = over_periods(pair(), [50, 50])
    day = ppr.run_horizon(net, 500, shed_in_base=True)
    assert ppr.run_rolling(net, 1, actual=loads(50, 210), day_ahead=day).cost.shedding == approx(5000)
    with pytest.raises(ppr.MarketInfeasible) as caught:
        ppr.run_rolling(net, 1, actual=loads(50, 210), day_ahead=day, shed_in_base=False)
    assert caught.value.result.two_settlement.period.tolist() == [0, 0, 0]


def test_a_day_ahead_of_another_market_is_refused():
    net = over_periods(*starting())
    day = ppr.run_horizon(net)

    def refused(net, message, **more):
        with pytest.raises(ppr.InvalidMarket, match=message):
            ppr.run_rolling(net, 1, day_ahead=day, **more)

    refused(over_periods(starting()[0], [60, 60]), "has 3 periods, and the net 2")
    refused(over_periods(*starting(), 0.5), "other lengths")
    refused(
        over_periods(pair(), [60, 60, 60]), "(?s)gen 0 has a commitment row there.*has gen 1, which the net has not"
    )
    refused(net, "gives the commitment already", on=pd.DataFrame([1, 1, 1]))
    net.commitment["min_down_h"] = 5.0
    refused(net, "is on in `day_ahead`, but it must stay off")
