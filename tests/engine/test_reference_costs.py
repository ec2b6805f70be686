"""Costs on PGLib grids that other solvers found: the written-out LP, MATPOWER's MOST, and PyPSA."""

import numpy as np
import pytest
from pytest import approx

import pp_reserve as ppr
from benchmarks import workloads
from reference.written_out import written_out
from tests.properties import cleared


@pytest.mark.parametrize(
    ("case", "n", "cost"),
    [
        ("case118_ieee", 20, 95637.659652),
        ("case118_ieee", None, 96891.378084),
        ("case300_ieee", 20, 523607.745989),
        ("case1354_pegase", 20, 1229634.271268),
        ("case300_ieee", None, 530875.4275),
    ],
)
def test_the_benchmarks_workloads(case, n, cost):
    assert cleared(workloads.workload(case, n), workloads.VOLL).expected_cost == approx(cost, rel=1e-9)


def test_the_written_out_lp_meets_the_same_cost():
    assert written_out(workloads.workload("case118_ieee", 20), workloads.VOLL).cost == approx(95637.659652, rel=1e-9)


@pytest.mark.parametrize(("case", "n", "cost"), [("case30_ieee", 8, 8365.081294), ("case118_ieee", 20, 94410.466213)])
def test_the_problem_that_most_states(case, n, cost):
    net = workloads.pglib(case)
    ppr.create_default_reserves(net, up_markup_share=0, up_markup_eur_per_mw=0, payback_discount_share=0)
    net.operating_reserve[["max_up_mw", "max_down_mw"]] = np.inf
    ppr.combine_scenarios(net, workloads.add_outages(net, n), rating_factor=1.2)
    assert cleared(net, workloads.VOLL).expected_cost == approx(cost, rel=1e-9)


def test_the_preventive_problem_that_pypsa_states():
    assert cleared(workloads.preventive(), workloads.VOLL).expected_cost == approx(96078.280584, rel=1e-9)
