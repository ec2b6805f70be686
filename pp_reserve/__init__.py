"""Clear, price and settle energy and reserve against scenarios on a pandapower network."""

from importlib.metadata import version

from pp_reserve.clearing.defaults import create_default_reserves, create_n_minus_1
from pp_reserve.errors import InvalidMarket, MarketInfeasible, MarketWarning, SolverStopped
from pp_reserve.tables.combine import combine_scenarios
from pp_reserve.tables.create import (
    create_fluctuation,
    create_fluctuations,
    create_operating_reserve,
    create_operating_reserves,
    create_outage,
    create_outages,
    create_redispatch_price,
    create_redispatch_prices,
    create_scenario,
    create_scenarios,
    create_shedding_offer,
    create_shedding_offers,
)

__version__ = version("pp_reserve")

__all__ = [
    "InvalidMarket",
    "MarketInfeasible",
    "MarketWarning",
    "SolverStopped",
    "combine_scenarios",
    "create_fluctuation",
    "create_fluctuations",
    "create_operating_reserve",
    "create_operating_reserves",
    "create_outage",
    "create_outages",
    "create_redispatch_price",
    "create_redispatch_prices",
    "create_scenario",
    "create_scenarios",
    "create_shedding_offer",
    "create_shedding_offers",
]
