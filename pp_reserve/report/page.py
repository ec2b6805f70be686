"""The report: one HTML file that works offline. Tables travel as data, and the page draws only the rows in view."""

from __future__ import annotations

import base64
import hashlib
import json
import math
from html import escape
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.naming import bus_labels, bus_numbers, element_buses, element_labels
from pp_reserve.report.picture import grid_figure
from pp_reserve.result import summary
from pp_reserve.result.period import MarketResult, settle
from pp_reserve.result.summary import BINDING, COST_NAMES, money
from pp_reserve.settlement.books import EXPENSES, INCOME, RENTS
from pp_reserve.studies.explain import operator_surplus
from pp_reserve.tables.read import label_text

_PAYMENTS = {
    "load_energy": "Loads, for energy",
    "fluctuation": "Loads, for their fluctuations",
    "redispatch_payback": "Units, for energy not delivered",
    "unit_energy": "Units, for energy",
    "reserve_up": "Units, for reserve up",
    "reserve_down": "Units, for reserve down",
    "redispatch_up": "Units, for re-dispatch up",
    "shedding": "Loads, for being shed",
    "congestion_rent": "Congestion rent",
    "phase_shift_rent": "Phase shifters' rent",
    "dcline_rent": "DC links' rent",
}
_NOTES = {
    "prices": "Prices are in eur/MW. The base and scenario parts sum to the energy price; so do the system and "
    "congestion parts.",
    "schedule": "A flexible load has a negative output.",
    "scenarios": "The cost of re-dispatch and shedding, in eur. It is negative where units pay back more than they are"
    " paid.",
    "limits": "A limit may bind in the base case or only in some scenarios. The shadow price (eur/MW) is summed "
    "over all.",
    "ledger": "In eur, weighted by probability. In each row the first three columns sum to the others.",
}
_FINE = ("Probability", "Residual", "Amount")  # shown with significant digits, not with two decimals


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return float(f"{value:.10g}") if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else label_text(value)


def _note(text: str) -> str:
    return f'<p class="note">{text}</p>'


def _table(name: str, columns: dict[str, Any], *, by: str | None = None) -> str:
    """A sortable table, at first in falling order of the column `by`."""
    frame = pd.DataFrame(
        {title: np.asarray(values) if not isinstance(values, list) else values for title, values in columns.items()}
    )
    if frame.empty:
        return _note("None.")
    data = {
        "columns": [
            {
                "title": t,
                "style": "fine" if t in _FINE else {"f": "fixed", "i": "whole"}.get(frame[t].dtype.kind, "text"),
            }
            for t in frame
        ],
        "rows": list(zip(*([_cell(value) for value in frame[title].tolist()] for title in frame), strict=True)),
        "by": None if by is None else frame.columns.get_loc(by),
    }
    text = (
        json.dumps(data, separators=(",", ":")).replace("<", "\\u003c").replace(">", "\\u003e").replace("&", "\\u0026")
    )
    return f'<div class="data" id="{name}"><script type="application/json">{text}</script></div>'


def _sums(caption: str, rows: dict[str, float], total: str) -> str:
    body = "".join(f"<tr><td>{escape(name)}</td><td>{money(value)}</td></tr>" for name, value in rows.items())
    foot = f"<tfoot><tr><td>{total}</td><td>{money(sum(rows.values()))}</td></tr></tfoot>"
    return f'<table class="sums"><caption>{caption}</caption><tbody>{body}</tbody>{foot}</table>'


def _overview(result: MarketResult, breaches: pd.DataFrame) -> str:
    if breaches.empty:
        verdict = (
            '<p id="checks" class="passed"><b>All checks passed.</b> Every state keeps its limits, prices are uniform '
            "at each bus, every ledger row balances, and no unit would rather do something else.</p>"
        )
    else:
        verdict = (
            f'<p id="checks" class="failed"><b>{len(breaches):,} checks failed.</b> Do not rely on these prices.</p>'
        )
        verdict += _table("breaches", {name.capitalize(): breaches[name].tolist() for name in breaches})
    facts = "".join(
        f"<tr><td>{name}</td><td>{figure}</td><td>{escape(rest)}</td></tr>"
        for name, figure, rest in summary.headline_figures(result)
    )
    parts = {COST_NAMES[name].capitalize(): value for name, value in result.cost.items()}
    return (
        f'<p class="cost"><b>{money(result.expected_cost)}</b> eur expected cost</p>{verdict}<div class="pair">'
        f"{_sums('Its parts (eur)', parts, 'Expected cost')}"
        f'<table class="sums facts"><caption>In brief</caption>{facts}</table></div>'
    )


