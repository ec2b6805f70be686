"""The six input tables as a workbook, or as a folder of CSV files."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import pandas as pd
from pandapower import pandapowerNet

from pp_reserve.errors import InvalidMarket, Problems, invalid, listing, nearest, warn
from pp_reserve.files.csvfile import read_csv_files, write_csv
from pp_reserve.files.safety import bad_file, file_errors, staged
from pp_reserve.files.sheet import ABOUT, Sheet, about, about_value, folded
from pp_reserve.files.table import ELEMENT_BUSES, ELEMENT_NAME, Origin, header_of, read_sheet
from pp_reserve.files.workbook import read_workbook, write_workbook
from pp_reserve.naming import element_buses, element_names
from pp_reserve.tables.read import check_format
from pp_reserve.tables.schema import FAILING_TYPES, FORMAT_KEY, FORMAT_VERSION, TABLES

_WORKBOOKS, _TEXTS = (".xlsx", ".xlsm"), (".csv", ".tsv", ".txt")
_EXTRA_NOTES = {
    "index": "The row's number. redispatch_price and the results name a scenario by it. May be left empty.",
    ELEMENT_NAME: "The element's name in the grid. It stands in for an empty element, and must not contradict it.",
    ELEMENT_BUSES: "Where the element is. For reading only.",
}


def _folder_sheets(net: pandapowerNet, folder: Path, encoding: str | None) -> list[Sheet]:
    with file_errors(folder, "read"):
        files = sorted(file for file in folder.iterdir() if file.is_file() and not file.name.startswith((".", "~$")))
    stems = {folded(file.stem) for file in files if file.suffix.lower() in _TEXTS}
    for file in files:
        if file.suffix.lower() not in _TEXTS and folded(file.name.split(".")[0]) in TABLES.keys() - stems:
            raise bad_file(file, "is named after a table, but is no CSV file. Save it as CSV, or remove it.")
    wanted = [
        file
        for file in files
        if file.suffix.lower() == ".csv" or (file.suffix.lower() in _TEXTS and nearest(folded(file.stem), TABLES))
    ]
    names = [name for et in FAILING_TYPES for name in net[et].get("name", ()) if isinstance(name, str)]
    return read_csv_files(wanted, encoding, names)


def _sheets(net: pandapowerNet, path: Path, encoding: str | None) -> list[Sheet]:
    if path.is_dir():
        return _folder_sheets(net, path, encoding)
    if not path.exists():
        raise bad_file(path, "there is no such file or folder. Check the path.")
    if path.suffix.lower() not in _WORKBOOKS:
        raise bad_file(path, "is neither an .xlsx workbook nor a folder. Give one; for CSV files, their folder.")
    return read_workbook(path)


def _assign(sheets: list[Sheet], problems: Problems) -> dict[str, Sheet]:
    """Each table's sheet. No other sheet is passed over without a word."""
    found: dict[str, Sheet] = {}
    for sheet in sheets:
        if (name := folded(sheet.name)) in found:
            problems.add(sheet.place, None, None, f"holds the same table as {found[name].place}. Keep one.")
        elif name in TABLES:
            found[name] = sheet
    absent = [name for name in TABLES if name not in found]
    for sheet in sheets:
        name = folded(sheet.name)
        if name == ABOUT and (version := about_value(sheet, FORMAT_KEY)) is not None:
            check_format({FORMAT_KEY: str(version).replace(",", ".").removesuffix(".0")}, sheet.place)
        elif name not in TABLES and sheet.rows:
            complete = [
                t for t in absent if header_of(sheet, TABLES[t])[1] == sum(c.required for c in TABLES[t].columns)
            ]
            if meant := nearest(name, absent, cutoff=0.7) or next(iter(complete), None):
                problems.add(
                    sheet.place, None, None, f"is no table's name. Did you mean {meant!r}? Rename or remove it."
                )
            else:
                warn(f"{sheet.place} is not read: the tables are {', '.join(TABLES)}.")
    return found


