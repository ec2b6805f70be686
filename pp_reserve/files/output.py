"""A result as files: a workbook, CSV files, the net as JSON, and the report."""

from __future__ import annotations

import math
from os import PathLike
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

from pp_reserve.files.csvfile import read_csv_files, write_csv
from pp_reserve.files.safety import bad_file, staged
from pp_reserve.files.sheet import ABOUT, about, about_value, plain_rows
from pp_reserve.files.workbook import write_workbook
from pp_reserve.grid.host import snapshot
from pp_reserve.naming import element_names
from pp_reserve.report.page import report_html
from pp_reserve.result.period import FRAMES, MarketResult, require_result
from pp_reserve.result.store import store_results
from pp_reserve.settlement.states import grid_state
from pp_reserve.tables.create import without_infinity
from pp_reserve.tables.schema import FORMAT_KEY, FORMAT_VERSION, TABLES
from pp_reserve.verify.check import check_result

REPORT = "report.html"
FILES = ("results.xlsx", "net.json", REPORT, *(f"{name}.csv" for name in ("cost", *FRAMES, "check", ABOUT)))
_INDEX = {"bus": "bus", "ledger": "scenario", "scenarios": "scenario"}


def _flat(result: MarketResult) -> dict[str, pd.DataFrame]:
    """The frames, with an index that means something as their first column."""
    frames = {name: getattr(result, name) for name in FRAMES}
    return {name: f.rename_axis(_INDEX[name]).reset_index() if name in _INDEX else f for name, f in frames.items()}


def as_json_data(result: MarketResult) -> dict[str, Any]:
    """JSON has no NaN and no infinity: both become null."""

    def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
        rows = (
            [None if isinstance(v, float) and not math.isfinite(v) else v for v in row] for row in plain_rows(frame)
        )
        return [dict(zip(frame.columns, row, strict=True)) for row in rows]

    head = {FORMAT_KEY: FORMAT_VERSION, "expected_cost": result.expected_cost, "cost": result.cost.to_dict()}
    return {**head, **{name: records(frame) for name, frame in _flat(result).items()}, "stats": result.stats}


def _net_json(result: MarketResult) -> str:
    net, solution = snapshot(result._net), result._solution
    net.update({name: without_infinity(name, net[name]) for name in TABLES if name in net})
    base = grid_state(result._market, solution.schedule, solution.redispatch, None)
    store_results(net, result._market, base, result.cost, {name: getattr(result, name) for name in FRAMES})
    return str(pp.to_json(net))


def check_folder(folder: Path) -> None:
    """Only earlier results may be replaced: a file of the same name may be someone's input."""
    if folder.exists() and not folder.is_dir():
        raise bad_file(folder, "is a file. Give a folder for the results.")
    taken, record = [name for name in FILES if (folder / name).exists()], folder / f"{ABOUT}.csv"
    if taken and not (
        record.is_file() and about_value(read_csv_files([record], "latin-1", [])[0], "content") == "results"
    ):
        raise bad_file(folder / taken[0], "is no earlier result, and is not overwritten. Give another folder.")


def write_folder(result: MarketResult, folder: Path, breaches: pd.DataFrame) -> Path:
    check_folder(folder)
    cost = pd.concat([result.cost, pd.Series({"expected_cost": result.expected_cost})])
    frames = {"cost": cost.rename_axis("part").reset_index(name="eur"), **_flat(result), "check": breaches}
    for name in ("unit", "load", "branch", "dcline"):
        frames[name] = frames[name].copy()
        frames[name].insert(2, "name", element_names(result._net, frames[name]))
    frames[ABOUT] = about("results", FORMAT_VERSION, ("model", result.model), *result.stats.items())
    with staged(folder) as stage:
        write_workbook(frames, stage / "results.xlsx")
        for name, frame in frames.items():
            write_csv(frame, stage / f"{name}.csv")
        (stage / "net.json").write_text(_net_json(result), encoding="utf-8")
        (stage / REPORT).write_text(report_html(result, breaches), encoding="utf-8", errors="replace")
    return folder / REPORT


def write_results(result: MarketResult, folder: str | PathLike[str]) -> Path:
    """Write `results.xlsx`, a CSV file for each frame, `net.json` and `report.html`. Returns the report's path.

    Earlier results in the folder are replaced whole or not at all; no other file is overwritten.
    """
    return write_folder(result, Path(folder), check_result(require_result(result)._net, result))


def write_report(result: MarketResult, path: str | PathLike[str]) -> Path:
    """Write the report alone, as one HTML file that works offline. Returns its path."""
    path = Path(path)
    if path.suffix.lower() not in (".html", ".htm"):
        raise bad_file(path, "is no name for a report. Give a path that ends in .html.")
    html = report_html(result, check_result(require_result(result)._net, result))
    with staged(path.parent) as stage:
        (stage / path.name).write_text(html, encoding="utf-8", errors="replace")
    return path