def _market_sections(result: MarketResult) -> dict[str, str]:
    net, bus, unit = result._net, result.bus, result.unit
    units, at = np.array(element_labels(net, unit), dtype=object), bus_numbers(net, unit["bus"])
    prices = {
        f"{name.split('_')[0].capitalize()} {'price' if name == 'energy_price' else 'part'}": bus[name] for name in bus
    }
    schedule = {"Unit": units, "Bus": at, "Output (MW)": unit["p_mw"], "Energy price": unit["energy_price"]}
    schedule |= {"Energy credit": unit["energy_credit"], "Expected profit": unit["expected_profit"]}
    reserve = {"Unit": units, "Bus": at}
    for way in ("up", "down"):
        reserve |= {f"{way.capitalize()} (MW)": unit[f"reserve_{way}_mw"], f"Price {way}": unit[f"reserve_{way}_price"]}
    asked = result.requirement
    required = {
        "Direction": asked["direction"],
        "Zone": asked["zone"],
        "Required (MW)": asked["mw"],
        "Price": asked["price"],
    }
    return {
        "Grid by price": grid_figure(result)
        + _note(_NOTES["prices"])
        + _table("buses", {"Bus": bus_labels(net), **prices}, by="Energy price"),
        "Schedule": _note(_NOTES["schedule"]) + _table("units", schedule, by="Output (MW)"),
        "Reserve": (_table("requirements", required) if len(asked) else "")
        + _table("reserves", {**reserve, "Reserve credit": unit["reserve_credit"]}, by="Reserve credit"),
    }


def _risk_sections(result: MarketResult) -> dict[str, str]:
    scenarios, branch = result.scenarios, result.branch[result.branch["shadow_price"] > BINDING]
    costs = {"Scenario": scenarios.index}
    costs |= {
        name.capitalize(): scenarios[name]
        for name in ("name", "contingency", "situation")
        if scenarios[name].notna().any()
    }
    costs |= {"Probability": scenarios["probability"], "Cost if it happens": scenarios["cost"]}
    costs |= {
        "Expected cost": scenarios["expected_cost"],
        "Shed (MW)": scenarios["shed_mw"],
        "Curtailed (MW)": scenarios["curtailed_mw"],
    }
    limits = {
        "Branch": [
            f"{label} {side}".strip()
            for label, side in zip(element_labels(result._net, branch), branch["side"], strict=True)
        ],
        "From and to": element_buses(result._net, branch),
        "Base flow (MW)": branch["p_from_mw"],
        "Limit (MW)": branch["limit_mw"],
        "Shadow price": branch["shadow_price"],
        "Congestion rent": branch["congestion_rent"],
    }
    return {
        "Costliest scenarios": _note(_NOTES["scenarios"]) + _table("scenarios", costs, by="Expected cost"),
        "Binding limits": _note(_NOTES["limits"]) + _table("limits", limits, by="Congestion rent"),
    }


def _money_sections(result: MarketResult) -> dict[str, str]:
    total, statement, surplus = result.ledger.sum(), settle(result), operator_surplus(result)
    names = {**_PAYMENTS, "fluctuation": "Loads, for reserve"} if result.model == "requirement" else _PAYMENTS
    used = [name for name in names if name not in RENTS[1:] or result.ledger[name].abs().max() > 1e-9]
    sides = [
        _sums(caption, {names[name]: total[name] for name in side if name in used}, "Total")
        for caption, side in (
            ("The operator receives from (eur, expected)", INCOME),
            ("It pays to, or keeps as", (*EXPENSES, *RENTS)),
        )
    ]
    risk = _note(
        "The books balance in expectation. Once a scenario has happened, the operator is left with between "
        f"{money(surplus.worst)} and {money(surplus.best)} eur, and is short with probability "
        f"{surplus.deficit_probability:.3g}."
    )
    everyone = {
        "Participant": element_labels(result._net, statement),
        "Role": ["unit"] * len(result.unit) + ["load"] * len(result.load),
        "Bus": bus_numbers(result._net, np.append(result.unit["bus"], result.load["bus"])),
        "Receives before the fact (eur)": statement["ex_ante"],
    }
    ledger = {"Row": result.ledger.index} | {
        name.replace("_", " ").capitalize(): result.ledger[name] for name in (*used, "residual")
    }
    return {
        "Who pays whom": f'<div class="pair">{"".join(sides)}</div>{risk if len(result.scenarios) else ""}'
        + _table("payments", everyone, by="Receives before the fact (eur)"),
        "Ledger": _note(_NOTES["ledger"]) + _table("ledger", ledger),
    }


def _allowed(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def report_html(result: MarketResult, breaches: pd.DataFrame) -> str:
    style, script = (
        files("pp_reserve.report").joinpath(name).read_text("utf-8") for name in ("report.css", "report.js")
    )
    sections = {**_market_sections(result), **_risk_sections(result), **_money_sections(result)}
    name = escape(label_text(result._net.get("name")) or "Market report")
    links = "".join(f'<a href="#part-{i}">{title}</a>' for i, title in enumerate(sections))
    body = "\n".join(
        f'<section id="part-{i}"><h2>{title}</h2>{part}</section>' for i, (title, part) in enumerate(sections.items())
    )
    policy = f"default-src 'none'; img-src data:; style-src {_allowed(style)}; script-src {_allowed(script)}"
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}"><link rel="icon" href="data:,">
<title>{name}</title><style>{style}</style></head>
<body><header><h1>{name}</h1><p class="note">{summary.title(result)}</p>{_overview(result, breaches)}</header>
<nav>{links}</nav><noscript><p class="failed">The tables below need JavaScript.</p></noscript>
<main>{body}</main>
<footer class="note">One hour, lossless DC flow. Made with pp_reserve {version("pp_reserve")}.</footer>
<script>{script}</script></body></html>
"""
