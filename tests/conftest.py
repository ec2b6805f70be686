import copy
import logging
import os
from functools import cache

import pytest
from pandapower.networks import power_system_test_cases

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the worker processes, which fill the cores already
logging.getLogger("pandapower").setLevel(logging.ERROR)

_parsed = cache(power_system_test_cases.from_json)


@pytest.fixture(autouse=True)
def parse_each_bundled_case_once(monkeypatch):
    """Parsing one takes longer than most tests."""
    monkeypatch.setattr(power_system_test_cases, "from_json", lambda *a, **k: copy.deepcopy(_parsed(*a, **k)))