def load_market(net: pandapowerNet, path: Path, decimal: str | None, encoding: str | None) -> dict[str, Origin]:
    """`read_market`, which also tells where each table's rows came from."""
    if not isinstance(net, pandapowerNet):
        raise invalid("arguments", None, "net", f"is a {type(net).__name__}. Give the network first, then the path.")
    if decimal not in (None, ".", ","):
        raise invalid("arguments", None, "decimal", f"{decimal!r} is no decimal mark. Give '.' or ','.")
    problems = Problems()
    sheets = _assign(_sheets(net, path, encoding), problems)
    if not sheets and not len(problems):
        raise bad_file(path, f"holds none of the tables. Name each sheet or CSV file after one: {listing(TABLES)}.")
    read = {name: read_sheet(net, TABLES[name], sheet, decimal, problems) for name, sheet in sheets.items()}
    problems.raise_if_any()
    tables = {name: found for name, found in read.items() if found is not None}
    if "scenario" in tables and tables["scenario"][1].unnamed_index:
        place, remedy = tables["scenario"][1].place, "Name it 'index' if it numbers the scenarios; else remove it."
        if len(tables["redispatch_price"][0] if "redispatch_price" in tables else net.get("redispatch_price", ())):
            raise invalid(
                place, None, None, f"the first column has no name, and redispatch_price may mean it. {remedy}"
            )
        warn(f"{place}: the first column has no name, so the scenarios are numbered from 0. {remedy}")
    net.update({name: frame for name, (frame, _) in tables.items()})
    net.setdefault(FORMAT_KEY, FORMAT_VERSION)
    return {name: origin for name, (_, origin) in tables.items()}


def read_market(
    net: pandapowerNet, path: str | PathLike[str], *, decimal: str | None = None, encoding: str | None = None
) -> None:
    """Put the tables of a workbook, or of a folder with a `<table>.csv` for each, on the net.

    A table that the files hold replaces the net's; the others stay. After an error the net is as it was.
    `decimal` ("." or ",") settles numbers such as 1,234, and `encoding` is that of CSV files which are not Unicode.
    """
    load_market(net, Path(path), decimal, encoding)


def in_files(error: InvalidMarket, origins: Mapping[str, Origin]) -> InvalidMarket:
    """The same problems, each at its file, sheet and row."""
    problems = Problems()
    for table, row, column, message in error.problems.itertuples(index=False):
        if origin := origins.get(table):
            table, row = origin.place, origin.row.get(row, None if row is None else f"with index {row}")
        problems.add(table, row, column, message)
    return problems.error()


def _as_written(net: pandapowerNet, name: str, names: bool) -> pd.DataFrame:
    frame = net.get(name)
    if frame is None or not len(frame):
        frame = pd.DataFrame(columns=[column.name for column in TABLES[name].columns])
    frame = frame.copy()
    if names and {"et", "element"} <= set(frame.columns):
        at = max(frame.columns.get_loc("et"), frame.columns.get_loc("element")) + 1
        frame.insert(at, ELEMENT_NAME, element_names(net, frame))
        frame.insert(at + 1, ELEMENT_BUSES, element_buses(net, frame))
    if "index" not in frame and (name == "scenario" or frame.index.tolist() != list(range(len(frame)))):
        frame.insert(0, "index", frame.index)
    return frame


def _notes() -> dict[tuple[str, str], str]:
    notes = {}
    for table in TABLES.values():
        for column in table.columns:
            kinds = f" One of {', '.join(table.types)}." if column.kind == "et" else ""
            by_name = " Its unique name will do too." if column.name == "element" else ""
            default = "" if column.default is None else f" {column.default} if empty."
            notes[table.name, column.name] = (
                column.doc + kinds + by_name + ("" if column.required else default or " Optional.")
            )
        notes.update({(table.name, name): note for name, note in _EXTRA_NOTES.items()})
    return notes


def write_market(net: pandapowerNet, path: str | PathLike[str], *, names: bool = False) -> None:
    """Write the six tables to a workbook if the path ends in .xlsx, else to a folder of CSV files.

    With `names`, each element's name and buses stand beside its index. Earlier files are replaced whole or not at all.
    """
    if not isinstance(net, pandapowerNet):
        raise invalid("arguments", None, "net", f"is a {type(net).__name__}. Give the network first, then the path.")
    check_format(net)
    path, notes = Path(path), _notes()
    frames = {name: _as_written(net, name, names) for name in TABLES}
    explained = [
        row
        for name, frame in frames.items()
        for row in [(name, None, TABLES[name].doc), *((None, c, notes.get((name, c))) for c in frame.columns)]
    ]
    frames[ABOUT] = about("market", *explained)
    if path.suffix.lower() == ".xlsx":
        with staged(path.parent) as stage:
            write_workbook(frames, stage / path.name, notes)
    elif path.suffix.lower() in (".xls", ".xlsm", ".ods", ".json", *_TEXTS):
        raise bad_file(path, "cannot hold the six tables. Give a path that ends in .xlsx, or a folder.")
    else:
        with staged(path) as stage:
            for name, frame in frames.items():
                write_csv(frame, stage / f"{name}.csv")
