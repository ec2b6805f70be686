"""The plots of a result, for the 118-bus study.

Usage: python examples/plots.py [FOLDER FOR THE PICTURES]
"""

import sys
from pathlib import Path

import pp_reserve as ppr

result = ppr.run_market(ppr.ieee118_case())
folder = Path(sys.argv[1] if len(sys.argv) > 1 else "pictures")
folder.mkdir(parents=True, exist_ok=True)
plots = {
    "grid": ppr.plot_grid(result),
    "reserve": ppr.plot_reserve(result),
    "prices": ppr.plot_prices(result),
    "ledger": ppr.plot_ledger(result),
}
for name, ax in plots.items():
    ax.figure.savefig(folder / f"{name}.png", dpi=100)
    print(folder / f"{name}.png")
