"""The publication's two-bus example, and its tables."""

import pandas as pd

import pp_reserve as ppr

net = ppr.two_bus_case()
result = ppr.run_market(net)
print(result)

by_scenario = {k: result.scenario(k).bus.price for k in net.scenario.index}
tables = {
    "Schedule and prices": result.unit.set_index(net.gen.name).loc[:, "p_mw":"reserve_down_price"],
    "Loads": result.load.set_index(net.load.name).loc[:, "p_mw":],
    "The energy price at each bus, by scenario": pd.DataFrame({"base": result.bus.base_price, **by_scenario}),
    "Ledger": result.ledger.T.assign(total=result.ledger.sum()),
    "Who receives what once scenario 2 has happened": ppr.settle(result, scenario=2),
}
for title, table in tables.items():
    print(f"\n{title}\n{table.round(3).to_string()}")
print(f"\n{ppr.operator_surplus(result)}")
print(f"check_result finds {len(ppr.check_result(net, result))} breaches.")
