"""What a market is cleared with. A result keeps it, so that whatever takes the result can honour it."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from pp_reserve.errors import InvalidMarket, Problems
from pp_reserve.market.horizon import Horizon
from pp_reserve.threads import thread_count

Options = dict[str, Any]

VOLL = 10_000.0
GAP = 0.005
MAX_PENALTY = 1e9  # beyond it, the solver's tolerance on a flow outweighs the offers

_FLAGS = ("shed_in_base", "ramp_covers_reserve")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def read_options(threads: int | None, **given: Any) -> Options:
    """The options as plain values, or one error for all bad ones. Shedding prices are checked with their offers."""
    problems = Problems()

    def refuse(name: str, value: object, message: str) -> None:
        problems.add("arguments", None, name, f"{value!r} {message}")

    penalty, gap = given.get("overload_eur_per_mw"), given.get("gap", GAP)
    if penalty is not None and not (_is_number(penalty) and 0 < penalty <= MAX_PENALTY):
        message = f"is no penalty. Give eur/MW above 0 and up to {MAX_PENALTY:g}, or None for limits that must hold."
        refuse("overload_eur_per_mw", penalty, message)
    if not (_is_number(gap) and 0 <= gap < 1):
        refuse("gap", gap, "is no relative gap. Give 0 to below 1, such as 0.005 for half a percent.")
    for name in _FLAGS:
        if not (isinstance(flag := given.get(name, True), Integral | np.bool_) and flag in (0, 1)):
            refuse(name, flag, "is neither True nor False. Give one.")
    try:
        thread_count(threads)
    except InvalidMarket as error:
        problems.add(*error.problems.iloc[0])
    problems.raise_if_any()
    return {n: bool(v) if n in _FLAGS else float(v) if _is_number(v) else v for n, v in given.items()}


def with_options(horizon: Horizon, options: Options) -> Horizon:
    price, shed = options["overload_eur_per_mw"] or np.inf, options["shed_in_base"]
    return replace(horizon, periods=tuple(replace(p, overload_price=price, shed_in_base=shed) for p in horizon.periods))
