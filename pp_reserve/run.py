"""Run a market: net → arrays → LP → duals → prices → ledger → frames."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from pandapower import pandapowerNet

from pp_reserve.arrays import one_blas_thread
from pp_reserve.engine.effort import Deadline, Effort, Progress
from pp_reserve.engine.loop import clear
from pp_reserve.grid.host import snapshot
from pp_reserve.market.build import build_market
from pp_reserve.market.horizon import Horizon
from pp_reserve.market.market import Market, Requirements
from pp_reserve.progress import progress_line
from pp_reserve.result.frames import result_frames
from pp_reserve.result.period import MarketResult
from pp_reserve.result.store import clear_results, store_results
from pp_reserve.settlement.states import grid_state

VOLL = 10_000.0


def run(
    net: pandapowerNet,
    read: Callable[[], tuple[Market, Requirements | None]],
    time_limit_s: float | None,
    progress: bool | None,
) -> MarketResult:
    """What both models share."""
    clear_results(net)
    deadline = Deadline(time_limit_s)
    with one_blas_thread():
        market, requirements = read()
        market = replace(market, requirements=requirements)
        with progress_line(progress, "Clearing", bar_format="{desc}: round {n}{postfix} [{elapsed}]") as line:

            def report(now: Progress) -> None:
                line.set_postfix_str(f"{now.violations} violations left, bound {now.lower:,.2f}", refresh=False)
                line.update()

            cleared = clear(Horizon.of_hour(market), Effort(deadline, report))
        solution = cleared.periods[0]
        base = grid_state(market, solution.schedule, solution.redispatch, None)
        cost, frames = result_frames(market, solution, base)
        as_cleared = snapshot(net)
        store_results(net, market, base, cost, frames)
    return MarketResult(
        model="scenario" if requirements is None else "requirement",
        expected_cost=float(cost.sum()),
        cost=cost,
        **frames,
        stats={**cleared.stats, "seconds": deadline.elapsed},
        _net=as_cleared,
        _market=market,
        _solution=solution,
    )


def run_market(
    net: pandapowerNet,
    voll_eur_per_mw: float = VOLL,
    curtailment_eur_per_mw: float = 0,
    time_limit_s: float | None = None,
    progress: bool | None = None,
) -> MarketResult:
    """Clear energy and reserve against the net's scenarios, price both, and settle.

    Shedding a load costs `voll_eur_per_mw` and curtailing a renewable `curtailment_eur_per_mw`, unless it has a
    `shedding_offer`. `progress` shows or hides a progress line; with None it appears on long runs in a terminal or
    notebook. Like `rundcopp`, this fills the net's `res_*` tables for the base case; the input tables stay as they are.

    Raises `InvalidMarket`, `MarketInfeasible` or `SolverStopped`, and then leaves no earlier result on the net.
    """
    return run(net, lambda: (build_market(net, voll_eur_per_mw, curtailment_eur_per_mw), None), time_limit_s, progress)
