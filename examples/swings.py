"""How payments and reserve prices in the 118-bus study answer to one load's swing.

Usage: python examples/swings.py [FOLDER FOR THE PICTURES]
"""

import sys
from functools import partial
from pathlib import Path

from matplotlib import pyplot
from pandapower import pandapowerNet

import pp_reserve as ppr

net = ppr.ieee118_case()
LOAD = dict(zip(net.load.name, net.load.index, strict=True))
BUS = dict(zip(net.bus.name, net.bus.index, strict=True))


def set_swing(name: str, net: pandapowerNet, percent: float) -> None:
    """In both situations, this load swings the way it did, by so many percent instead of 3."""
    net.fluctuation.loc[net.fluctuation.element == LOAD[name], "delta_p_mw"] *= percent / 3


def measure(result: ppr.MarketResult) -> dict[str, float]:
    payment = result.load.query("et == 'load'").set_index("element").fluctuation_payment
    unit = result.unit.set_index("bus")
    return {
        "payment of d59": payment[LOAD["d59"]],
        "payment of d119": payment[LOAD["d119"]],
        "upward at bus 15": unit.reserve_up_price[BUS[15]],
        "downward at bus 66": unit.reserve_down_price[BUS[66]],
    }


def study(path: Path, label: str, panels: dict[str, list[str]]) -> None:
    figure, axes = pyplot.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for ax, (name, columns) in zip(axes, panels.items(), strict=True):
        frame = ppr.sweep(net, partial(set_swing, name), range(0, 101, 10), measure, n_jobs=1)
        print(f"\nAgainst the swing of {name}, in percent\n{frame.set_index('value')[columns].round(3).T.to_string()}")
        ppr.plot_sweep(frame, columns, ax).set(xlabel=f"swing of {name} (% of its load)", ylabel=label.format(*columns))
    figure.savefig(path, dpi=100)


folder = Path(sys.argv[1] if len(sys.argv) > 1 else "pictures")
folder.mkdir(parents=True, exist_ok=True)
both = ["payment of d59", "payment of d119"]
study(folder / "fluctuation_payments.png", "fluctuation payment (eur)", {"d59": both, "d119": both})
local = {"d15": ["upward at bus 15"], "d66": ["downward at bus 66"]}
study(folder / "reserve_prices.png", "reserve price, {} (eur/MW)", local)
