"""Each plot returns its axes, and draws the result's own figures."""

import numpy as np
import pytest
from matplotlib import pyplot
from pytest import approx

import pp_reserve as ppr
from tests.nets import pair, random_market


@pytest.fixture(scope="module")
def result():
    net = ppr.two_bus_case()
    net.gen["name"] = [r"$\notmath$", "<b>", None]
    return ppr.run_market(net)


def test_the_grid_shows_prices_reserve_and_binding_branches(result):
    ax = ppr.plot_grid(result)
    assert [dots.get_array().tolist() for dots in ax.collections if dots.get_array() is not None] == [
        approx([8, 18.294])
    ]
    assert [text.get_text().split(",")[0] for text in ax.get_legend().get_texts()] == [
        "binding branch",
        "reserve up",
        "reserve down",
    ]


def test_reserve_by_unit(result):
    assert sorted(bar.get_width() for bar in ppr.plot_reserve(result).patches) == approx([-0.8, 0, 0, 1, 2.4, 4])


@pytest.mark.parametrize("split", ["scenario", "congestion"])
def test_price_components(result, split):
    assert ppr.plot_prices(result, split=split).patches[-1].get_data().values == approx([8, 18.294])


def test_the_ledgers_two_sides_are_equal(result):
    widths = np.array([bar.get_width() for bar in ppr.plot_ledger(result, most=2).patches]).reshape(-1, 4)
    assert widths.sum(axis=0) == approx(0, abs=1e-9)
    assert np.abs(widths).sum() > 900


def test_a_sweep_marks_its_failed_points():
    frame = ppr.sweep(pair(), lambda net, mw: net.load.__setitem__("p_mw", mw), [10.0, 500.0], n_jobs=1)
    ax = pyplot.subplots()[1]
    assert ppr.plot_sweep(frame, ax=ax) is ax
    assert (ax.lines[0].get_ydata()[0], ax.lines[1].get_xdata().tolist()) == (100, [500])
    with pytest.raises(ppr.InvalidMarket, match="cost: is missing"):
        ppr.plot_sweep(frame, "cost")


def test_a_comparison_tells_of_a_schedule_that_cannot_survive(result):
    net = ppr.two_bus_case()
    ax = ppr.plot_comparison(ppr.compare_markets(net, {"II": result, "I": ppr.run_requirement_market(net, 0, 0)}))
    assert [text.get_text()[:14] for text in ax.texts] == ["cannot survive"]


@pytest.mark.parametrize("plot", [ppr.plot_grid, ppr.plot_reserve, ppr.plot_prices, ppr.plot_ledger])
def test_any_market_can_be_drawn(plot):
    for net in (pair(), random_market(1)):
        assert plot(ppr.run_market(net)).figure is pyplot.gcf()
