"""What the scenarios cost, as cuts in the master LP; and their duals, recovered from the cuts' multipliers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from pp_reserve.arrays import Floats, Ints, chunks, entries, sparse, worst_in_group
from pp_reserve.clearing.lp import Optimum
from pp_reserve.clearing.master import Master
from pp_reserve.clearing.ports import FAILED
from pp_reserve.clearing.recourse import Outcome, Recourse
from pp_reserve.clearing.reserves import DOWN, UP

_GROUPS = 300  # more give fewer rounds, but a larger master
_FAMILIES = 16  # that get a group of their own
_RAYS_A_ROUND = 300
_IDLE_ROUNDS = 3
VIOLATED = 1e-8  # of a cut, scaled so that its largest entry is 1


def gradients(recourse: Recourse, ks: Ints, duals: csr_array, rows: Ints, *, priced: bool) -> Floats:
    """How the dual objective of scenarios `ks` changes with x = (g, rU, rD, sent): by −ω, −α, −β and 0.

    A multiple of the base case's balance is added, which changes nothing there and leaves only congestion on g.
    Without `priced`, re-dispatch is free: that is the slope of a ray.
    """
    market = recourse.market
    ports, n_islands = market.ports, market.grid.n_islands
    k, constraint, value = entries(duals, rows)
    price = recourse.watch.unit_prices(ks, k, constraint, value)
    offered = market.reserve.redispatch_in(ks) * priced
    failed = market.status(ks)[:, ports.units] == FAILED
    balance = np.zeros((len(ks), n_islands))
    balance[k[constraint < n_islands], constraint[constraint < n_islands]] = value[constraint < n_islands]
    return np.hstack(
        [
            balance @ ports.balance[:, ports.units] - np.where(failed, offered[DOWN], price),
            np.where(failed, 0, np.minimum(offered[UP] - price, 0)),
            np.where(failed, 0, np.minimum(price - offered[DOWN], 0)),
            balance @ ports.balance[:, ports.links],
        ]
    )


@dataclass(frozen=True)
class _Round:
    """The cuts of one round: cut `row[i]` holds the dual `duals[source[i]]` of `item[i]`, with `weight[i]`."""

    row: Ints
    item: Ints
    source: Ints
    weight: Floats
    duals: csr_array
    rays: bool


class Cuts:
    """Each *group* of items has a column θ, with cuts θ ≥ Σ weight · (cost + gradient · (x − x̂)).

    A large family is a group by itself and answers for all its members. A member that needs a re-dispatch of its
    own joins a second group, whose θ ≥ 0 is only what its members cost beyond their families. Scenarios of small
    families are grouped as they are. So the LP grows with the number of groups, not of scenarios.
    """

    def __init__(self, master: Master, recourse: Recourse) -> None:
        self._master, self._recourse, self._market = master, recourse, master.market
        count, family, probability = recourse.count, recourse.family, master.market.scenarios.probability
        self._weight = np.concatenate([probability, np.bincount(family, probability)])
        self._group = np.full(len(self._weight), -1)
        self._theta: Ints = np.arange(0)  # by group: its column
        self._unit: Floats = np.zeros(0)  # by group: its weight
        self._rounds: list[_Round] = []
        self._rows, self._rhs, self._idle = np.arange(0), np.zeros(0), np.arange(0)
        self._dropped_at = -np.inf

        size = np.bincount(family, probability > 0)
        large = np.argsort(-size, kind="stable")[:_FAMILIES]
        large = large[size[large] >= 4]
        self._assign(count + large, len(large), -np.inf)
        self._family_theta = np.append(self._theta, -1)[self._group[count + family]]  # by scenario
        self._family_theta = np.append(self._family_theta, np.full(len(size), -1))
        rest = np.flatnonzero((self._family_theta[:count] < 0) & (probability > 0))
        self._assign(rest[np.argsort(family[rest], kind="stable")], _GROUPS, -np.inf)

    def _assign(self, items: Ints, most_groups: int, lower: float) -> None:
        """Make new groups of these items, neighbours together."""
        group = np.arange(len(items)) * min(most_groups, len(items)) // max(len(items), 1)
        unit = np.bincount(group, self._weight[items]).astype(float)
        self._group[items] = len(self._theta) + group
        self._theta = np.append(self._theta, self._master.lp.add_columns(unit, lower, np.inf))
        self._unit = np.append(self._unit, unit)

    def add(self, outcome: Outcome, at: Floats, optimum: Optimum | None) -> int:
        """Add the cuts, taken at the decisions `at`, that `optimum` breaks; all of them if there is none yet."""
        return self._add_costs(outcome, at, optimum) + self._add_rays(outcome, at, optimum)

    def _add_costs(self, outcome: Outcome, at: Floats, optimum: Optimum | None) -> int:
        duals = outcome.matrix("duals", self._market.n_constraints)
        beyond = self._family_theta >= 0
        apart = beyond & (outcome.source == np.arange(len(beyond))) & (self._weight > 0)
        if len(new := np.flatnonzero(apart & (self._group < 0))):
            # Scenarios that are held up by the same branch tend to have the same kinks.
            k, constraint, value = entries(duals, new)
            worst = worst_in_group(k, np.abs(value) * (constraint >= self._market.grid.n_islands))
            branch = np.zeros(len(new), dtype=np.int64)
            branch[k[worst]] = constraint[worst]
            share = max(1, int(_GROUPS * len(new) / apart.sum()))
            self._assign(new[np.lexsort((branch, self._recourse.family[new]))], share, 0.0)
        item = np.flatnonzero((self._group >= 0) & (apart | ~beyond))
        group, cut = np.unique(self._group[item], return_inverse=True)
        weight = self._weight[item] / self._unit[group][cut]

        cost, source = outcome.cost[item], outcome.source[item]
        gradient = self._sum_gradients(cut, source, weight, len(group), duals, priced=True)
        rhs = np.bincount(cut, weight * cost, len(group)) - gradient @ at
        families, family = np.unique(self._family_theta[item], return_inverse=True)
        shares = np.zeros((len(group), len(families)))
        np.add.at(shares, (cut, family), weight)
        columns = np.column_stack([self._theta[group], np.tile(families, (len(group), 1))])
        thetas = np.column_stack([np.ones(len(group)), shares * (families >= 0)])
        row, scale = self._add_rows(gradient, rhs, columns, thetas, optimum)
        self._remember(row[cut], item, source, weight / scale[cut], duals, rays=False)
        return int((row >= 0).sum())

    def _add_rays(self, outcome: Outcome, at: Floats, optimum: Optimum | None) -> int:
        """0 ≥ shortfall + gradient · (x − x̂), for the items that have no re-dispatch at all."""
        item = np.flatnonzero(outcome.shortfall > 0)
        if not len(item):
            return 0
        item = item[np.argsort(-outcome.shortfall[item], kind="stable")[: 4 * _RAYS_A_ROUND]]
        rays = outcome.matrix("rays", self._market.n_constraints)
        gradient = self._sum_gradients(np.arange(len(item)), item, np.ones(len(item)), len(item), rays, priced=False)
        rhs = outcome.shortfall[item] - gradient @ at
        # Of cuts with one direction, only the deepest is worth a row.
        direction = np.round(gradient @ np.sqrt(np.arange(2, gradient.shape[1] + 2)), 9)
        keep = np.sort(np.unique(direction, return_index=True)[1])[:_RAYS_A_ROUND]
        none = np.zeros((len(keep), 0))
        row, scale = self._add_rows(gradient[keep], rhs[keep], none.astype(np.int64), none, optimum)
        self._remember(row, item[keep], item[keep], 1 / scale, rays, rays=True)
        return int((row >= 0).sum())

    def _sum_gradients(
        self, cut: Ints, source: Ints, weight: Floats, count: int, duals: csr_array, *, priced: bool
    ) -> Floats:
        total = np.zeros((count, len(self._master.column)))
        sources, at = np.unique(source, return_inverse=True)
        weights = sparse(at, cut, weight, (len(sources), count))
        for some in chunks(np.arange(len(sources)), self._market.ports.size):
            rows = sources[some]
            part = weights if len(some) == len(sources) else weights[some]
            total += part.T @ gradients(self._recourse, self._recourse.scenario_of[rows], duals, rows, priced=priced)
        return total

    def _add_rows(
        self, gradient: Floats, rhs: Floats, columns: Ints, thetas: Floats, optimum: Optimum | None
    ) -> tuple[Ints, Floats]:
        """Add the broken ones of  thetas · θ − gradient · x ≥ rhs.  Returns their rows, else -1, and their scales."""
        master = self._master
        free = master.column >= 0
        rhs = rhs + gradient @ master.fixed
        weights = np.hstack([-gradient[:, free], thetas])
        columns = np.hstack([np.tile(master.column[free], (len(rhs), 1)), columns])
        scale = np.maximum(np.abs(weights).max(axis=1, initial=0), 1e-3)
        weights, rhs = weights / scale[:, None], rhs / scale
        weights[np.abs(weights) < 1e-12] = 0
        broken = np.ones(len(rhs), dtype=bool)
        if optimum is not None:
            values = np.append(optimum.value, np.zeros(master.lp.n_columns - len(optimum.value) + 1))
            broken = rhs - (weights * values[columns]).sum(axis=1) > VIOLATED + 1e-13 * np.abs(rhs)
        row = np.full(len(rhs), -1)
        row[broken] = master.lp.add_rows(rhs[broken], np.inf, columns[broken], weights[broken])
        self._rows, self._rhs = np.append(self._rows, row[broken]), np.append(self._rhs, rhs[broken])
        self._idle = np.append(self._idle, np.zeros(broken.sum(), dtype=np.int64))
        return row, scale

    def _remember(self, row: Ints, item: Ints, source: Ints, weight: Floats, duals: csr_array, *, rays: bool) -> None:
        if (added := row >= 0).any():
            self._rounds.append(_Round(row[added], item[added], source[added], weight[added], duals, rays))

    def drop_idle(self, optimum: Optimum) -> None:
        """Delete the cuts that have been slack for some rounds; only after progress, so that nothing can cycle."""
        known = self._rows <= optimum.row_ids[-1]
        slack = np.zeros(len(known), dtype=bool)
        slack[known] = optimum.activity[np.searchsorted(optimum.row_ids, self._rows[known])] > self._rhs[known] + 1e-6
        self._idle = np.where(slack, self._idle + 1, 0)
        drop = self._idle > _IDLE_ROUNDS
        if drop.sum() > max(20, len(drop) // 10) and optimum.objective > self._dropped_at + 1e-9 * abs(
            optimum.objective
        ):
            self._dropped_at = optimum.objective
            self._master.lp.delete_rows(self._rows[drop])
            self._rows, self._rhs, self._idle = self._rows[~drop], self._rhs[~drop], self._idle[~drop]
            self._rounds = [past for past in self._rounds if np.isin(past.row, self._rows).any()]

    def duals(self, optimum: Optimum, outcome: Outcome) -> csr_array:
        """Scenarios × constraints, weighted by probability: the cuts' duals, mixed as the master mixes the cuts.

        `outcome` is the re-dispatch for `optimum`. Its duals fill in for a probability that is too small for the
        master's tolerance.
        """
        count, family, items = self._recourse.count, self._recourse.family, len(self._weight)
        width = self._market.n_constraints
        multiplier = np.zeros(1 + max(past.row.max() for past in self._rounds) if self._rounds else 0)
        multiplier[self._rows] = np.maximum(optimum.dual(self._rows), 0)
        mixed = {rays: csr_array((items, width)) for rays in (False, True)}
        used = np.zeros(items)
        for past in self._rounds:
            weight = past.weight * multiplier[past.row]
            if (on := weight > 0).any():
                mixed[past.rays] += sparse(past.item[on], past.source[on], weight[on], (items, items)) @ past.duals
                used += 0 if past.rays else np.bincount(past.item, weight, items)

        def spread(own: Floats, other: Ints, of_other: Floats) -> csr_array:
            k = np.arange(count)
            return sparse(np.tile(k, 2), np.append(k, other), np.append(own, of_other), (count, items))

        # The probability that a scenario's own cuts leave over goes to its family's dual.
        probability, of_family = self._weight[:count], used[count + family]
        own = np.divide(probability, used[:count], out=np.ones(count), where=used[:count] > probability)
        left = probability - own * used[:count]
        left[left < 1e-12 * probability] = 0
        alone = outcome.source[:count] == np.arange(count)
        dearer = alone & (outcome.cost[:count] > outcome.cost[count + family] + 1e-3)
        share = np.divide(left, of_family, out=np.zeros(count), where=(of_family > 0) & ~dearer)
        duals = spread(own, count + family, share) @ mixed[False]
        duals += spread(np.zeros(count), outcome.source[:count], left * (share == 0)) @ outcome.matrix("duals", width)
        # A family's ray is shared by probability, or equally if its members have none.
        total = self._weight[count + family]
        ray_share = np.divide(probability, total, out=1 / np.bincount(family)[family], where=total > 0)
        duals += spread(np.ones(count), count + family, ray_share) @ mixed[True]
        duals.eliminate_zeros()
        return duals
