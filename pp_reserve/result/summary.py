"""A result in a few lines, for a terminal and for a notebook."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

from pp_reserve.settlement.books import RENTS

if TYPE_CHECKING:
    from pp_reserve.result.period import MarketResult

COST_NAMES = {
    "energy": "energy",
    "reserve_up": "reserve up",
    "reserve_down": "reserve down",
    "redispatch_up": "re-dispatch up",
    "redispatch_payback": "pay-back",
    "shedding": "shedding",
}
BINDING = 1e-9  # the least shadow price that counts


def money(value: float) -> str:
    return f"{round(value, 2) + 0.0:,.2f}"


def _span(low: float, high: float) -> str:
    return money(low) if money(low) == money(high) else f"{money(low)} to {money(high)}"


def title(result: MarketResult) -> str:
    count = len(result.scenarios)
    if result.model == "requirement":
        return "Energy and reserve, cleared against requirements"
    return f"Energy and reserve, cleared against {count:,} scenario{'' if count == 1 else 's'}"


def headline_figures(result: MarketResult) -> list[tuple[str, str, str]]:
    """Name, figure, and what follows the figure."""
    unit, prices, ledger = result.unit, result.bus["energy_price"], result.ledger
    lines = [("Energy", money(unit["p_mw"].clip(lower=0).sum()), f"MW at {_span(prices.min(), prices.max())} eur/MW")]
    for way in ("up", "down"):
        paid = unit.loc[unit[f"reserve_{way}_mw"] > 1e-6, f"reserve_{way}_price"]
        at = f" at {_span(paid.min(), paid.max())} eur/MW" if len(paid) else ""
        lines.append((f"Reserve {way}", money(unit[f"reserve_{way}_mw"].sum()), f"MW{at}"))
    unserved = result.scenarios["probability"] @ result.scenarios["shed_mw"]
    binding = int((result.branch["shadow_price"] > BINDING).sum())
    return [
        *lines,
        ("Energy not served", f"{round(unserved, 4) + 0.0:,.4f}", "MWh expected"),
        ("Binding branches", f"{binding:,}", f"of {len(result.branch):,}"),
        ("Loads pay", money(ledger[["load_energy", "fluctuation"]].sum().sum()), "eur"),
        ("Rent", money(ledger[list(RENTS)].sum().sum()), "eur"),
        ("Ledger residual", f"{ledger['residual'].abs().max():.0e}", "eur in the worst row"),
    ]


def _lines(result: MarketResult) -> list[tuple[str, str, str]]:
    parts = [(f"  {COST_NAMES[name]}", money(value), "") for name, value in result.cost.items()]
    return [("Expected cost", money(result.expected_cost), "eur"), *parts, *headline_figures(result)]


def _footer(result: MarketResult) -> str:
    rounds = result.stats["rounds"]
    return f"Proven optimal in {rounds:.0f} round{'' if rounds == 1 else 's'}, {result.stats['seconds']:.2f} s."


def as_text(result: MarketResult) -> str:
    lines = _lines(result)
    width = max(len(figure) for _, figure, _ in lines)
    body = [f"  {name:<18} {figure:>{width}} {rest}".rstrip() for name, figure, rest in lines]
    return "\n".join([title(result), *body, _footer(result)])


def as_html(result: MarketResult) -> str:
    rows = "".join(
        f'<tr><td style="text-align:left;padding-left:{2 if name[0] == " " else 0.5}em">{escape(name.strip())}</td>'
        f'<td style="text-align:right">{figure}</td><td style="text-align:left">{escape(rest)}</td></tr>'
        for name, figure, rest in _lines(result)
    )
    return f"<p><b>{title(result)}</b></p><table>{rows}</table><p>{_footer(result)}</p>"
