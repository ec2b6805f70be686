"""A day of RTS-GMLC, committed against its 201 scenarios, in pictures. It needs the extras rts and plot.

The data are provided by DOE/NREL/ALLIANCE.

Usage: python examples/day.py [FOLDER FOR THE PICTURES]
"""

import sys
from pathlib import Path

from matplotlib import pyplot

import pp_reserve as ppr

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "pictures")
folder.mkdir(parents=True, exist_ok=True)
net = ppr.rts_gmlc_case("2020-07-15")
day = ppr.run_horizon(net, shed_in_base=True)
print(day)


def save(name: str, plots: list, heights: list[float]) -> None:
    """Plots one below the other, on one axis of time."""
    size = (10, sum(heights))
    figure, _ = pyplot.subplots(len(plots), sharex=True, figsize=size, height_ratios=heights, layout="constrained")
    for plot, ax in zip(plots, figure.axes, strict=True):
        plot(day, ax).label_outer()
    figure.supxlabel("RTS-GMLC, with data from DOE/NREL/ALLIANCE", x=0.99, ha="right", fontsize=8, color="grey")
    figure.savefig(folder / f"{name}.png", dpi=100)
    print(folder / f"{name}.png")


save("day", [ppr.plot_dispatch, ppr.plot_prices], [3.9, 2.1])
save("day_reserve", [ppr.plot_reserve, ppr.plot_reserve_prices, ppr.plot_storage], [2.6, 2, 1.6])
save("day_commitment", [ppr.plot_commitment], [8])
