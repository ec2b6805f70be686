"""Prices, the ledger, the result and its independent check."""
