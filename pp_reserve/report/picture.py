"""The grid by price as SVG, for the report, which needs no matplotlib."""

from __future__ import annotations

from html import escape

import numpy as np

from pp_reserve.naming import bus_labels, element_labels
from pp_reserve.report.layout import layout, price_range
from pp_reserve.result.period import MarketResult
from pp_reserve.result.summary import BINDING, money

_SCALE = np.array([[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]])  # viridis
_SIZE, _MARGIN = 1000, 36


def _colour(share: float) -> str:
    return "#" + "".join(f"{round(np.interp(share, np.linspace(0, 1, len(_SCALE)), c)):02x}" for c in _SCALE.T)


def grid_figure(result: MarketResult) -> str:
    where, (low, high, below, above) = layout(result), price_range(result)
    width, height = np.nanmax(np.vstack([where.bus, where.branch.reshape(-1, 2)]), axis=0) * _SIZE
    bus, branch, link = (
        p * [_SIZE, -_SIZE] + [_MARGIN, _MARGIN + height] for p in (where.bus, where.branch, where.link)
    )
    radius = float(np.clip(90 / np.sqrt(len(bus)), 1.8, 12))

    def path(lines: np.ndarray) -> str:
        return "".join(f"M{a:.1f} {b:.1f}L{c:.1f} {d:.1f}" for a, b, c, d in lines.reshape(-1, 4))

    binding = (result.branch["shadow_price"] > BINDING).to_numpy()
    parts = [f'<path class="branch" d="{path(branch[~binding])}"/><path class="link" d="{path(link)}"/>']
    bound = result.branch[binding]
    for line, label, price in zip(
        branch[binding], element_labels(result._net, bound), bound["shadow_price"], strict=True
    ):
        parts.append(
            f'<path class="binding" d="{path(line)}"><title>{escape(label)}: {money(price)} eur/MW</title></path>'
        )
    held = (
        result.unit.groupby("bus")[["reserve_up_mw", "reserve_down_mw"]].sum().reindex(result.bus.index, fill_value=0)
    )
    dots = []
    for (x, y), label, price, mw in zip(
        bus, bus_labels(result._net), result.bus["energy_price"], held.to_numpy(), strict=True
    ):
        if np.isnan(price):
            continue
        told = f"{escape(label)}: {money(price)} eur/MW"
        for way, sign, amount in zip(("up", "down"), (-1, 1), mw, strict=True):
            if amount > 1e-6:
                told += f", {money(amount)} MW {way}"
                side, foot = 0.7 * radius + 3, y + sign * (radius + 1.5)
                corners = f"M{x - side:.1f} {foot:.1f}h{2 * side:.1f}L{x:.1f} {foot + sign * 1.5 * side:.1f}z"
                parts.append(f'<path class="{way}" d="{corners}"/>')
        colour = _colour((price - low) / (high - low))
        dots.append(
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}" fill="{colour}"><title>{told}</title></circle>'
        )
    return (
        f'<figure><svg role="img" aria-label="The grid, coloured by energy price" '
        f'viewBox="0 0 {width + 2 * _MARGIN:.0f} {height + 2 * _MARGIN:.0f}">{"".join(parts + dots)}</svg>'
        f'<figcaption><span>{"≤ " * below}{money(low)} <i class="scale"></i> {"≥ " * above}{money(high)} eur/MW</span>'
        '<span><b class="binding">━</b> binding branch</span><span><b class="up">▲</b> reserve up</span>'
        '<span><b class="down">▼</b> reserve down</span></figcaption></figure>'
    )
