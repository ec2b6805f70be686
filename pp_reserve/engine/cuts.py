"""What the scenarios cost, as cuts in the master LP; and their duals, recovered from the cuts' multipliers."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from pp_reserve.arrays import Bools, Floats, Ints, entries, sparse, worst_in_group
from pp_reserve.engine.gradients import gradients
from pp_reserve.engine.lp import Lp
from pp_reserve.engine.outcome import Outcome
from pp_reserve.engine.pool import NEGLIGIBLE, Pool
from pp_reserve.engine.ranking import Ranking
from pp_reserve.engine.recourse import Recourse
from pp_reserve.errors import SolverStopped
from pp_reserve.model.decisions import Decisions
from pp_reserve.model.program import Optimum

_GROUPS = 300  # more give fewer rounds, but a larger master
_LEAST_GROUPS = 12  # of each period
_FAMILIES = 16  # that get a group of their own
_RAYS_LOOKED_AT = 1200
_LATE_CELLS = 200_000_000  # scenarios that are solved by themselves × shared rows × units
_MW_EUR = 1000.0  # weighs a scenario that is not survived against those whose cost is too low
_STRAY = 1e-3  # eur/MW: the most that a dual which the master has not seen may add to a price
_UNSEEN = 1e-8  # eur/MW: a scenario whose duals weigh less is beyond the master's tolerance


class Cuts:
    """Each *group* of items has a column θ, with cuts θ ≥ Σ weight · (cost + gradient · (x − x̂)).

    A large family is a group by itself and answers for all its members. A member that needs a re-dispatch of its
    own joins a second group, whose θ ≥ 0 is only what its members cost beyond their families. Other scenarios are
    grouped as they are. So the LP grows with the number of groups, not of scenarios.
    """

    def __init__(self, lp: Lp, decisions: Decisions, recourse: Recourse, periods: int) -> None:
        self._lp, self._hours, self._recourse, self._market = lp, decisions.hours, recourse, recourse.market
        self._most_groups = max(_GROUPS // periods, min(_GROUPS, _LEAST_GROUPS))
        self._member_groups = self._most_groups if periods == 1 else max(self._most_groups // 3, 1)
        count, family, items = recourse.count, recourse.family, len(recourse.scenario_of)
        led = np.flatnonzero(family >= 0)
        self._weight: Floats = np.bincount(family[led], recourse.weight[led], items).astype(float)
        self._weight[:count] = recourse.weight
        self._group = np.full(items, -1)
        self._theta: Ints = np.arange(0)  # by group: its column
        self._unit: Floats = np.zeros(0)  # by group: the eur that θ = 1 stands for
        self.pool, self._ranking = Pool(lp, decisions), Ranking(items)
        self.mildest = 0.0  # the least that was missing, in eur, of the cuts on cost that were last added

        size = np.bincount(family[led], recourse.weight[led] > 0, items)
        large = np.argsort(-size, kind="stable")[:_FAMILIES]
        large = large[size[large] >= 4]
        self._assign(large, len(large), -np.inf, 0.0)
        self._family_theta = np.full(items, -1)  # by scenario
        self._family_theta[led] = np.append(self._theta, -1)[self._group[family[led]]]
        self._families, self._family_place = np.unique(self._family_theta, return_inverse=True)
        # An overload's price has no weight. In a θ as small as its group's probability, it would dwarf all else.
        self._least_unit = min(1e-4 * recourse.overload_price, 0.5) if recourse.overload_price < np.inf else 0.0
        rest = np.flatnonzero((self._family_theta[:count] < 0) & (recourse.weight > 0))
        order = np.lexsort((self._market.losses.status_row[rest], self._market.scenarios.situation[rest]))
        self._assign(rest[order], self._most_groups, -np.inf, self._least_unit)

    def estimate(self, optimum: Optimum) -> float:
        """The scenarios' share of the master's objective."""
        return self._hours * float(self._unit @ optimum.of(self._theta))

    def _assign(self, items: Ints, most_groups: int, lower: float, least_unit: float) -> None:
        """Make new groups of these items, neighbours together."""
        group = np.arange(len(items)) * min(most_groups, len(items)) // max(len(items), 1)
        unit = np.maximum(np.bincount(group, self._weight[items]), least_unit)
        self._group[items] = len(self._theta) + group
        self._theta = np.append(self._theta, self._lp.add_columns(self._hours * unit, lower, np.inf))
        self._unit = np.append(self._unit, unit)

    def late(self, last: Outcome) -> Bools:
        """The items whose cuts the next master can best do without: whole groups, and no family.

        None, where solving them would take too little time to be worth a pass of their own.
        """
        recourse, late = self._recourse, np.zeros(len(self._group), dtype=bool)
        alone = last.source[: recourse.count] == np.arange(recourse.count)
        if alone.sum() * len(recourse.watch.shared) * len(self._market.units) > _LATE_CELLS:
            late[: recourse.count] = self._ranking.late(self._group[: recourse.count], alone, last.feasible)
        return late

    def add(
        self, outcome: Outcome, at: Floats, optimum: Optimum | None, among: Bools | bool = True, least: float = 0.0
    ) -> int:
        """Add the cuts, taken at the decisions `at`, that `optimum` breaks; all of them if there is none yet.

        They come from `among` some items, and a cost must have been underestimated by the `least`.
        """
        if rays := self._add_rays(np.flatnonzero((outcome.shortfall > 0) & among), outcome, at, optimum):
            least = max(least, NEGLIGIBLE * _MW_EUR * outcome.shortfall.max())
        self.mildest = least
        return rays + self._add_costs(self._grouped(outcome, among), outcome, at, optimum, least)

    def _grouped(self, outcome: Outcome, among: Bools | bool) -> Ints:
        """The items that have a term in a cut this round. Those that have no group yet get one."""
        beyond = self._family_theta >= 0
        apart = beyond & (outcome.source == np.arange(len(beyond))) & (self._weight > 0) & outcome.feasible
        if len(new := np.flatnonzero(apart & (self._group < 0))):
            # Scenarios that are held up by the same branch tend to have the same kinks.
            k, constraint, value = entries(outcome.duals, new)
            worst = worst_in_group(k, np.abs(value) * (constraint >= self._market.grid.n_islands))
            branch = np.zeros(len(new), dtype=np.int64)
            branch[k[worst]] = constraint[worst]
            share = max(1, int(self._member_groups * len(new) / apart.sum()))
            self._assign(new[np.lexsort((branch, self._recourse.family[new]))], share, 0.0, self._least_unit)
        return np.flatnonzero((self._group >= 0) & (apart | ~beyond) & among)

    def _add_costs(self, item: Ints, outcome: Outcome, at: Floats, optimum: Optimum | None, least: float) -> int:
        group, cut = np.unique(self._group[item], return_inverse=True)
        weight = self._weight[item] / self._unit[group][cut]
        cost = np.bincount(cut, weight * outcome.cost[item], len(group)).astype(float)

        # On the left side stand the group's θ, and shares of its members' families'.
        families = self._families
        shares = np.bincount(cut * len(families) + self._family_place[item], weight, len(group) * len(families))
        columns, own = np.empty((len(group), len(families) + 1), np.int64), np.ones((len(group), len(families) + 1))
        columns[:, :-1], columns[:, -1] = families, self._theta[group]
        own[:, :-1] = shares.reshape(len(group), len(families)) * (families >= 0)
        missing = self.pool.most_missing(cost, columns, own, at, optimum)
        self._ranking.note(group, self._unit[group] * missing)
        if not (doubtful := (missing > self.pool.tolerance / 2) & (self._unit[group] * missing >= least)).any():
            return 0
        needed = doubtful[cut]
        item, weight, cut = item[needed], weight[needed], (np.cumsum(doubtful) - 1)[cut[needed]]
        group, columns, own, source = group[doubtful], columns[doubtful], own[doubtful], outcome.source[item]

        gradient = gradients(self._recourse, outcome, cut, source, weight, len(group), rays=False)
        rhs = cost[doubtful] - gradient @ at
        missing = self.pool.missing(gradient, rhs, columns, own, optimum)
        self._ranking.note(group, self._unit[group] * missing)
        row, scale = self.pool.add(gradient, rhs, columns, own, missing, self._unit[group], least)
        source = np.where(outcome.shortfall[source] > 0, -1, source)
        self.pool.remember(row[cut], item, source, weight / scale[cut], outcome.duals, rays=False)
        if added := int((row >= 0).sum()):
            self.mildest = float((self._unit[group] * missing)[row >= 0].min())
        return added

    def _add_rays(self, item: Ints, outcome: Outcome, at: Floats, optimum: Optimum | None) -> int:
        """0 ≥ shortfall + gradient · (x − x̂), for items that have no re-dispatch at all."""
        if not len(item):
            return 0
        item = item[np.argsort(-outcome.shortfall[item], kind="stable")[:_RAYS_LOOKED_AT]]
        each = np.arange(len(item))
        gradient = gradients(self._recourse, outcome, each, item, np.ones(len(item)), len(item), rays=True)
        rhs = outcome.shortfall[item] - gradient @ at
        # Of cuts with one direction, only the deepest is worth a row.
        direction = np.round(gradient @ np.sqrt(np.arange(2, gradient.shape[1] + 2)), 9)
        keep = np.sort(np.unique(direction, return_index=True)[1])
        none = np.zeros((len(keep), 0))
        ray = gradient[keep], rhs[keep], none.astype(np.int64), none
        row, scale = self.pool.add(*ray, self.pool.missing(*ray, optimum), np.ones(len(keep)), 0.0)
        self.pool.remember(row, item[keep], item[keep], 1 / scale, outcome.duals, rays=True)
        return int((row >= 0).sum())

    def duals(self, optimum: Optimum, outcome: Outcome) -> csr_array:
        """Scenarios × constraints, weighted by probability: the cuts' duals, mixed as the master mixes the cuts.

        `outcome` is the re-dispatch for `optimum`. Its duals fill in for a probability that is too small for the
        master's tolerance.
        """
        count, items = self._recourse.count, len(self._weight)
        every, led = np.arange(count), self._recourse.family >= 0
        family = np.where(led, self._recourse.family, every)
        of_costs, of_rays, used = self.pool.mixed(optimum, items)

        def spread(own: Floats, other: Ints, of_other: Floats) -> csr_array:
            places = np.tile(every, 2), np.concatenate([every, other])
            return sparse(*places, np.concatenate([own, of_other]), (count, items))

        def size_of(duals: csr_array) -> Floats:
            item = np.repeat(np.arange(items), np.diff(duals.indptr))
            return np.asarray(np.bincount(item, np.abs(duals.data), items)[:count], dtype=float)

        # What its own cuts leave of a scenario's probability goes to its family's dual.
        probability, of_family = self._weight[:count], used[family] * led
        own = np.divide(probability, used[:count], out=np.ones(count), where=used[:count] > probability)
        latest = size_of(outcome.duals)
        unseen = (probability < _UNSEEN) & (size_of(of_costs) + probability * latest < _UNSEEN)
        own[unseen] = 0
        left = probability - own * used[:count]
        left[left < 1e-12 * probability] = 0
        dearer = (outcome.source[:count] == every) & (outcome.cost[:count] > outcome.cost[family] + 1e-3)
        dearer &= (left < _UNSEEN) & (left * latest < _STRAY / 10)  # not so a limit that is missed by rounding, at P/ε
        share = np.divide(left, of_family, out=np.zeros(count), where=(of_family > 0) & ~dearer & ~unseen)
        duals = spread(own, family, share) @ of_costs
        if (rest := left * (share == 0)).any():
            if (rest * latest).max() > _STRAY:
                raise SolverStopped("Rounding leaves a scenario's prices open; look for extreme prices and limits")
            duals += spread(np.zeros(count), outcome.source[:count], rest) @ outcome.duals
        if of_rays.nnz:  # A family's ray is shared by probability, or equally if its members have none.
            total = self._weight[family]
            ray_share = np.divide(probability, total, out=1 / np.bincount(family)[family], where=total > 0)
            duals += spread(np.ones(count), family, ray_share * led) @ of_rays
        duals.eliminate_zeros()
        return duals
