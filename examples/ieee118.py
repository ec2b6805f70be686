"""The publication's 118-bus study, set up step by step. `ppr.ieee118_case()` gives the same market in one call."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn

import pp_reserve as ppr

net = pn.case118()

# The bundled case has 9,900 MW on every branch, so nothing binds. We rate each branch at 110% of its flow in the
# DC OPF, rounded up to a multiple of 25 MW: a grid that is built for its normal flows, but not for outages.
flow = ppr.run_market(net).branch.set_index(["et", "element"])
share = 25 * np.ceil(1.1 * flow.p_from_mw.abs() / 25) / flow.limit_mw
net.line["max_i_ka"] *= share["line"]
net.trafo["max_loading_percent"] *= share["trafo"]

# The load at the bus named 59 is split into equal halves, d59 and d119.
d59 = net.load.index[net.load.bus == 58][0]
net.load.loc[d59, "p_mw"] /= 2
d119 = pp.create_load(net, 58, net.load.p_mw[d59], controllable=False)

# Energy is offered at the case's own quadratic costs, and reserve by the default rule.
ppr.create_default_reserves(net)

# Three branches may fail. In situation I, d119 rises by 3% and all other loads fall by 3%; in II, the reverse.
outages = ["15-17", "39-40", "65-66"]
ppr.create_outages(net, outages, elements=[19, 50, 6], et=["line", "line", "trafo"])
swing = 0.03 * net.load.p_mw * np.where(net.load.index == d119, 1, -1)
ppr.create_fluctuations(net, "I", net.load.index, "load", swing)
ppr.create_fluctuations(net, "II", net.load.index, "load", -swing)
ppr.combine_scenarios(net, dict.fromkeys(outages, 0.1), {"I": 0.1, "II": 0.1}, rating_factor=1.2)

result = ppr.run_market(net)
print(result)

holding = result.unit[result.unit.reserve_up_mw + result.unit.reserve_down_mw > 1e-6]
halves = result.load.query("et == 'load'").set_index("element").loc[[d59, d119]].set_axis(["d59", "d119"])
tables = {
    "Units that hold reserve": holding.loc[:, "et":"reserve_down_price"],
    "Binding branches": result.branch[result.branch.shadow_price > 1e-9].drop(columns="side"),
    "d119 hedges the other loads, and is paid for it": halves.loc[:, "p_mw":"fluctuation_payment"],
    "Ledger, summed over the base case and the scenarios": result.ledger.sum(),
}
for title, table in tables.items():
    print(f"\n{title}\n{table.round(2).to_string()}")
print(f"\ncheck_result finds {len(ppr.check_result(net, result))} breaches.")
