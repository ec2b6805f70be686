"""The traditional market, and its usual rules."""

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import pp_reserve as ppr
from reference.written_out import written_out
from tests.nets import pair, random_market, swing
from tests.properties import assert_sound, refusal


def zoned(load=95):
    net = pair(load=load)
    net.bus["zone"] = ["west", "east"]
    return net


def test_by_hand():
    net = zoned()
    result = ppr.run_requirement_market(net, 20, 10)
    assert_sound(net, result)
    # The cheap unit has 5 MW of room; the dear one holds the other 15 and sets the price, 2.
    assert result.unit.reserve_up_mw.tolist() == approx([5, 15])
    assert result.expected_cost == approx(950 + 5 + 30 + 10)
    assert result.requirement.price.tolist() == approx([2, 1])
    assert result.bus.energy_price.tolist() == approx([11, 11])
    assert ppr.settle(result).total.tolist() == approx([95 * 11 + 10 + 10, 30, -95 * 11 - 50])
    assert ppr.explain_price(result, element=0, et="gen", product="reserve_up").cause.tolist() == ["requirement"]


def test_by_hand_with_zones():
    net = zoned()
    result = ppr.run_requirement_market(net, {"west": 20, "east": 3}, {"east": 20})
    assert_sound(net, result)
    # The east must run at 20 MW to come down by 20, and that leaves the west room enough.
    assert result.unit.p_mw.tolist() == approx([75, 20])
    assert result.unit.reserve_up_price.tolist() == approx([1, 2])
    assert result.unit.reserve_down_price.tolist() == approx([0, 2 + 20])


@pytest.mark.parametrize("seed", [1, 2, 3, 5, 6, 7])
@pytest.mark.parametrize("asked", [(30, 12), ({"odd": 6, "even": 15}, {"even": 4})])
def test_the_cost_is_that_of_the_written_out_lp(seed, asked):
    net = random_market(seed, quadratic=seed % 2 == 0)
    reference = written_out(net, requirements=asked)
    if reference is None:
        refusal(net, ppr.MarketInfeasible, ppr.run_requirement_market, up_mw=asked[0], down_mw=asked[1])
    else:
        result = ppr.run_requirement_market(net, *asked)
        assert_sound(net, result)
        assert result.expected_cost == approx(reference.cost, rel=1e-7)


def test_a_requirement_that_cannot_be_met_says_by_how_much():
    error = refusal(zoned(), ppr.MarketInfeasible, ppr.run_requirement_market, up_mw={"east": 130}, down_mw=0)
    assert error.shortfall.iloc[0, :4].tolist() == ["base", "reserve_up", "east", approx(30)]


@pytest.mark.parametrize(
    ("asked", "words"), [({"East": 1}, "Did you mean 'east'?"), (-1, "0 or more"), (np.nan, "no requirement")]
)
def test_a_bad_requirement_is_refused(asked, words):
    assert words in str(refusal(zoned(), call=ppr.run_requirement_market, up_mw=asked, down_mw=0))


def test_the_usual_rules():
    net = zoned(load=50)
    net.gen["max_p_mw"] = 70.0
    pp.create_sgen(net, 0, 5)
    swing(net, 0.1, 7)
    assert ppr.requirement_from_largest_unit(net) == 100
    assert ppr.requirement_from_largest_unit(net, by_zone=True) == {"west": 100, "east": 70}
    assert ppr.requirement_from_load(net, 0.1) == approx(5)
    assert ppr.requirement_from_load(net, 0.1, by_zone=True) == approx({"west": 0, "east": 5})
    result = ppr.run_market(net)
    assert ppr.requirements_from_result(result) == approx((7, 0))
    assert ppr.requirements_from_result(result, by_zone=True)[0] == approx({"west": 7, "east": 0})
    net.gen["max_p_mw"] = np.nan
    assert "no unit is the largest" in str(refusal(net, call=ppr.requirement_from_largest_unit))
