"""The model written out whole, as the yardstick of tests and benchmarks. It imports nothing of pp_reserve."""
