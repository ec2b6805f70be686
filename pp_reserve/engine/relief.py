"""The least relief that would let an infeasible market clear.

Relief is a higher branch limit, or a unit, load or link moved toward zero beyond what it offers. The second kind
counts a thousand times as much, so it appears only where no higher limit would do.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats, Ints, chunks, sparse
from pp_reserve.engine import simplex
from pp_reserve.engine.cuts import gradients
from pp_reserve.engine.effort import Deadline, Effort
from pp_reserve.engine.master import Infeasible, Master
from pp_reserve.engine.recourse import Recourse
from pp_reserve.engine.shortfall import Relief, describe, describe_requirements
from pp_reserve.engine.single import finish
from pp_reserve.errors import MarketInfeasible, SolverStopped
from pp_reserve.market.horizon import Horizon
from pp_reserve.market.market import Give, Market, Schedule
from pp_reserve.market.offers import EnergyOffers
from pp_reserve.market.ports import WORKING
from pp_reserve.market.reserves import DOWN, UP
from pp_reserve.model.redispatch import Room

_PORT_COST = 1000.0
_WIDE_MW = 1e6
_NOISE_MW = 1e-7
_MOST_ROUNDS = 200
_UNEXPLAINED = "HiGHS found no schedule, yet none lacks more than rounding; look for a limit that is only just met"


def _giving(horizon: Horizon, give: Give) -> Horizon:
    def unpriced(m: Market) -> Market:
        zero, none = np.zeros(len(m.units)), np.zeros(0)
        units = replace(m.units, offers=EnergyOffers(zero, zero, zero, np.arange(0), none, none))
        return replace(m, units=units, reserve=replace(m.reserve, price=0 * m.reserve.price), give=give)

    return replace(horizon, periods=tuple(map(unpriced, horizon.periods)))


def explain_infeasible(horizon: Horizon, effort: Effort) -> MarketInfeasible:
    market = horizon.periods[0]
    master = Master(_giving(horizon, Give(requirement=1)), effort)
    try:
        optimum = master.solve()
    except Infeasible:
        master = Master(_giving(horizon, Give(base_limit=1, base_port=_PORT_COST, requirement=0)), effort)
        optimum, period = master.solve(), master.periods[0]
        moves = optimum.of(period.decisions.forced) * period.decisions.toward_zero * market.port_mw
        reliefs = _reliefs(-1, period.limits.overload(optimum), np.arange(market.grid.n_branches), moves)
    else:
        if (
            market.requirements
            and (missing := optimum.of(master.periods[0].missing_reserve)).max(initial=0) > _NOISE_MW
        ):
            return describe_requirements(market.requirements, np.where(missing > _NOISE_MW, missing, 0))
        reliefs = _ScenarioRelief(master, effort.deadline).least() if len(market.scenarios) else []
    if not reliefs:
        raise SolverStopped(_UNEXPLAINED)
    return describe(market, reliefs)


def _reliefs(scenario: int, excess: Floats, branches: Ints, moves: Floats) -> list[Relief]:
    return [Relief(scenario, int(branches[i]), -1, excess[i]) for i in np.flatnonzero(excess > _NOISE_MW)] + [
        Relief(scenario, -1, int(port), moves[port]) for port in np.flatnonzero(np.abs(moves) > _NOISE_MW)
    ]


class _ScenarioRelief:
    """The same decomposition as the market's, with the scenarios' relief as the only cost."""

    def __init__(self, master: Master, deadline: Deadline) -> None:
        self._x = master.periods[0].decisions
        self._master, self._market, self._deadline = master, self._x.market, deadline
        self._recourse = Recourse(self._market, master.periods[0].redispatch, deadline)
        self._theta = np.full(len(self._market.scenarios), -1)
        self._bases: dict[int, tuple[tuple[int, ...], simplex.Basis]] = {}

    def least(self) -> list[Relief]:
        master = self._master
        best: tuple[float, Schedule, Ints] | None = None
        for _ in range(_MOST_ROUNDS):
            optimum = master.solve()
            x = self._x.with_all_reserve(self._x.values(optimum), _WIDE_MW)
            schedule = self._x.schedule(x)  # reserve is free here
            failing = np.flatnonzero(~self._recourse.solve_fully(schedule).feasible[: len(self._theta)])
            cost, slope, _ = self._relieve(failing, schedule, to_zero_only=False)
            if best is None or cost.sum() < best[0]:
                best = float(cost.sum()), schedule, failing
            if best[0] - optimum.objective <= 1e-7 * (1 + best[0]):
                break
            new = failing[self._theta[failing] < 0]
            self._theta[new] = master.lp.add_columns(np.ones(len(new)), 0, np.inf)
            free = self._x.free
            columns = np.column_stack([np.tile(self._x.columns[free], (len(failing), 1)), self._theta[failing]])
            weights = np.column_stack([-slope[:, free], np.ones(len(failing))])
            weights[np.abs(weights) < 1e-10] = 0
            scale = np.abs(weights).max(axis=1)
            master.lp.add_rows((cost - slope[:, free] @ x[free]) / scale, np.inf, columns, weights / scale[:, None])
        assert best is not None
        return self._relieve(best[2], best[1], to_zero_only=True)[2]

    def _relieve(self, failing: Ints, schedule: Schedule, *, to_zero_only: bool) -> tuple[Floats, Floats, list[Relief]]:
        """Each scenario's weighted relief, its slope in the decisions, and what it consists of.

        Unless `to_zero_only`, a unit may be moved by a fixed range, which keeps the relief convex in the schedule.
        """
        market, watch = self._market, self._recourse.watch
        cost, slope, reliefs = np.zeros(len(failing)), np.zeros((len(failing), len(self._x.columns))), []
        for some in chunks(np.arange(len(failing)), 4 * (market.ports.size + len(watch.shared))):
            overloaded: list[Ints] = [np.arange(1)]
            while len(np.concatenate(overloaded)):
                overloaded = [np.arange(0)]
                cost[some], slope[some], found = self._solve(failing[some], schedule, to_zero_only, overloaded)
                watch.add(np.concatenate(overloaded))
            reliefs += found
        return cost, slope, reliefs

    def _run(self, ks: Ints, batch: simplex.Batch) -> simplex.Solved:
        """From each scenario's last basis, as long as its rows have stayed the same."""
        none, shape = np.full((len(ks), 1), -1), (len(self._recourse.watch.shared), *batch.shared.shape)
        start = simplex.Basis(none, 0.0 * none, none.copy(), np.zeros(batch.upper.shape, dtype=bool))
        for i, k in enumerate(ks.tolist()):
            if k in self._bases and self._bases[k][0] == shape:
                start.put(np.array([i]), self._bases[k][1])
        solved = simplex.solve(batch, start.packed())
        self._bases.update({k: (shape, solved.basis.take(np.array([i]))) for i, k in enumerate(ks.tolist())})
        for stuck in np.flatnonzero(solved.status != simplex.OPTIMAL):
            finish(batch, int(stuck), solved, self._deadline)
        if (solved.status != simplex.OPTIMAL).any():
            raise SolverStopped(_UNEXPLAINED)
        return solved

    def _solve(
        self, ks: Ints, schedule: Schedule, to_zero_only: bool, overloaded: list[Ints]
    ) -> tuple[Floats, Floats, list[Relief]]:
        market, recourse, ports, units = self._market, self._recourse, self._market.ports, self._market.units
        self._deadline.check()
        room, rows = recourse.actions.room(ks, schedule), recourse.watch.rows(ks)
        reach = [schedule.g - schedule.reserve[DOWN], -schedule.g - schedule.reserve[UP]]
        reach = reach if to_zero_only else [units.g_max, -units.g_min]
        forced = np.concatenate([ports.ids(ports.units), ports.ids(ports.units), ports.ids(ports.link_losses)])
        way = np.repeat([-1.0, 1.0, -1.0], [len(units), len(units), len(market.links)])
        bound = np.clip(np.concatenate([*reach, np.ones(len(market.links))]), 0, _WIDE_MW)
        mw = market.port_mw

        # Columns: the actions, the forced moves, a slack for each way of each row that may give, and the empty one.
        giving = np.isfinite(rows.limit) & (rows.limit > 0)
        soft = np.arange(giving.shape[1] - 1)
        n_ports, padding = len(recourse.actions) + len(forced), np.zeros(2 * len(soft) + 1)
        port = np.concatenate([recourse.actions.port, forced, padding.astype(np.int64)])
        sign = np.concatenate([recourse.actions.sign, way, padding])
        price = np.concatenate([np.zeros(len(recourse.actions)), _PORT_COST * mw[forced], 1 + padding[1:], [0]])
        working = market.status(ks)[:, forced] == WORKING
        upper = np.hstack([room.upper, bound * working, np.tile(giving[:, soft], 2) * _WIDE_MW, np.zeros((len(ks), 1))])
        elastic = Room(room.ports, room.fixed_cost, np.tile(price, (len(ks), 1)), upper)
        batch, own = recourse.batch(elastic, recourse.watch.shared, rows, port, sign)
        matrix = batch.shared.copy()
        matrix[np.tile(soft, 2), n_ports + np.arange(2 * len(soft))] = np.repeat([1.0, -1.0], len(soft))
        batch = replace(batch, shared=matrix)

        solved = self._run(ks, batch)
        x, each = solved.x, np.arange(len(ks))
        to_ports = sparse(port, np.arange(len(port)), sign, (ports.size, len(port)))
        own = own + np.einsum("kqa,ka->kq", batch.own, x)
        recourse.check(ks, room.ports + (to_ports @ x.T).T, own, overloaded)

        k, row = np.nonzero(solved.dual)
        duals = sparse(k, rows.constraint[k, row], solved.dual[k, row], (len(ks), market.n_constraints))
        reliefs = []
        if to_zero_only:
            moves = (to_ports @ (x * (price > 0)).T).T * mw
            excess = x[:, n_ports:-1].reshape(len(ks), 2, -1).sum(axis=1)
            for i in each:
                reliefs += _reliefs(int(ks[i]), excess[i], rows.constraint[i, soft] - market.grid.n_islands, moves[i])
        return x @ price, gradients(recourse, ks, duals, each, priced=False), reliefs
