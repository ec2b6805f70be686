"""Clear a horizon: the engine's one entrance."""

from __future__ import annotations

from pp_reserve.engine.effort import Effort
from pp_reserve.engine.master import Infeasible
from pp_reserve.engine.relief import explain_infeasible
from pp_reserve.engine.search import Search
from pp_reserve.errors import SolverStopped
from pp_reserve.market.horizon import Horizon
from pp_reserve.model.solution import Cleared


def clear(horizon: Horizon, effort: Effort) -> Cleared:
    """The proven optimum, or `MarketInfeasible`, or `SolverStopped` with the bounds reached."""
    search = Search(horizon, effort)
    try:
        try:
            return search.finish(search.converge())
        except Infeasible:
            raise explain_infeasible(horizon, effort) from None
    except SolverStopped as stop:
        raise SolverStopped(stop.reason, search.lower, search.upper, search.rounds) from None
