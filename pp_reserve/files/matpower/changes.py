"""A change table that switches off branches and units, as contingencies."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_reserve.arrays import Bools, Floats, Ints, Objects
from pp_reserve.errors import Problems, invalid, listing, warn
from pp_reserve.files.matpower.case import HEADS
from pp_reserve.files.matpower.source import change_table
from pp_reserve.files.safety import bad_file
from pp_reserve.market.rules import read_participants, with_stranded
from pp_reserve.naming import FILE_ROW
from pp_reserve.tables.create import create_outages
from pp_reserve.tables.read import label_text, numbers, read_table

# MATPOWER's names, each group numbered from 1.
_GROUPS = (
    "CT_LABEL CT_PROB CT_TABLE CT_ROW CT_COL CT_CHGTYPE CT_NEWVAL",
    "CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH CT_TLOAD CT_TAREALOAD CT_TGENCOST CT_TAREAGENCOST",
    "CT_REP CT_REL CT_ADD",
    "CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P",
    "PQ PV REF NONE",
    HEADS["bus"],
    HEADS["branch"],
    HEADS["gen"] + " PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
    HEADS["gencost"] + " COST",
)
_CODE = {name: i for group in _GROUPS for i, name in enumerate(group.split(), 1)}
_CODE |= {"CT_MODCOST_F": -1, "CT_MODCOST_X": -2}
_TABLES = {"branch": ("line", "trafo", "impedance"), "gen": ("ext_grid", "gen", "sgen")}


def _elements(net: pandapowerNet, table: str, rows: Floats) -> pd.DataFrame:
    """The `et` and `element` that came from these rows of the case's table; NaN where there is not exactly one."""
    parts = [
        pd.DataFrame({"et": et, "element": net[et].index}, index=numbers(net[et][FILE_ROW])[0])
        for et in _TABLES[table]
        if FILE_ROW in net[et] and len(net[et])
    ]
    known = pd.concat(parts) if parts else pd.DataFrame(columns=["et", "element"])
    return known[~known.index.duplicated(keep=False) & known.index.notna()].reindex(rows)


def _read_rows(net: pandapowerNet, path: Path) -> tuple[Objects, Floats, Objects, Ints]:
    """Each row's label, probability and element."""
    values = change_table(path, _CODE)
    if not isinstance(values, np.ndarray) or values.dtype != float or values.shape[1:] != (7,) or not len(values):
        raise bad_file(path, "holds no change table, which has 7 columns. Give one such as contab_ACTIVSg200.m.")
    label, chance, table, row, column, kind, value = values.T
    problems, good = Problems(), np.ones(len(values), dtype=bool)

    def refuse(bad: Bools, name: str | None, message: str) -> None:
        problems.add_rows(str(path), np.flatnonzero(bad & good) + 1, name, message)
        good[bad] = False

    is_branch = (table == _CODE["CT_TBRCH"]) & (column == _CODE["BR_STATUS"])
    is_unit = (table == _CODE["CT_TGEN"]) & (column == _CODE["GEN_STATUS"])
    off = np.isin(kind, (_CODE["CT_REP"], _CODE["CT_REL"])) & ((value == 0) | (is_unit & (value < 0)))
    remedy = "Keep only rows that set BR_STATUS in CT_TBRCH, or GEN_STATUS in CT_TGEN, to 0."
    refuse(~((is_branch | is_unit) & off), None, f"this change does not switch off a branch or a unit. {remedy}")
    refuse(~np.isfinite(label), "CT_LABEL", "is no label. Give a number.")
    refuse(~((chance >= 0) & (chance <= 1)), "CT_PROB", "is no probability. Give 0 to 1.")
    refuse(row == 0, "CT_ROW", "0 would switch off every branch or unit. Give the row of one.")
    found = np.where(is_branch[:, None], _elements(net, "branch", row), _elements(net, "gen", row))
    refuse(pd.isna(found[:, 0]), "CT_ROW", "no single element of the net is from that row. Is the list for this grid?")
    problems.raise_if_any()
    return np.array([label_text(x) for x in label], dtype=object), chance, found[:, 0], found[:, 1].astype(np.int64)


def read_contingencies(
    net: pandapowerNet, path: str | PathLike[str], probability: float | None = None, *, trip_stranded: bool = True
) -> dict[str, float]:
    """Add the outages of a MATPOWER change table (`.m` or `.mat`) to a net that `read_grid` made of its case.

    Returns `{label: probability}` for `combine_scenarios`, with the labels as text. `probability`, if given, is that
    of each contingency, in place of the file's. With `trip_stranded`, as in `create_n_minus_1`, the units that an
    outage leaves on an island that they might not balance fail with it.
    """
    if not isinstance(net, pandapowerNet) or FILE_ROW not in net.bus:
        message = "does not record the rows of a MATPOWER case, which a change table names. Read it with read_grid."
        raise invalid("net", None, None, message)
    problems = Problems()
    if probability is not None:
        problems.check_probability("arguments", None, "probability", probability)
    taken = read_table(net, "outage", problems)["contingency"]
    problems.raise_if_any()
    label, chance, et, element = _read_rows(net, file := Path(path))
    contingency, labels = pd.factorize(label)
    if len(again := labels[pd.Index(labels).isin(taken)]):
        raise bad_file(file, f"net.outage has the contingencies {listing(again)} already. Drop them, or relabel these.")

    chances = chance[np.unique(contingency, return_index=True)[1]]  # as in MATPOWER, that of a label's first row
    if probability is not None:
        chances[:] = probability
    elif not chances.any():
        warn(f"{path}: every probability is 0, so these outages would weigh nothing in the cost. Give probability=.")
    once = ~pd.MultiIndex.from_arrays([contingency, et, element]).duplicated()
    rows = contingency[once], et[once], element[once]
    if trip_stranded:
        rows = with_stranded(read_participants(net, problems), *rows)
    create_outages(net, labels[rows[0]], rows[2], rows[1])
    return dict(zip(labels.tolist(), chances.tolist(), strict=True))
