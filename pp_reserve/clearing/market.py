"""The whole market as validated arrays. Nothing below this module sees the net."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from pandapower import pandapowerNet
from scipy.sparse import csr_array

from pp_reserve.arrays import Bools, Floats, Ints, Objects, dense_rows, entries
from pp_reserve.clearing.losses import Losses, find_losses
from pp_reserve.clearing.participants import Links, Loads, Units, read_links, read_loads, read_units
from pp_reserve.clearing.ports import FAILED, Ports
from pp_reserve.clearing.reserves import (
    DOWN,
    ReserveOffers,
    read_reserve_offers,
    read_shedding_prices,
    refuse_unpriced,
)
from pp_reserve.clearing.scenarios import Scenarios, read_scenarios
from pp_reserve.errors import Problems, invalid, warn
from pp_reserve.grid.factors import Factors
from pp_reserve.grid.network import Grid, read_grid
from pp_reserve.grid.topology import Outages, Topologies
from pp_reserve.tables.read import Rows, check_elements, check_format, read_table
from pp_reserve.tables.schema import TABLES

MAX_CELLS = 2_000_000_000  # scenarios × (units + loads)
_LIMITS_A_ROUND = 100


@dataclass(frozen=True)
class Schedule:
    """What is decided before the fact."""

    g: Floats
    reserve: Floats  # (2, units): up, down
    sent: Floats  # by each link


@dataclass(frozen=True)
class Market:
    """Methods take positions of scenarios, `ks`, and answer with a row for each."""

    grid: Grid
    topologies: Topologies  # one for each contingency
    units: Units
    loads: Loads
    links: Links
    ports: Ports
    reserve: ReserveOffers
    shed_price: Floats  # (2, loads): while it consumes, while it produces
    scenarios: Scenarios
    losses: Losses

    @property
    def n_constraints(self) -> int:
        """A state's duals are those of each island's balance, then of each branch's limit."""
        return self.grid.n_islands + self.grid.n_branches

    def base_ports(self, schedule: Schedule) -> Floats:
        return np.concatenate([schedule.g, -self.loads.demand, schedule.sent, np.ones(len(self.links))])

    def base_overloads(self, ports: Floats, known: Ints, tolerance: float) -> Ints:
        """The branches that these port values overload most in the base case, apart from those `known`."""
        limit, injection = self.grid.limit, self.ports.injection(ports[None])
        flow = np.abs(self.topologies.factors.state(injection, np.zeros((1, len(limit))))[1][0])
        loading = np.where(flow > limit + tolerance, flow / limit, 0)
        loading[known] = 0
        return np.argsort(-loading, kind="stable")[: min(np.count_nonzero(loading), _LIMITS_A_ROUND)]

    def schedule_costs(self, schedule: Schedule) -> Floats:
        """Each unit's offered cost of energy, of upward and of downward reserve."""
        return np.vstack([self.units.offers.cost(schedule.g), self.reserve.price * schedule.reserve])

    def status(self, ks: Ints) -> Objects:
        return dense_rows(self.losses.status, self.losses.status_row[ks])

    def dark(self, ks: Ints) -> Bools:
        """By node."""
        return dense_rows(self.losses.dark, self.losses.dark_row[ks]).view(bool)

    def demand(self, ks: Ints, status: Objects) -> Floats:
        """d + π."""
        situations, row = np.unique(self.scenarios.situation[ks], return_inverse=True)
        demand = (self.loads.demand + dense_rows(self.scenarios.change, situations))[row]
        demand[status[:, self.ports.loads] == FAILED] = 0
        return demand

    def outages(self, ks: Ints) -> Outages:
        return self.topologies.outages(self.scenarios.contingency[ks])

    def limits(self, ks: Ints, branches: Ints) -> Floats:
        """The limits of branches that have all their circuits. `branches` is one row, or one for each scenario."""
        normal, after_outage = self.grid.limit[branches], self.grid.outage_limit[branches]
        limits = self.scenarios.rating_factor[ks, None] * normal
        if not np.isnan(after_outage).all():
            limits = np.where(
                (self.scenarios.contingency[ks, None] > 0) & ~np.isnan(after_outage), after_outage, limits
            )
        return limits

    def all_limits(self, ks: Ints, out: Outages) -> tuple[Floats, Bools]:
        """Every branch's limit, lowered for lost circuits; and whether the branch carries power at all."""
        limits = self.limits(ks, np.arange(self.grid.n_branches))
        alive = np.ones(limits.shape, dtype=bool)
        if self.losses.dark.nnz:
            alive = ~self.dark(ks)[:, self.grid.from_node]
        k, branch, share = np.nonzero(out.used)[0], out.branch[out.used], out.share[out.used]
        limits[k, branch] *= np.where(share > 0, share, 1)
        alive[k, branch] &= share > 0
        return limits, alive

    def node_prices(self, ks: Ints, duals: csr_array, rows: Ints) -> tuple[Floats, Floats]:
        """ω by node, and the phase shifters' rent, in scenarios `ks` whose duals are these `rows` of `duals`."""
        n_islands = self.grid.n_islands
        k, constraint, value = entries(duals, rows)
        on_branch = constraint >= n_islands
        balance = np.zeros((len(ks), n_islands))
        balance[k[~on_branch], constraint[~on_branch]] = value[~on_branch]
        prices, rent = balance[:, self.grid.island], np.zeros(len(ks))
        if on_branch.any():
            congested, row = np.unique(k[on_branch], return_inverse=True)
            weights = np.zeros((len(congested), self.grid.n_branches))
            weights[row, constraint[on_branch] - n_islands] = value[on_branch]
            congestion, rent[congested] = self.topologies.weigh(self.outages(ks[congested]), weights)
            prices[congested] += congestion
        if self.losses.dark.nnz:
            prices[self.dark(ks)] = 0
        return prices, rent


