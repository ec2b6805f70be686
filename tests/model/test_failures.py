"""Outages of units and loads, islands, curtailment and flexible loads, in cases worked out by hand."""

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import pp_reserve as ppr
from tests.nets import buses, fail, line, pair, row, swing, unit
from tests.properties import assert_flows_are_pandapowers, cleared


def test_a_unit_that_can_fail_bears_the_cost_of_its_cover():
    net = pair()
    k = fail(net, 0.1, ("ext_grid", 0))
    result = cleared(net)
    # Each of its 50 MW costs 10, 2 for reserve, and with probability 0.1 is replaced at 30 less the pay-back of 10.
    assert result.expected_cost == approx(50 * (10 + 2 + 0.1 * 20))
    assert result.bus.energy_price.tolist() == approx([14, 14])
    assert result.unit.energy_price.tolist() == approx([10, 14])
    assert result.unit.reserve_up_price.tolist() == approx([0, 2])
    after = result.scenario(k).unit
    assert after.p_mw.tolist() == approx([0, 50])
    assert after.down_mw.tolist() == approx([50, 0])
    assert ppr.settle(result, k).ex_post.tolist() == approx([-500, 1500, 0])
    assert_flows_are_pandapowers(result, k)


def test_load_is_shed_where_that_is_cheaper_than_reserve():
    net = pair()
    fail(net, 1e-4, ("ext_grid", 0))
    result = cleared(net)
    assert result.expected_cost == approx(50 * (10 + 1e-4 * (10_000 - 10)))
    assert result.load.expected_shed_mw[0] == approx(50e-4)


def test_a_loads_own_shedding_price_caps_its_energy_price():
    net = pair()
    cheap = pp.create_load(net, 1, 5)
    ppr.create_shedding_offer(net, cheap, "load", 20)
    k = fail(net, 0.1, ("ext_grid", 0))
    result = cleared(net)
    assert result.scenario(k).load.shed_mw.tolist() == approx([0, 5])
    assert result.load.energy_price.tolist() == approx([14, 9 + 0.1 * 20])


def test_a_wind_farm_that_trips_pays_for_the_reserve():
    net = pair()
    wind = pp.create_sgen(net, 1, 20)
    fail(net, 0.1, ("sgen", wind))
    result = cleared(net)
    assert result.expected_cost == approx(300 + 20 * (1 + 0.1 * 10))
    assert row(result.load, "sgen").p_mw == -20
    assert row(result.load, "sgen").fluctuation_payment == approx(20 * (1 + 0.1 * 10))


@pytest.mark.parametrize(("price", "curtailed", "cost"), [(0, 10, 0), (100, 0, 10 * (1 - 0.05 * 10))])
def test_surplus_wind_is_curtailed_unless_reserve_is_cheaper(price, curtailed, cost):
    net = pair()
    wind = pp.create_sgen(net, 1, 20)
    k = swing(net, 0.05, 10, wind, "sgen")
    result = cleared(net, curtailment_eur_per_mw=price)
    assert result.expected_cost == approx(300 + cost)
    assert row(result.scenario(k).load, "sgen").shed_mw == approx(curtailed)
    assert result.scenarios.curtailed_mw[k] == approx(curtailed)


def test_a_load_that_turns_negative_is_curtailed_at_the_price_of_curtailment():
    net = pair()
    net.operating_reserve["max_down_mw"] = 2.0
    small = pp.create_load(net, 1, 2)
    k = swing(net, 0.1, -7, small)
    result = cleared(net, curtailment_eur_per_mw=3)
    assert row(result.scenario(k).load, "load", small).shed_mw == approx(5)
    assert result.cost.shedding == approx(0.1 * 5 * 3)


def test_a_load_that_is_zero_in_the_base_case_pays_only_for_its_swing():
    net = pair()
    idle = pp.create_load(net, 1, 0)
    swing(net, 0.1, 8, idle)
    paid = row(cleared(net).load, "load", idle)
    assert (paid.energy_payment, paid.fluctuation_payment) == approx((0, 8 * (1 + 0.1 * 10)))


@pytest.mark.parametrize("et", ["load", "storage"])
def test_a_flexible_load_sells_upward_reserve_by_consuming_less(et):
    net = pair()
    flexible = unit(net, 1, -12, high=10, et=et, reserve=(10, 0.1))
    k = swing(net, 0.1, 6)
    result = cleared(net)
    assert row(result.unit, et, flexible)[["p_mw", "reserve_up_mw"]].tolist() == approx([-10, 6])
    assert row(result.scenario(k).unit, et, flexible).p_mw == approx(-4)
    assert net[f"res_{et}"].p_mw[flexible] == approx(10)
    assert result.to_net(k)[et].p_mw[flexible] == approx(4)


def test_a_lit_island_balances_by_itself_at_its_own_price():
    net = pair()
    pp.create_load(net, 0, 5)
    k = fail(net, 0.1, ("line", 0))
    result = cleared(net)
    assert result.expected_cost == approx(550 + 50 * (1 + 2 + 0.1 * 20))
    after = result.scenario(k)
    assert after.unit.p_mw.tolist() == approx([5, 50])
    assert after.bus.conditional_price.tolist() == approx([10 - 1 / 0.1, 30 + 2 / 0.1])
    assert sorted(after.bus.island) == [0, 1]
    assert result.bus.congestion_price.tolist() == approx([0, 0], abs=1e-9)
    assert_flows_are_pandapowers(result, k)


def test_a_unit_that_is_cut_off_from_all_load_counts_as_failed():
    net = pair()
    net.ext_grid["min_p_mw"] = 20.0
    k = fail(net, 0.1, ("line", 0))
    result = cleared(net)
    assert result.expected_cost == approx(50 * (10 + 2 + 0.1 * 20))
    assert result.scenario(k).unit.in_service.tolist() == [False, True]


