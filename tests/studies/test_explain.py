"""The parts of a price, and the operator's surplus."""

import pytest
from pytest import approx

import pp_reserve as ppr
from tests.nets import random_market


@pytest.fixture(scope="module")
def two_bus():
    return ppr.run_market(ppr.two_bus_case())


def test_the_two_bus_price_by_scenario_and_limit(two_bus):
    parts = ppr.explain_price(two_bus, 2)
    assert parts.loc[:1, ["scenario", "cause", "et"]].to_numpy().tolist() == [
        [4, "balance", None],
        [4, "limit", "line"],
    ]
    assert parts.eur_per_mw[:2].tolist() == approx([5.492, 10.8 - 5.492])
    assert parts.eur_per_mw.abs().is_monotonic_decreasing
    reserve = ppr.explain_price(two_bus, element=1, et="gen", product="reserve_up")
    assert reserve.groupby("scenario").eur_per_mw.sum().loc[[2, 4]].tolist() == approx(
        [0.02 * (60 - 33.8), 0.18 * (60 - 33.5)]
    )


@pytest.mark.parametrize("seed", [1, 2, 3, 5])
def test_the_parts_sum_to_every_price(seed):
    result = ppr.run_market(random_market(seed), 500, 7)
    for bus, prices in result.bus.iterrows():
        parts = ppr.explain_price(result, bus)
        assert parts.eur_per_mw.sum() == approx(prices.energy_price, abs=1e-8)
        assert parts.eur_per_mw[parts.cause == "limit"].sum() == approx(prices.congestion_price, abs=1e-8)
    for unit in result.unit.to_dict("records"):
        for product in ("energy", "reserve_up", "reserve_down"):
            parts = ppr.explain_price(result, element=unit["element"], et=unit["et"], product=product)
            assert parts.eur_per_mw.sum() == approx(unit[f"{product}_price"], abs=1e-8)


@pytest.mark.parametrize(
    "asked",
    [{}, {"bus": 9}, {"bus": 1, "product": "reserve_up"}, {"element": 0, "et": "load"}, {"bus": 1, "product": "x"}],
)
def test_a_price_that_does_not_exist_is_refused(two_bus, asked):
    with pytest.raises(ppr.InvalidMarket):
        ppr.explain_price(two_bus, **asked)


def test_the_operator_may_be_short_though_the_expected_surplus_is_the_rent(two_bus):
    surplus = ppr.operator_surplus(two_bus)
    assert surplus.expected == approx(surplus.rent) == approx(20.12, abs=1e-3)
    for k, left in surplus.scenario.surplus.items():
        assert left == approx(-ppr.settle(two_bus, k).total.sum())
    assert surplus.worst == surplus.quantile(0.01) == surplus.scenario.surplus[2] < 0
    assert surplus.deficit_probability == approx(0.02 + 0.18)
    assert surplus.std == approx(((surplus.scenario.surplus - surplus.rent) ** 2 @ surplus.scenario.probability) ** 0.5)
