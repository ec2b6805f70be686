"""The six input tables, declared once. Creation, validation, file reading and the docs all come from here."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import Any, Literal

FORMAT_VERSION = 1
FORMAT_KEY = "pp_reserve_format"  # the entry of the net that records FORMAT_VERSION

UNLIMITED = 1e9  # pandapower's stand-in for a limit that is not given

MAX_SCENARIOS = 1_000_000
MAX_ROWS = 20_000_000  # of any one input table

UNIT_TYPES = ("ext_grid", "gen", "sgen", "load", "storage")
LOAD_TYPES = ("load", "sgen", "storage", "gen", "shunt", "ward", "xward", "motor")
BRANCH_TYPES = ("line", "trafo", "trafo3w", "impedance")
FAILING_TYPES = tuple(dict.fromkeys((*BRANCH_TYPES, "dcline", *UNIT_TYPES, *LOAD_TYPES)))
PRODUCING_TYPES = ("ext_grid", "gen", "sgen")  # their own p_mw is an injection; that of the others is consumption

Kind = Literal["index", "count", "number", "flag", "et", "label", "text"]


@dataclass(frozen=True)
class Column:
    """One column. An optional one may be absent or empty, and then means `default`."""

    name: str
    kind: Kind
    doc: str
    required: bool = True
    default: Any = None
    minimum: float = -inf
    maximum: float = inf
    may_be_infinite: bool = False


@dataclass(frozen=True)
class Table:
    """One input table. No two rows may agree in all of `key`; `types` are the values that `et` may take."""

    name: str
    doc: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    types: tuple[str, ...] = ()


_ELEMENT = (
    Column("element", "index", "Index of the element in its pandapower table."),
    Column("et", "et", "Name of that table."),
)
_REDISPATCH = (
    Column("redispatch_up_eur_per_mw", "number", "What the unit is paid for upward re-dispatch.", required=False),
    Column("redispatch_payback_eur_per_mw", "number", "What it pays back for downward re-dispatch.", required=False),
)
_IN_SERVICE = Column("in_service", "flag", "False leaves the row out.", required=False, default=True)

TABLES = {
    table.name: table
    for table in (
        Table(
            "operating_reserve",
            "Reserve offers. A unit without a row sells no reserve.",
            (
                *_ELEMENT,
                Column("max_up_mw", "number", "Most upward reserve on offer.", minimum=0, may_be_infinite=True),
                Column("max_down_mw", "number", "Most downward reserve on offer.", minimum=0, may_be_infinite=True),
                Column("up_eur_per_mw", "number", "Price of holding upward reserve."),
                Column("down_eur_per_mw", "number", "Price of holding downward reserve."),
                *_REDISPATCH,
                _IN_SERVICE,
            ),
            key=("et", "element"),
            types=UNIT_TYPES,
        ),
        Table(
            "outage",
            "Contingencies. Rows with one label fail together.",
            (
                Column("contingency", "label", "Label of the contingency."),
                *_ELEMENT,
                Column(
                    "circuits",
                    "count",
                    "How many of a line's or trafo's parallel circuits fail; all if empty.",
                    required=False,
                    minimum=1,
                ),
            ),
            key=("contingency", "et", "element"),
            types=FAILING_TYPES,
        ),
        Table(
            "fluctuation",
            "Situations: changes of load and renewables. Rows with one label happen together.",
            (
                Column("situation", "label", "Label of the situation."),
                *_ELEMENT,
                Column("delta_p_mw", "number", "Added to the element's own power, in its own sign, after scaling."),
            ),
            key=("situation", "et", "element"),
            types=LOAD_TYPES,
        ),
        Table(
            "scenario",
            "What may happen. Scenarios exclude each other; the remaining probability is the base case's.",
            (
                Column("probability", "number", "0 makes it a hard constraint with no cost.", minimum=0, maximum=1),
                Column("contingency", "label", "A label of the outage table; none if empty.", required=False),
                Column("situation", "label", "A label of the fluctuation table; none if empty.", required=False),
                Column(
                    "rating_factor",
                    "number",
                    "Multiplies every branch limit in this scenario.",
                    required=False,
                    default=1.0,
                    minimum=0,
                    may_be_infinite=True,
                ),
                Column("name", "text", "Shown in results and messages.", required=False),
                _IN_SERVICE,
            ),
        ),
        Table(
            "redispatch_price",
            "A unit's re-dispatch prices in one scenario, in place of its usual ones.",
            (Column("scenario", "index", "Index of the scenario."), *_ELEMENT, *_REDISPATCH),
            key=("scenario", "et", "element"),
            types=UNIT_TYPES,
        ),
        Table(
            "shedding_offer",
            "A load's own price for being shed, or a renewable's for being curtailed.",
            (*_ELEMENT, Column("price_eur_per_mw", "number", "Paid for each MW not served or not taken.", minimum=0)),
            key=("et", "element"),
            types=LOAD_TYPES,
        ),
    )
}
