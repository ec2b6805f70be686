"""Model II by Benders decomposition: the loop between the master LP and the scenarios."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from pp_reserve.arrays import Floats, Ints
from pp_reserve.clearing.cuts import Cuts, P
from pp_reserve.clearing.lp import Deadline
from pp_reserve.clearing.market import Market, Schedule
from pp_reserve.clearing.master import Master, Requirements
from pp_reserve.clearing.recourse import Recourse
from pp_reserve.errors import SolverStopped


def clear(market, deadline, requirements=None, verbose=False):
    import time
    master = Master(market, deadline, requirements)
    optimum = master.solve()
    units = market.units
    recourse = Recourse(market, np.flatnonzero(master.cap.any(axis=0)), deadline)
    cuts = Cuts(master, recourse)
    x = master.decisions(optimum)
    s = master.schedule(x)
    s.reserve[:] = P.get("r0", 0.3) * np.minimum(np.minimum(master.cap, [units.g_max - s.g, s.g - units.g_min]), 1e5)
    out = recourse.solve(s, check=True)
    cuts.add(out, x, None)
    core = x
    best = np.inf
    alpha = P.get("alpha", 0.5)
    p = market.scenarios.probability
    check = True
    nxt = 1; gapc = 1
    tm = tr = tc = 0
    for r in range(1, 1000):
        t0 = time.perf_counter()
        optimum = master.solve()
        t1 = time.perf_counter()
        x = master.decisions(optimum)
        lb = master.bound(optimum)
        cuts.drop_idle(optimum)
        a = alpha if best - lb > P.get("near", 1e-5) * abs(lb) else 0
        while True:
            at = x + a * (core - x)
            check = check or r >= nxt
            t2 = time.perf_counter()
            out = recourse.solve(master.schedule(at), check=check)
            t3 = time.perf_counter()
            n = cuts.add(out, at, optimum)
            tr += t3 - t2; tc += time.perf_counter() - t3
            ub = market.schedule_costs(master.schedule(at)).sum() + p @ out.cost[:len(p)]
            if check:
                gapc = 1 if out.unwatched and r<3 else gapc * 2
                nxt = r + gapc
            if out.unwatched: best = np.inf
            if P.get("mode", 0) == 0 or ub < best or best == np.inf: core = at
            if out.feasible.all() and not out.unwatched: best = min(best, ub)
            if n or (a == 0 and check and not out.unwatched): break
            check = a == 0
            a = 0
        tm += t1 - t0
        if verbose: print(r, f"{lb:.6f} {ub:.6f} cuts {n} rows {master.lp.n_rows} it {master.lp.iterations} W {len(recourse.watch.branches)} chk {check} unw {out.unwatched} apart {recourse._warm.sum()} inf {(~out.feasible).sum()} hi {recourse.by_highs} R {recourse._bases.rows.shape[1]} tm {t1-t0:.3f} tr {t3-t2:.3f}")
        check = False
        ref = master.curves.refine(optimum)
        if not n and not ref: break
    return f"{ub:.6f} gap {ub-lb:.1e} rounds {r} master {tm:.3f} rec {tr:.3f} cuts {tc:.3f} highs {recourse.by_highs} it {master.lp.iterations}"