def read_tables(net: pandapowerNet, problems: Problems, *, with_scenarios: bool = True) -> dict[str, Rows]:
    """All six tables, checked against the schema and against the net's elements."""
    if not isinstance(net, pandapowerNet):
        raise invalid("net", None, None, f"is a {type(net).__name__}. Give a pandapower network.")
    check_format(net)
    tables = {
        name: read_table(net if with_scenarios or name == "operating_reserve" else {}, name, problems)
        for name in TABLES
    }
    for rows in tables.values():
        if "et" in rows.columns:
            check_elements(net, rows, problems)
    return tables


def _check_offers(net: pandapowerNet, units: Units, problems: Problems) -> None:
    if not len(net.poly_cost) and not len(net.pwl_cost):
        message = "no unit has an energy offer. Add them with pp.create_poly_cost or pp.create_pwl_cost."
        problems.add("poly_cost", None, None, message)
    elif not units.has_offer.all():
        warn(f"These units have no cost row, so their energy is offered at 0: {units.names(~units.has_offer)}.")


def build_market(
    net: pandapowerNet, voll_eur_per_mw: float, curtailment_eur_per_mw: float, *, with_scenarios: bool = True
) -> Market:
    """Read and validate everything; raise one `InvalidMarket` with all that is wrong."""
    problems = Problems()
    tables = read_tables(net, problems, with_scenarios=with_scenarios)
    grid = read_grid(net, problems)
    if grid.n_branches and np.isinf(grid.limit).all() and np.isnan(grid.outage_limit).all():
        warn("No branch has a limit, so nothing can be congested. Set max_loading_percent to give them one.")
    units, loads = read_units(net, grid, problems), read_loads(net, grid, problems)
    _check_offers(net, units, problems)
    powers = np.abs(np.concatenate([units.g_min, units.g_max, loads.demand, tables["fluctuation"]["delta_p_mw"]]))
    links = read_links(net, grid, 10 * float(powers[np.isfinite(powers)].sum()) + 1, problems)
    participants = units, loads, links
    ports = Ports(grid, *participants)
    scenarios = read_scenarios(net, tables, grid, participants, ports, problems)
    if len(scenarios) * ports.size > MAX_CELLS:
        size = f"{len(scenarios):,} scenarios × {ports.size:,} units and loads"
        problems.add("scenario", None, None, f"{size} are more than the limit of {MAX_CELLS:,}. Use fewer scenarios.")
    reserve = read_reserve_offers(net, tables, units, scenarios, problems)
    defaults = {"voll_eur_per_mw": voll_eur_per_mw, "curtailment_eur_per_mw": curtailment_eur_per_mw}
    shed_price = read_shedding_prices(net, tables["shedding_offer"], loads, defaults, problems)
    problems.raise_if_any()

    topologies = Topologies(Factors(grid), scenarios.lost_branches)
    losses = find_losses(scenarios, topologies, participants, ports)
    if len(scenarios):
        needed = reserve.cap > 0
        needed[DOWN, losses.status.indices[losses.status.indices < len(units)]] = True
        refuse_unpriced(units, reserve, needed, problems)
        problems.raise_if_any()
    # What is still infinite is never paid. A huge finite price keeps 0 MW × price at 0.
    reserve = replace(reserve, redispatch=_finite(reserve.redispatch), own_prices=_finite(reserve.own_prices))
    return Market(grid, topologies, units, loads, links, ports, reserve, shed_price, scenarios, losses)


def _finite(prices: Floats) -> Floats:
    return np.clip(prices, -1e100, 1e100)
