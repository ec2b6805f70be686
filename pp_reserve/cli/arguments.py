"""The command's arguments and help."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from pp_reserve.run import VOLL
from pp_reserve.tables.schema import BRANCH_TYPES, FAILING_TYPES

_STATUS = """exit status:
  0 done   1 the result failed its own checks   2 bad input   3 infeasible   4 solver stopped"""
_FIRST_STEPS = """first steps:
  pp-reserve demo
  pp-reserve template case30 --out market.xlsx
  pp-reserve clear case30 --market market.xlsx --out results"""


def _number(most: float = math.inf, kind: type = float) -> Callable[[str], float]:
    def read(text: str) -> float:
        try:
            value: float = kind(text)
        except ValueError:
            value = math.nan
        if not (0 <= value <= most and math.isfinite(value)):
            wanted = "a whole number" if kind is int else "a number with a decimal point"
            raise argparse.ArgumentTypeError(
                f"{text!r} will not do; give {wanted}, " + ("0 or more" if math.isinf(most) else f"from 0 to {most:g}")
            )
        return value

    return read


def _add_grid(command: argparse.ArgumentParser) -> None:
    what = "a pandapower .json or .xlsx file, a MATPOWER .m or .mat file, or a case in pandapower.networks"
    command.add_argument("grid", metavar="GRID", help=what)
    command.add_argument(
        "--emergency-rating",
        choices=["B", "C"],
        type=str.upper,
        help="the rating of a MATPOWER file's branches that holds after an outage",
    )


def _add_market(command: argparse.ArgumentParser) -> None:
    _add_grid(command)
    add = command.add_argument
    add(
        "--market",
        metavar="PATH",
        type=Path,
        help="a workbook with a sheet for each table, or a folder with a <table>.csv for each",
    )
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="the files' decimal mark, '.' or ',', where it is in doubt",
    )
    add("--encoding", metavar="NAME", help="that of CSV files which are not Unicode, such as cp1250")
    add("--voll", metavar="X", type=_number(), default=VOLL, help="eur for each MW of load shed (default: %(default)g)")
    add(
        "--curtailment",
        metavar="X",
        type=_number(),
        default=0.0,
        help="eur for each MW of renewables curtailed (default: 0)",
    )


def _add_solving(command: argparse.ArgumentParser) -> None:
    _add_market(command)
    command.add_argument("--time-limit", metavar="S", type=_number(), help="give up a market after so many seconds")
    command.add_argument("--json", action="store_true", help="print one JSON object, and nothing else")


def parser() -> argparse.ArgumentParser:
    raw = argparse.RawDescriptionHelpFormatter
    about = "Clear, price and settle energy and reserve against scenarios."
    main = argparse.ArgumentParser(
        "pp-reserve", description=about, epilog=f"{_FIRST_STEPS}\n\n{_STATUS}", formatter_class=raw, allow_abbrev=False
    )
    main.add_argument("--version", action="version", version=f"pp-reserve {version('pp_reserve')}")
    commands = main.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        description = text[0].upper() + text[1:] + "."
        return commands.add_parser(
            name, help=text, description=description, epilog=_STATUS, formatter_class=raw, allow_abbrev=False
        )

    clear = command("clear", "clear a market, and check the result")
    _add_solving(clear)
    clear.add_argument(
        "--out", metavar="DIR", type=Path, help="write the results as a workbook, CSV files, net.json and report.html"
    )

    _add_market(command("check", "validate a grid and its market, without solving"))

    template = command("template", "write a workbook for a grid, with default offers and an N-1 list")
    _add_grid(template)
    add = template.add_argument
    add(
        "--out",
        metavar="PATH",
        type=Path,
        default=Path("market.xlsx"),
        help="an .xlsx file, or a folder for CSV files (default: %(default)s)",
    )
    outages = template.add_mutually_exclusive_group()
    outages.add_argument(
        "--contingencies",
        metavar="PATH",
        type=Path,
        help="a MATPOWER change table, whose outages take the place of the N-1 list",
    )
    outages.add_argument(
        "--fail",
        metavar="ET",
        nargs="+",
        choices=FAILING_TYPES,
        default=[*BRANCH_TYPES, "ext_grid", "gen"],
        help="the kinds of element that may fail (default: branches, ext_grid and gen)",
    )
    chance = "of each outage (default: what the change table gives, or else 0.1 for all together)"
    add("--probability", metavar="P", type=_number(1), help=chance)
    add(
        "--rating-factor",
        metavar="X",
        type=_number(),
        default=1.2,
        help="multiplies branch limits after an outage (default: %(default)g)",
    )
    add("--force", action="store_true", help="replace files that exist")

    compare = command("compare", "compare the scenario market with fixed reserve requirements")
    _add_solving(compare)
    add = compare.add_argument
    add("--up", metavar="MW", type=_number(), help="your own upward requirement, beside the usual rules")
    add("--down", metavar="MW", type=_number(), help="your own downward requirement")
    add(
        "--share",
        metavar="X",
        type=_number(1),
        default=0.05,
        help="of the load, for the rule of that name (default: %(default)g)",
    )
    add(
        "--samples",
        metavar="N",
        type=_number(kind=int),
        help="judge on N random scenarios instead of the market's own: its outages, "
        "with errors of 3%% in loads and 10%% in renewables",
    )
    add("--seed", metavar="N", type=_number(kind=int), default=0, help="of those samples (default: 0)")

    demo = command("demo", "clear the IEEE 118-bus study, and write its report")
    demo.add_argument(
        "--out",
        metavar="DIR",
        type=Path,
        default=Path("pp_reserve_demo"),
        help="the folder for the results (default: %(default)s)",
    )
    return main
