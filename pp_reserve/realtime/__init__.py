"""Meeting what really happened: rolling runs, the second settlement, and backtests."""
