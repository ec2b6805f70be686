"""What the scenarios cost, as cuts in the master LP; and their duals, recovered from the cuts' multipliers."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from pp_reserve.arrays import Floats, Ints, chunks, entries, sparse, worst_in_group
from pp_reserve.engine.embedding import Embedding
from pp_reserve.engine.lp import Lp
from pp_reserve.engine.pool import Pool
from pp_reserve.engine.recourse import Outcome, Recourse
from pp_reserve.market.ports import FAILED
from pp_reserve.market.reserves import DOWN, UP
from pp_reserve.model.decisions import Decisions
from pp_reserve.model.program import Optimum

_GROUPS = 300  # more give fewer rounds, but a larger master
_FAMILIES = 16  # that get a group of their own
_RAYS_A_ROUND = 300
_PATIENCE = 10  # scenarios are embedded from this round on
_EMBEDDED_A_ROUND, _EMBEDDED = 500, 40_000  # columns; a round may always embed one scenario
_TROUBLE_OF_A_MW = 100.0  # eur: weighs a scenario that is not feasible against those whose cost is too low
_LEAST_PRICED = 1e-6  # below this probability, an embedded scenario's costs would drown in the solver's tolerance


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
            balance,
        ]
    )


class Cuts:
    """Each *group* of items has a column θ, with cuts θ ≥ Σ weight · (cost + gradient · (x − x̂)).

    A large family is a group by itself and answers for all its members. A member that needs a re-dispatch of its
    own joins a second group, whose θ ≥ 0 is only what its members cost beyond their families. Scenarios of small
    families are grouped as they are. So the LP grows with the number of groups, not of scenarios.
    """

    def __init__(self, lp: Lp, master: Decisions, recourse: Recourse) -> None:
        self._master, self._recourse, self._market = master, recourse, master.market
        self._lp = lp
        count, family, probability = recourse.count, recourse.family, master.market.scenarios.probability
        self._weight: Floats = np.concatenate([probability, np.bincount(family, probability)])
        self._group = np.full(len(self._weight), -1)
        self._theta: Ints = np.arange(0)  # by group: its column
        self._unit: Floats = np.zeros(0)  # by group: its weight
        self.pool = Pool(lp, master)
        self._embedding = Embedding(lp, master, recourse, self.pool)
        self._calls = 0
        self._trouble: Floats = np.zeros(len(self._weight))  # by item: the money that its recent cuts were broken by

        size = np.bincount(family, probability > 0)
        large = np.argsort(-size, kind="stable")[:_FAMILIES]
        large = large[size[large] >= 4]
        self._assign(count + large, len(large), -np.inf)
        self._family_theta = np.append(self._theta, -1)[self._group[count + family]]  # by scenario
        self._family_theta = np.append(self._family_theta, np.full(len(size), -1))
        rest = np.flatnonzero((self._family_theta[:count] < 0) & (probability > 0))
        self._assign(rest[np.argsort(family[rest], kind="stable")], _GROUPS, -np.inf)

    def estimate(self, optimum: Optimum) -> float:
        """The scenarios' share of the master's objective."""
        return self._master.hours * float(self._unit @ optimum.of(self._theta))

    def _assign(self, items: Ints, most_groups: int, lower: float) -> None:
        """Make new groups of these items, neighbours together."""
        group = np.arange(len(items)) * min(most_groups, len(items)) // max(len(items), 1)
        unit = np.bincount(group, self._weight[items]).astype(float)
        self._group[items] = len(self._theta) + group
        self._theta = np.append(self._theta, self._lp.add_columns(self._master.hours * unit, lower, np.inf))
        self._unit = np.append(self._unit, unit)

    def add(self, outcome: Outcome, at: Floats, optimum: Optimum | None) -> int:
        """Add the cuts, taken at the decisions `at`, that `optimum` breaks; all of them if there is none yet."""
        duals, rays = (outcome.matrix(name, self._market.n_constraints) for name in ("duals", "rays"))
        self._trouble *= 0.5
        self._calls += 1
        item = self._grouped(outcome, duals)
        added = self._add_costs(item, outcome, duals, at, optimum) + self._add_rays(outcome, rays, at, optimum)
        if added and optimum is not None and self._calls > _PATIENCE:
            self._embedding.add_broken_rows(optimum)
            new = self._embed_worst(duals + rays)
            self._add_embedded_costs(item, new, outcome, duals, at, optimum)
        return added

    def _grouped(self, outcome: Outcome, duals: csr_array) -> Ints:
        """The items that have a term in a cut this round. Those that have no group yet get one."""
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
        return np.flatnonzero((self._group >= 0) & (apart | ~beyond))

    def _thetas(self, item: Ints, cut: Ints, group: Ints, weight: Floats) -> tuple[Ints, Floats]:
        """Each cut's columns and weights on its left side: its group's θ, and shares of its members' families'."""
        families, family = np.unique(self._family_theta[item], return_inverse=True)
        shares = np.zeros((len(group), len(families)))
        np.add.at(shares, (cut, family), weight)
        columns = np.column_stack([self._theta[group], np.tile(families, (len(group), 1))])
        return columns, np.column_stack([np.ones(len(group)), shares * (families >= 0)])

    def _add_costs(self, item: Ints, outcome: Outcome, duals: csr_array, at: Floats, optimum: Optimum | None) -> int:
        group, cut = np.unique(self._group[item], return_inverse=True)
        weight, source = self._weight[item] / self._unit[group][cut], outcome.source[item]
        gradient = self._sum_gradients(cut, source, weight, len(group), duals, priced=True)
        rhs = np.bincount(cut, weight * outcome.cost[item], len(group)) - gradient @ at
        row, scale, broken_by = self.pool.add(gradient, rhs, *self._thetas(item, cut, group, weight), optimum)
        self.pool.remember(row[cut], item, source, weight / scale[cut], duals, rays=False)
        self._trouble[item] += self._weight[item] * broken_by[cut]
        return int((row >= 0).sum())

    def _embed_worst(self, duals: csr_array) -> Ints:
        """Embed the scenarios that cause a tenth or more of the trouble; the many small ones are left to cuts."""
        blocks, width = self._embedding.blocks, len(self._recourse.actions) + 1
        trouble = self._trouble[: self._recourse.count].copy()
        least = 0.1 * trouble.sum()
        trouble[list(blocks)] = 0
        room = min(max(1, _EMBEDDED_A_ROUND // width), _EMBEDDED // width - len(blocks))
        worst = np.argsort(-trouble, kind="stable")[: max(room, 0)]
        worst = worst[trouble[worst] > least]
        for k in worst.tolist():
            self._embedding.embed(k, entries(duals, np.array([k]))[1])
        return worst

    def _add_embedded_costs(
        self, item: Ints, new: Ints, outcome: Outcome, duals: csr_array, at: Floats, optimum: Optimum
    ) -> None:
        """A second cut for each group with embedded scenarios, in which these enter with the cost of their columns."""
        blocks = self._embedding.blocks
        priced = np.array([k for k in blocks if self._group[k] >= 0 and self._weight[k] >= _LEAST_PRICED], dtype=int)
        for group in np.unique(self._group[priced]):
            inside = priced[self._group[priced] == group]
            outside = np.setdiff1d(item[self._group[item] == group], inside)
            members, source = np.append(inside, outside), np.append(np.full(len(inside), -1), outcome.source[outside])
            weight, cut = self._weight[members] / self._unit[group], np.zeros(len(members), dtype=np.int64)
            rest = slice(len(inside), None)
            gradient = self._sum_gradients(cut[rest], source[rest], weight[rest], 1, duals, priced=True)
            rhs = weight[rest] @ outcome.cost[outside] - gradient @ at
            columns, own = self._thetas(members, cut, np.array([group]), weight)
            for share, block in zip(weight, (blocks[k] for k in inside), strict=False):
                gradient, rhs = gradient + share * block.gradient, rhs + share * block.constant
                columns, own = np.append(columns, block.columns)[None], np.append(own, -share * block.cost)[None]
            row, scale, _ = self.pool.add(gradient, rhs, columns, own, None if np.isin(inside, new).any() else optimum)
            self.pool.remember(row[cut], members, source, weight / scale, duals, rays=False)

    def _add_rays(self, outcome: Outcome, rays: csr_array, at: Floats, optimum: Optimum | None) -> int:
        """0 ≥ shortfall + gradient · (x − x̂), for the items that have no re-dispatch at all."""
        item = np.flatnonzero(outcome.shortfall > 0)
        if not len(item):
            return 0
        item = item[np.argsort(-outcome.shortfall[item], kind="stable")[: 4 * _RAYS_A_ROUND]]
        gradient = self._sum_gradients(np.arange(len(item)), item, np.ones(len(item)), len(item), rays, priced=False)
        rhs = outcome.shortfall[item] - gradient @ at
        # Of cuts with one direction, only the deepest is worth a row.
        direction = np.round(gradient @ np.sqrt(np.arange(2, gradient.shape[1] + 2)), 9)
        keep = np.sort(np.unique(direction, return_index=True)[1])[:_RAYS_A_ROUND]
        none = np.zeros((len(keep), 0))
        row, scale, _ = self.pool.add(gradient[keep], rhs[keep], none.astype(np.int64), none, optimum)
        self.pool.remember(row, item[keep], item[keep], 1 / scale, rays, rays=True)
        self._trouble[item[keep]] += _TROUBLE_OF_A_MW * outcome.shortfall[item[keep]]
        return int((row >= 0).sum())

    def _sum_gradients(
        self, cut: Ints, source: Ints, weight: Floats, count: int, duals: csr_array, *, priced: bool
    ) -> Floats:
        total = np.zeros((count, len(self._master.columns)))
        sources, at = np.unique(source, return_inverse=True)
        weights = sparse(at, cut, weight, (len(sources), count))
        for some in chunks(np.arange(len(sources)), self._market.ports.size):
            rows = sources[some]
            part = weights if len(some) == len(sources) else weights[some]
            total += part.T @ gradients(self._recourse, self._recourse.scenario_of[rows], duals, rows, priced=priced)
        return total

    def duals(self, optimum: Optimum, outcome: Outcome) -> csr_array:
        """Scenarios × constraints, weighted by probability: the cuts' duals, mixed as the master mixes the cuts.

        `outcome` is the re-dispatch for `optimum`. Its duals fill in for a probability that is too small for the
        master's tolerance.
        """
        count, family, items = self._recourse.count, self._recourse.family, len(self._weight)
        width = self._market.n_constraints
        of_costs, of_rays, used = self.pool.mixed(optimum, items)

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
        duals = spread(own, count + family, share) @ of_costs
        duals += spread(np.zeros(count), outcome.source[:count], left * (share == 0)) @ outcome.matrix("duals", width)
        # A family's ray is shared by probability, or equally if its members have none.
        total = self._weight[count + family]
        ray_share = np.divide(probability, total, out=1 / np.bincount(family)[family], where=total > 0)
        duals += spread(np.ones(count), count + family, ray_share) @ of_rays
        duals.eliminate_zeros()
        return duals
