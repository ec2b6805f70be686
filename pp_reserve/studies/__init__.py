"""Studies built on the market: the traditional market, comparisons, sweeps and example cases."""
