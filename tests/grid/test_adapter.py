"""The adapter to pandapower's private parts."""

import threading
import time

import numpy as np
import pandapower as pp
import pytest
from pandapower import auxiliary, build_branch

import pp_reserve as ppr
from pp_reserve.errors import warn
from pp_reserve.grid import host


@pytest.fixture(autouse=True)
def fresh_parts():
    host._host.cache_clear()
    yield
    host._host.cache_clear()


def test_nothing_is_compiled_and_columns_may_be_of_type_object(monkeypatch):
    def compiled(*_):
        pytest.fail("pandapower's compiled helper was called")

    for module in (auxiliary, build_branch):
        for name, value in list(vars(module).items()):
            if hasattr(value, "py_func"):
                monkeypatch.setattr(module, name, compiled)
    net = ppr.two_bus_case()
    far = pp.create_bus(net, 20)
    pp.create_transformer_from_parameters(net, net.bus.index[0], far, 50, net.bus.vn_kv.iloc[0], 20, 0, 10, 0, 0)
    net.load["in_service"] = net.load["in_service"].astype(object)
    model = host.read_model(net)
    np.testing.assert_allclose(model.reactance[model.et == "trafo"], 0.1 / 50)
    assert auxiliary.get_values is compiled


@pytest.mark.parametrize("change", ["gone", "other options", "other arguments"])
def test_a_failure_names_the_versions_that_work(monkeypatch, change):
    net = ppr.two_bus_case()
    if change == "gone":
        monkeypatch.delattr(build_branch, "_switch_branches")
    elif change == "other options":
        monkeypatch.setattr(auxiliary, "_add_pf_options", lambda net: None)
    else:
        monkeypatch.setattr(build_branch, "_switch_branches", lambda net: None)
    with pytest.raises(ppr.InvalidMarket, match=f"pandapower {pp.__version__}; .* work with 3.5.2 to"):
        ppr.run_market(net)


def test_a_warning_is_heard_while_another_thread_reads_a_grid(monkeypatch):
    reading, build = threading.Event(), host._host()._build_bus_ppc

    def slowly(*arguments):
        reading.set()
        time.sleep(0.2)
        build(*arguments)

    monkeypatch.setattr(host._host(), "_build_bus_ppc", slowly)
    reader = threading.Thread(target=host.read_model, args=[ppr.two_bus_case()])
    with pytest.warns(ppr.MarketWarning, match="heard"):
        reader.start()
        assert reading.wait(20)
        warn("heard")
        reader.join()
