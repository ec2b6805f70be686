"""What each subcommand does."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from pandapower import pandapowerNet

from pp_reserve.errors import InvalidMarket, MarketInfeasible, quietly, warn
from pp_reserve.files.contents import market_files
from pp_reserve.files.grid import read_grid
from pp_reserve.files.market import load_market, write_market
from pp_reserve.files.matpower.changes import read_contingencies
from pp_reserve.files.output import FILES, as_json_data, check_folder, write_folder
from pp_reserve.files.safety import bad_file
from pp_reserve.files.table import Origin
from pp_reserve.market.build import build_market
from pp_reserve.market.rules import create_default_reserves, create_n_minus_1
from pp_reserve.result.period import MarketResult
from pp_reserve.run import run_market
from pp_reserve.studies import requirement
from pp_reserve.studies.cases import ieee118_case
from pp_reserve.studies.evaluate import compare_markets
from pp_reserve.studies.sampling import sample_scenarios
from pp_reserve.tables.combine import combine_scenarios
from pp_reserve.verify.check import check_result


@dataclass
class Call:
    """One call of the command: its options, where its tables came from, and the lines for standard output."""

    options: Namespace
    origins: dict[str, Origin] = field(default_factory=dict)
    output: list[str] = field(default_factory=list)
    net: pandapowerNet | None = None

    def read_grid(self) -> pandapowerNet:
        self.net = read_grid(self.options.grid, self.options.emergency_rating)
        return self.net

    def load(self) -> pandapowerNet:
        options = self.options
        net = self.read_grid()
        if options.market is not None:
            self.origins = load_market(net, options.market, options.decimal, options.encoding)
        return net


def _spare_inputs(targets: list[Path], *inputs: Path | str | None) -> None:
    for source in (Path(given) for given in inputs if given is not None):
        for target in targets:
            if target.exists() and source.exists() and target.samefile(source):
                raise bad_file(target, "is the input, which is never overwritten. Give another --out.")


def _hand_over(call: Call, net: pandapowerNet, result: MarketResult, as_json: bool) -> int:
    breaches = check_result(net, result)
    report = None if call.options.out is None else write_folder(result, call.options.out, breaches)
    if len(breaches):
        warn(f"{len(breaches)} checks failed, so do not rely on these prices:\n{breaches.head(10).to_string()}")
    if as_json:
        call.output.append(json.dumps({**as_json_data(result), "checks_passed": breaches.empty}, allow_nan=False))
    else:
        call.output += [str(result), "All checks passed." if breaches.empty else "Some checks FAILED."]
        call.output += [] if report is None else [f"Report: {report.resolve()}"]
    return int(len(breaches) > 0)


def clear(call: Call) -> int:
    options = call.options
    if options.out is not None:
        _spare_inputs([options.out, *(options.out / name for name in FILES)], options.market, options.grid)
        check_folder(options.out)
    net = call.load()
    result = run_market(net, options.voll, options.curtailment, options.time_limit)
    return _hand_over(call, net, result, options.json)


def demo(call: Call) -> int:
    check_folder(call.options.out)
    net = ieee118_case()
    return _hand_over(call, net, run_market(net), as_json=False)


def check(call: Call) -> int:
    market = build_market(call.load(), call.options.voll, call.options.curtailment)
    call.output.append(
        f"The input is valid: {len(market.grid.bus):,} buses, {len(market.units):,} units of which "
        f"{market.reserve.cap.any(axis=0).sum():,} offer reserve, {len(market.loads):,} loads, and "
        f"{len(market.scenarios):,} scenarios with probability {market.scenarios.probability.sum():.6g} together."
    )
    return 0


def _outages(net: pandapowerNet, options: Namespace) -> dict[str, float]:
    """Fill the outage table, and give each contingency's probability."""
    if options.contingencies is None:
        chances = create_n_minus_1(net, options.probability or 0, options.fail)
    else:
        with quietly():  # of a table without probabilities, which get the default here
            chances = read_contingencies(net, options.contingencies, options.probability)
    if options.probability is None and not any(chances.values()):
        return {label: 0.1 / len(chances) for label in chances}
    return chances


def template(call: Call) -> int:
    options, out = call.options, call.options.out
    targets = [out] if out.suffix.lower() == ".xlsx" else market_files(out)
    _spare_inputs(targets, options.grid, options.contingencies)
    if not options.force and (taken := [target for target in targets if target.exists()]):
        raise bad_file(taken[0], "exists, and may hold your work. Give another --out, or --force.")
    net = call.read_grid()
    if not len(net.poly_cost) and not len(net.pwl_cost):
        warn("The grid has no energy offers, and will not clear until you fill in the template's poly_cost.")
    create_default_reserves(net)
    if len(net.get("scenario", ())) and options.contingencies is None:
        warn("The grid has scenarios of its own. The template holds these, and no N-1 list.")
    elif chances := _outages(net, options):
        combine_scenarios(net, chances, rating_factor=options.rating_factor)
    write_market(net, out, names=True, offers=True)
    counts = len(net.operating_reserve), len(net.get("scenario", ()))
    call.output.append(f"Wrote {counts[0]:,} reserve offers and {counts[1]:,} scenarios to {out}")
    return 0


def _rules(call: Call, net: pandapowerNet, result: MarketResult) -> dict[str, MarketResult]:
    """The traditional market under each rule that can be met."""
    options = call.options
    rules: dict[str, Callable[[], tuple[requirement.Requirement, requirement.Requirement]]] = {
        "same totals": lambda: requirement.requirements_from_result(result),
        "largest unit": lambda: (requirement.requirement_from_largest_unit(net), 0.0),
        f"{100 * options.share:g}% of load": lambda: (
            share := requirement.requirement_from_load(net, options.share),
            share,
        ),
    }
    results = {}
    if options.up is not None or options.down is not None:
        results["your rule"] = requirement.run_requirement_market(
            net, options.up or 0, options.down or 0, options.time_limit
        )
    for name, rule in rules.items():
        try:
            results[name] = requirement.run_requirement_market(net, *rule(), options.time_limit)
        except (InvalidMarket, MarketInfeasible) as error:
            warn(f"The rule {name!r} is left out. {error}")
    return results


def compare(call: Call) -> int:
    options, net = call.options, call.load()
    result = run_market(net, options.voll, options.curtailment, options.time_limit)
    scenarios = result.scenarios
    if not len(scenarios) and not options.samples:
        raise bad_file(options.market or options.grid, "has no scenario to compare on. Give --market or --samples.")
    results = {"scenario market": result, **_rules(call, net, result)}
    if options.samples:
        outages = scenarios.groupby("contingency")["probability"].sum().to_dict()
        factor = float(np.median(result._market.scenarios.rating_factor)) if len(scenarios) else 1.0
        net = sample_scenarios(net, options.samples, seed=options.seed, contingencies=outages, rating_factor=factor)
    table = compare_markets(net, results, options.voll, options.curtailment)
    if options.json:
        finite = table.astype(object).where(np.isfinite(table), None)
        call.output.append(json.dumps({"markets": finite.reset_index().to_dict("records")}, allow_nan=False))
    else:
        shown = table.rename_axis(None).apply(
            lambda c: c.map(("{:.4f}" if "prob" in c.name or "mwh" in c.name else "{:,.2f}").format)
        )
        call.output.append(shown.T.to_string())
    return 0


COMMANDS = {command.__name__: command for command in (clear, check, template, compare, demo)}
