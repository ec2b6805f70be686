"""Solves the model by decomposition. It works on arrays only."""
