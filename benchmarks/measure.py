"""The contenders, and how each is measured: in a process of its own, from the net to the prices."""

import logging
import multiprocessing
import resource
import statistics
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

import pp_reserve as ppr
from benchmarks.workloads import VOLL
from reference.written_out import WrittenOut


@dataclass
class Measured:
    cost: float = np.nan
    seconds: float = np.nan
    peak_mb: float = np.nan  # of the whole process, with Python and pandapower
    arrays_mb: float = np.nan  # the most that the call itself allocates through Python and numpy
    check_seconds: float = np.nan
    breaches: int = 0
    rounds: int = 0


def _peak_mb() -> float:
    if (status := Path("/proc/self/status")).exists():  # on Linux, getrusage would include the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def _timed(call: Callable[[], float]) -> Measured:
    """The median of as many calls as fit into five seconds: at least one, at most nine."""
    times: list[float] = []
    while len(times) < 9 and sum(times) < 5:
        start = time.perf_counter()
        cost = call()
        times.append(time.perf_counter() - start)
    return Measured(cost, statistics.median(times), _peak_mb())


def ours(net: pandapowerNet) -> Measured:
    measured = _timed(lambda: ppr.run_market(net, VOLL, progress=False).expected_cost)
    tracemalloc.start()
    result = ppr.run_market(net, VOLL, progress=False)
    measured.arrays_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    start = time.perf_counter()
    measured.breaches, measured.rounds = len(ppr.check_result(net, result)), int(result.stats["rounds"])
    measured.check_seconds = time.perf_counter() - start
    return measured


def written_out(net: pandapowerNet) -> Measured:
    return _timed(lambda: WrittenOut(net, VOLL).solve().cost)


def rundcopp(net: pandapowerNet) -> Measured:
    def call() -> float:
        pp.rundcopp(net)
        return float(net.res_cost)

    return _timed(call)


def pypsa_preventive(net: pandapowerNet) -> Measured:
    """Building PyPSA's network is not timed."""
    import pypsa

    read, grid = WrittenOut(net, requirements=(0, 0)), pypsa.Network()
    branches, units, loads = read.branches, read.units, read.loads
    prices = net.poly_cost.set_index(["et", "element"]).cp1_eur_per_mw[units.key].to_numpy()
    names = [[f"{et} {i}" for et, i in kind.key] for kind in (branches, units, loads)]
    grid.add("Bus", np.arange(len(read.live)).astype(str))
    ends = {"bus0": branches.start.astype(str), "bus1": branches.end.astype(str)}
    grid.add("Line", names[0], **ends, x=1 / branches.b, s_nom=branches.limit)
    least = units.low / np.where(units.high > 0, units.high, 1)
    grid.add("Generator", names[1], bus=units.node.astype(str), p_nom=units.high, p_min_pu=least, marginal_cost=prices)
    grid.add("Load", names[2], bus=loads.node.astype(str), p_set=loads.demand)

    def call() -> float:
        outages = list(net.outage.contingency)
        grid.optimize.optimize_security_constrained(branch_outages=outages, solver_name="highs", output_flag=False)
        return float(grid.objective)

    return _timed(call)


def evaluation(net: pandapowerNet) -> Measured:
    """The net's own schedule under 10,000 scenarios sampled with its outages; the sampling is timed too."""
    result = ppr.run_market(net, VOLL)
    outages = result.scenarios.groupby("contingency").probability.sum().to_dict()

    def call() -> float:
        sampled = ppr.sample_scenarios(net, 10_000, contingencies=outages, rating_factor=1.2)
        return ppr.evaluate_schedule(sampled, result, VOLL).expected_cost

    return _timed(call)


def hush() -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)


def measure(contender: Callable[[pandapowerNet], Measured], net: pandapowerNet) -> Measured:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), initializer=hush) as pool:
        return pool.submit(contender, net).result()
