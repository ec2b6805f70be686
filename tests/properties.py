"""What must hold of every result, for tests to share."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_reserve as ppr

_FLOW = {"line": "p_from_mw", "impedance": "p_from_mw", "switch": "p_from_mw", "trafo": "p_hv_mw"}


def assert_sound(net, result):
    breaches = ppr.check_result(net, result)
    assert breaches.empty, breaches.to_string()
    assert result.ledger.residual.abs().max() <= 1e-8 * (1 + result.ledger.load_energy.abs().sum())


def cleared(net, *arguments, **options):
    result = ppr.run_market(net, *arguments, **options)
    assert_sound(net, result)
    return result


def flows_in(net, branch):
    """pandapower's flows, in the order and sign of a result's branch frame."""
    return np.nan_to_num(
        [
            net[f"res_{et}"].at[i, _FLOW.get(et, f"p_{side}_mw")] * (-1 if side in ("mv", "lv") else 1)
            for et, i, side in zip(branch.et, branch.element, branch.side, strict=True)
        ]
    )


def assert_flows_are_pandapowers(result, scenario=None, tolerance=1e-5):
    net = result.to_net(scenario)
    pp.rundcpp(net, numba=False)
    branch = result.branch if scenario is None else result.scenario(scenario).branch
    assert flows_in(net, branch) == pytest.approx(branch.p_from_mw.to_numpy(), abs=tolerance)


def input_tables(net):
    return {k: v.copy() for k, v in net.items() if isinstance(v, pd.DataFrame) and not k.startswith(("res_", "_"))}


def assert_tables_are(net, tables):
    now = input_tables(net)
    assert now.keys() == tables.keys()
    for name, table in tables.items():
        pd.testing.assert_frame_equal(now[name], table, obj=name)


def refusal(net, error=ppr.InvalidMarket, call=ppr.run_market, **options):
    """The error that the call raises. The net's input tables must be as they were."""
    before = input_tables(net)
    with pytest.raises(error) as caught:
        call(net, **options)
    assert_tables_are(net, before)
    return caught.value


def places(error):
    return [tuple(place) for place in error.problems[["table", "row", "column"]].to_numpy()]
