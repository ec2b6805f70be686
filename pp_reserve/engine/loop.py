"""Clear a horizon: the engine's one entrance."""

from __future__ import annotations

from dataclasses import replace

from pp_reserve.engine.commit import Choice
from pp_reserve.engine.effort import Effort, Learned, OutOfTime
from pp_reserve.engine.master import Infeasible
from pp_reserve.engine.relief import explain_infeasible
from pp_reserve.errors import SolverStopped
from pp_reserve.market.horizon import Horizon
from pp_reserve.model.solution import Cleared

_ROUNDING = 2e-9


def clear(horizon: Horizon, effort: Effort) -> Cleared:
    """The optimum, proven to `effort.gap`; or `MarketInfeasible`; or `SolverStopped` with the bounds reached.

    If the time is up once a commitment survives every scenario, the best one is returned, with a wider gap.
    """
    try:
        try:
            return _attempt(horizon, effort)
        except SolverStopped as stop:
            if isinstance(stop, OutOfTime):
                raise
        return _attempt(horizon, replace(effort, second_try=True, learned=Learned()))
    except SolverStopped as stop:
        raise SolverStopped(*stop.args) from None


def _attempt(horizon: Horizon, effort: Effort) -> Cleared:
    priced: list[Cleared] = []

    def keep(cleared: Cleared) -> None:
        priced[:] = [cleared]

    choice = Choice(horizon, effort, lambda search, optimum: keep(search.finish(optimum)))
    try:
        try:
            choice.run()
        except Infeasible:
            raise explain_infeasible(horizon, effort) from None
    except SolverStopped as stop:
        if not (priced and isinstance(stop, OutOfTime)):
            raise type(stop)(stop.reason, min(choice.lower, choice.upper), choice.upper, choice.search.rounds) from None
    best = priced[0]
    if not choice.tried:
        return best
    lower = choice.lower if choice.lower < min(choice.upper, best.cost) - _ROUNDING * abs(best.cost) else best.cost
    stats = {"rounds": choice.search.rounds, "commitments": choice.tried, "milps": choice.milps}
    return replace(best, lower_bound=lower, stats=best.stats | stats | {"gap_eur": best.cost - lower})
