"""MATPOWER cases and change tables, read to mean what they mean to `rundcopf`."""