def test_a_dark_island_loses_its_loads_at_their_prices():
    net = pair()
    far = pp.create_bus(net, 110)
    spur = line(net, 1, far)
    pp.create_load(net, far, 4)
    pp.create_sgen(net, far, 1)
    k = fail(net, 0.01, ("line", spur))
    result = cleared(net, 1000, 50)
    after = result.scenario(k)
    assert after.bus.dark.tolist() == [False, False, True]
    assert after.bus.price[far] == 0
    assert after.load.shed_mw.tolist() == approx([0, 4, 1])
    assert result.cost.shedding == approx(0.01 * (4 * 1000 + 50))
    assert (result.load.energy_price[1:] - result.bus.base_price[far]).tolist() == approx([10, -0.5])
    assert_flows_are_pandapowers(result, k)


def test_an_island_of_only_an_sgen_gets_a_slack_in_to_net():
    net = pair()
    far = pp.create_buses(net, 2, 110)
    spur = line(net, 1, far[0])
    line(net, *far)
    unit(net, far[0], 50, et="sgen", reserve=(50, 1))
    pp.create_load(net, far[1], 4)
    k = fail(net, 0.1, ("line", spur))
    result = cleared(net)
    assert result.scenario(k).branch.p_from_mw.tolist() == approx([50, 0, 4])
    assert_flows_are_pandapowers(result, k)


def test_the_whole_grid_may_go_dark():
    net = pair()
    k = fail(net, 0.001, ("ext_grid", 0), ("gen", 0))
    result = cleared(net)
    assert result.scenario(k).bus.dark.all()
    assert result.expected_cost == approx(500 + 0.001 * 50 * (10_000 - 10))


def test_a_scenario_of_probability_zero_is_a_constraint_without_cost():
    net = pair()
    pp.create_load(net, 0, 5)
    k = swing(net, 0.0, -45)
    result = cleared(net)
    assert result.expected_cost == approx(550 + 45 * 1)
    assert result.scenario(k).bus.price.tolist() == approx([-1, -1])
    assert result.scenario(k).bus.conditional_price.isna().all()


@pytest.mark.parametrize("probability", [1e-6, 1e-9, 1e-12])
def test_a_very_rare_scenario_still_has_its_conditional_price(probability):
    net = pair()
    k = swing(net, probability, 5)
    assert cleared(net).scenario(k).bus.conditional_price.tolist() == approx([10_000, 10_000])


def test_a_dcline_is_chosen_anew_in_each_scenario_and_earns_its_rent():
    net = pair(mw=20)
    pp.create_dcline(net, 0, 1, 1, 0, 0, 1, 1, max_p_mw=10)
    k = fail(net, 0.1, ("dcline", 0))
    result = cleared(net)
    assert result.dcline.p_from_mw[0] == approx(10)
    assert result.scenario(k).dcline.p_from_mw[0] == 0
    assert result.ledger.dcline_rent.sum() == approx(10 * (20 - 1 - 2 - 0.1 * 20))


def test_a_phase_shifter_has_a_rent_that_may_be_negative():
    rents = []
    for degrees in (-1.0, 1.0):
        net = pair(mw=20)
        pp.create_transformer_from_parameters(net, 0, 1, 100, 110, 110, 0, 10, 0, 0, degrees)
        result = cleared(net)
        # The line's limit fixes the angle; the shifter takes b·φ off what the transformer carries at it.
        rents.append(result.ledger.phase_shift_rent["base"])
        if result.branch.shadow_price[0] > 0:
            assert rents[-1] == approx(-20 * 1000 * np.radians(degrees))
    assert min(rents) < 0


def test_redispatch_prices_are_taken_from_the_first_place_that_has_them():
    net = buses(1)
    unit(net, 0, 10, et="ext_grid", reserve=(100, 0), c2=0.1)
    pp.create_load(net, 0, 50)
    up, down = swing(net, 0.1, 1), swing(net, 0.1, -1)

    def prices():
        return (cleared(net).scenarios.cost * [1, -1]).tolist()

    assert prices() == approx([30, 10])  # the marginal cost at each limit
    net.poly_cost[["redispatch_up_eur_per_mw", "redispatch_down_eur_per_mw"]] = 31.0, -9.0
    assert prices() == approx([31, 9])
    net.operating_reserve[["redispatch_up_eur_per_mw", "redispatch_payback_eur_per_mw"]] = 32.0, 8.0
    assert prices() == approx([32, 8])
    ppr.create_redispatch_prices(net, [up, down], 0, "ext_grid", [33, None], [None, 7])
    assert prices() == approx([33, 7])


def test_a_constant_cost_counts_in_the_cost_and_in_no_price():
    net = pair()
    net.poly_cost["cp0_eur"] = 7.0
    result = cleared(net)
    assert result.expected_cost == approx(514)
    assert result.bus.energy_price.tolist() == approx([10, 10])


def test_a_market_with_nothing_to_decide_clears():
    net = buses(1)
    unit(net, 0, 10, high=50, low=50, et="ext_grid")
    pp.create_load(net, 0, 50)
    swing(net, 0.1, 5)
    assert cleared(net).expected_cost == approx(500 + 0.1 * 5 * 10_000)


def test_rounding_does_not_turn_a_cancelled_load_into_a_producer():
    net = pair()
    small = pp.create_load(net, 1, 0.3)
    k = swing(net, 0.1, -(0.1 + 0.2), small)
    result = cleared(net, curtailment_eur_per_mw=0)
    assert row(result.scenario(k).load, "load", small).p_mw == 0
    assert result.load.energy_price[small] == approx(result.bus.energy_price[1])
