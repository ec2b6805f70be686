"""Bad input gets one error that names table, row, column and remedy; the net stays as it was."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.auxiliary import ppException
from pytest import approx

import pp_reserve as ppr
from tests.nets import pair, unit
from tests.properties import cleared, places, refusal


def market():
    net = pair()
    ppr.create_outage(net, "north line", 0, "line")
    ppr.create_fluctuation(net, "high", 0, "load", 3)
    ppr.create_scenario(net, 0.1, "north line", "high")
    ppr.create_redispatch_price(net, 0, 0, "gen", 40, 20)
    ppr.create_shedding_offer(net, 0, "load", 900)
    return net


def spoil(net, table, column, value):
    net[table][column] = net[table][column].astype(object) if column in net[table] else None
    net[table].at[0, column] = value


@pytest.mark.parametrize(
    ("table", "column", "value", "words"),
    [
        ("scenario", "probability", np.nan, "is empty"),
        ("scenario", "probability", -0.1, "0 or more"),
        ("scenario", "probability", 1.5, "1 or less"),
        ("scenario", "probability", "ten", "'ten' is no number"),
        ("scenario", "contingency", "nort line", "Did you mean 'north line'?"),
        ("scenario", "situation", "High", "Did you mean 'high'?"),
        ("scenario", "rating_factor", 0, "above 0"),
        ("scenario", "in_service", "maybe", "neither True nor False"),
        ("outage", "element", 9, "there is no line 9"),
        ("outage", "element", 0.5, "no whole number"),
        ("outage", "et", "bus", "Those that can: line, trafo, trafo3w, impedance, dcline, ext_grid"),
        ("outage", "et", "lines", "Did you mean 'line'?"),
        ("outage", "circuits", 2, "fewer than 2 parallel"),
        ("fluctuation", "delta_p_mw", np.inf, "finite"),
        ("operating_reserve", "max_up_mw", -1, "0 or more"),
        ("operating_reserve", "up_eur_per_mw", "1,5", "no number"),
        ("operating_reserve", "redispatch_payback_eur_per_mw", 11, "money from nothing"),
        ("redispatch_price", "redispatch_payback_eur_per_mw", 41, "money from nothing"),
        ("redispatch_price", "scenario", 5, "there is no scenario 5"),
        ("shedding_offer", "price_eur_per_mw", -1, "0 or more"),
        ("gen", "min_p_mw", 101, "above max_p_mw"),
        ("gen", "max_p_mw", "lots", "no number"),
        ("load", "in_service", "no", "no number"),
        ("gen", "bus", 7, "no such bus"),
        ("load", "p_mw", np.nan, "no number"),
        ("line", "max_loading_percent", -5, "negative"),
        ("line", "x_ohm_per_km", np.nan, "no number"),
        ("poly_cost", "cp2_eur_per_mw2", -1, "not convex"),
        ("poly_cost", "cp1_eur_per_mw", "cheap", "no number"),
    ],
)
def test_a_bad_cell(table, column, value, words):
    net = market()
    spoil(net, table, column, value)
    error = refusal(net)
    assert (table, 0, column) in places(error)
    assert words in str(error)


def test_all_problems_come_at_once():
    net = market()
    bad = [("scenario", "probability"), ("operating_reserve", "max_up_mw"), ("poly_cost", "cp2_eur_per_mw2")]
    for table, column in [*bad, ("outage", "element")]:
        spoil(net, table, column, -1)
    error = refusal(net, voll_eur_per_mw=np.nan)
    assert len(error.problems) == 5
    assert list(error.problems) == ["table", "row", "column", "message"]


def test_probabilities_above_one_are_refused_and_never_rescaled():
    net = market()
    ppr.create_scenario(net, 0.95)
    assert "sum to 1.05" in str(refusal(net))
    net.scenario.loc[0, "in_service"] = False
    assert cleared(net).scenarios.probability.tolist() == [0.95]


@pytest.mark.parametrize(
    "table", ["operating_reserve", "outage", "fluctuation", "redispatch_price", "shedding_offer", "poly_cost"]
)
def test_a_doubled_row(table):
    net = market()
    net[table].loc[9] = net[table].loc[0]
    assert places(refusal(net)) == [(table, 9, "element")]


def test_a_missing_and_a_misspelt_column():
    net = market()
    net.fluctuation = net.fluctuation.drop(columns="delta_p_mw")
    net.scenario = net.scenario.rename(columns={"rating_factor": "ratingfactor"})
    assert set(places(refusal(net))) == {("fluctuation", None, "delta_p_mw"), ("scenario", None, "ratingfactor")}


def test_a_column_of_the_users_own_is_named_in_a_warning():
    net = market()
    net.scenario["owner"] = "grid planning"
    with pytest.warns(ppr.MarketWarning, match="'owner' means nothing") as caught:
        ppr.run_market(net)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("points", [[[0, 10, 30], [10, 20, 20]], [[0, 10, 5], [12, 20, 8]], [[0, 10]], "cheap"])
def test_a_bad_piecewise_offer(points):
    net = market()
    unit(net, 0, [[0, 1, 1]])
    net.pwl_cost.at[0, "points"] = points
    assert places(refusal(net)) == [("pwl_cost", 0, "points")]


def test_units_and_loads_are_not_mixed_up():
    net = market()
    ppr.create_operating_reserve(net, 0, "load", 1, 1, 1, 1)
    ppr.create_fluctuation(net, "high", 0, "gen", 1)
    ppr.create_shedding_offer(net, 0, "gen", 1)
    assert {table for table, *_ in places(refusal(net))} == {"operating_reserve", "fluctuation", "shedding_offer"}


def test_rows_for_elements_out_of_service_are_named_in_a_warning():
    net = market()
    ppr.create_outage(net, "north line", pp.create_load(net, 0, 1, in_service=False), "load")
    with pytest.warns(ppr.MarketWarning, match="load 1 change nothing"):
        cleared(net)


def test_tables_built_with_pandas_alone_will_do():
    net, made = pair(), market()
    net["outage"] = pd.DataFrame({"contingency": [4], "element": [0.0], "et": pd.Categorical(["line"])})
    net["fluctuation"] = pd.DataFrame(
        {"situation": ["high"], "element": [0], "et": "load", "delta_p_mw": 3}
    ).convert_dtypes()
    net["scenario"] = pd.DataFrame({"probability": [0.1], "contingency": [4.0], "situation": "high"}, index=["storm"])
    del made["redispatch_price"], made["shedding_offer"]
    result = cleared(net)
    assert result.expected_cost == approx(cleared(made).expected_cost)
    assert result.scenario("storm").probability == 0.1


def test_what_is_no_net_is_refused():
    with pytest.raises(ppr.InvalidMarket, match="Give a pandapower network"):
        ppr.run_market("case9")


def test_the_errors_are_pandapowers():
    assert all(issubclass(error, ppException) for error in (ppr.InvalidMarket, ppr.MarketInfeasible, ppr.SolverStopped))
