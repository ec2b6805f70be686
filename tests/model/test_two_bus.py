"""The publication's two-bus example, with its misprints mended (docs/model.md)."""

import numpy as np
import pytest
from pytest import approx

import pp_reserve as ppr
from tests.properties import assert_flows_are_pandapowers, cleared


@pytest.fixture(scope="module")
def result():
    return cleared(ppr.two_bus_case())


def test_cost_and_schedule(result):
    assert result.expected_cost == approx(396.4212, abs=1e-9)
    assert result.cost.sum() == approx(result.expected_cost)
    assert result.unit.p_mw.tolist() == approx([8, 17, 0])
    assert result.unit.reserve_up_mw.tolist() == approx([2.4, 1, 4])
    assert result.unit.reserve_down_mw.tolist() == approx([0.8, 0, 0])
    assert result.scenarios.shed_mw.tolist() == approx([0, 1.8, 0, 0.6, 0])


def test_prices(result):
    assert result.bus.energy_price.tolist() == approx([8, 18.294])
    assert result.bus.base_price.tolist() == approx([-0.858, 0.890])
    assert result.bus.system_price.tolist() == approx([8, 8])
    assert result.unit.reserve_up_price.tolist() == approx([2, 5.294, 5.294])
    assert result.unit.reserve_down_price.tolist() == approx([2, 1.778, 1.778])
    assert result.load.fluctuation_payment.tolist() == approx([23.25, 91.652, -23.478])


def test_scenario_prices(result):
    prices = np.array([result.scenario(k).bus.price for k in range(1, 6)])
    assert prices == approx(np.array([[-0.854, 1.578], [0.394, 1.2], [0.388, 0.388], [5.492, 10.8], [3.438, 3.438]]))
    assert result.scenario(4).bus.conditional_price[2] == approx(60)


def test_ledger(result):
    expected = [
        [11.762, 0, 0, 8.266, 0, 0, 0, 0, 3.496],
        [24.858, 0, 0.917, 19.994, 0, 1.6, 1.262, 0, 2.918],
        [25.164, 7.988, 0, 23.552, 2.62, 0, 3.853, 2.16, 0.967],
        [9.7, 0.776, 0, 9.7, 0, 0, 0.776, 0, 0],
        [238.152, 75.784, 0, 227.536, 28.65, 0, 38.531, 6.48, 12.739],
        [85.95, 6.876, 0, 85.95, 0, 0, 6.876, 0, 0],
    ]
    assert result.ledger.index.tolist() == ["base", 1, 2, 3, 4, 5]
    assert result.ledger.iloc[:, :9].to_numpy() == approx(np.array(expected), abs=1e-3)


def test_settlement_after_scenario_2(result):
    statement = ppr.settle(result, scenario=2)
    assert statement.ex_ante[:4].tolist() == approx([70.4, 316.292, 21.176, -71.25])
    assert statement.ex_post[:3].tolist() == approx([1.2 * 19.7, 33.8, 4 * 33.8])
    assert statement.ex_post[3:].sum() == approx(1.8 * 60)
    assert statement.total.tolist() == approx((statement.ex_ante + statement.ex_post).tolist())
    assert (ppr.settle(result).ex_post == 0).all()


@pytest.mark.parametrize("k", [None, 1, 2, 3, 4, 5])
def test_flows(result, k):
    assert_flows_are_pandapowers(result, k)


def test_the_data_as_printed_give_another_cost():
    net = ppr.two_bus_case()
    net.fluctuation.loc[1, "delta_p_mw"] = 6
    net.scenario.loc[1, "contingency"] = None
    assert cleared(net).expected_cost == approx(383.5512)
