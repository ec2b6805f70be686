"""The scenario market against fixed reserve requirements on the 118-bus study, in and out of sample.

Usage: python examples/compare.py [FOLDER FOR THE PICTURES]
"""

import sys
from pathlib import Path

from matplotlib import pyplot
from pandapower import pandapowerNet

import pp_reserve as ppr

study = ppr.ieee118_case()
outages = dict.fromkeys(study.outage.contingency, 0.1)


def sample(n: int, seed: int) -> pandapowerNet:
    """The study's outages, with loads that err by 3%, correlated by 0.5."""
    return ppr.sample_scenarios(study, n, seed=seed, contingencies=outages, rating_factor=1.2)


def same_totals(result: ppr.MarketResult) -> ppr.MarketResult:
    return ppr.run_requirement_market(study, *ppr.requirements_from_result(result))


results = {"II, the study's scenarios": (cleared := ppr.run_market(study)), "I, the same totals": same_totals(cleared)}
for share in (0.05, 0.1):
    mw = ppr.requirement_from_load(study, share)
    results[f"I, {share:.0%} of the load"] = ppr.run_requirement_market(study, mw, mw)
inside = ppr.compare_markets(study, results)

results["II, 1,000 samples"] = cleared = ppr.run_market(sample(1000, seed=1))
results["I, the totals of that"] = same_totals(cleared)
outside = ppr.compare_markets(sample(5000, seed=2), results)

figure, axes = pyplot.subplots(2, figsize=(9, 7), height_ratios=[4, 6], layout="constrained")
titles = "On the study's 11 scenarios", "On 5,000 fresh samples"
for ax, title, table in zip(axes, titles, (inside, outside), strict=True):
    print(f"\n{title}\n{table.T.to_string(float_format='{:,.4f}'.format)}")
    ppr.plot_comparison(table, ax).set_title(title, loc="left", pad=24)
folder = Path(sys.argv[1] if len(sys.argv) > 1 else "pictures")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "comparison.png", dpi=100)
