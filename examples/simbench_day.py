"""A summer day of a SimBench village, in quarter hours, with its batteries in the market. Needs `simbench`.

SimBench has no prices, so those below are made up.
"""

import numpy as np
import pandapower as pp
import pandas as pd
import simbench  # type: ignore[import-untyped]

import pp_reserve as ppr

net = simbench.get_simbench_net("1-LV-rural1--2-sw")
net.storage = net.storage.assign(controllable=True, max_p_mw=-net.storage.min_p_mw, soc_percent=50.0)
first = 196 * 96 - 4  # 15 July at midnight, summer time
ppr.create_profiles_from_simbench(net, range(first, first + 96))

# The grid above buys and sells at a price that is low at noon and high in the evening.
hour = np.arange(96) / 4
price = 60 - 40 * np.exp(-((hour - 13) ** 2) / 8) + 50 * np.exp(-((hour - 20) ** 2) / 4)
ppr.create_profile(
    net, "poly_cost", "cp1_eur_per_mw", pd.DataFrame({pp.create_poly_cost(net, 0, "ext_grid", 60): price})
)
pp.create_poly_costs(net, net.storage.index, "storage", 0.0)
ppr.create_storage_rules(net, net.storage.index, "storage", 0.95, 0.95)

# In any quarter hour a cloud may take a third of the PV, and someone must hold reserve for that.
ppr.create_operating_reserve(net, 0, "ext_grid", 1, 1, 8, 8, 150, 0)
ppr.create_operating_reserves(net, net.storage.index, "storage", 1, 1, 1, 1, 120, 0)
cloud = ppr.create_fluctuations(net, "cloud", net.sgen.index, "sgen", 0.0)
ppr.create_profile(net, "fluctuation", "delta_p_mw", -ppr.profiles_of(net)["sgen", "p_mw"].set_axis(cloud, axis=1) / 3)
ppr.create_scenario(net, 0.1, situation="cloud")

day = ppr.run_horizon(net, shed_in_base=True)
print(day)
by_kind = day.unit.pivot_table(index="period", columns="et", values=["p_mw", "reserve_up_mw"], aggfunc="sum")
print(f"\nIn kW:\n{(1000 * by_kind).set_axis(day.periods.start.dt.strftime('%H:%M'))[::8].round(1)}")
print(f"check_result finds {len(ppr.check_result(net, day))} breaches.")
