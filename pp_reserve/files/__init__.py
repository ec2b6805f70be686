"""Workbooks, CSV files and grid files."""
