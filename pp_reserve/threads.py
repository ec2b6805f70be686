"""Work on several cores. It is shared out in pieces whose results do not depend on who does them, or when."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from numbers import Integral
from typing import TypeVar

import joblib

from pp_reserve.errors import invalid

T = TypeVar("T")
R = TypeVar("R")
_inside = threading.local()


@cache
def _cores() -> int:
    return int(joblib.cpu_count())


def thread_count(threads: int | None) -> int:
    """The cores to use: all that this process may have, if None."""
    if threads is None:
        return _cores()
    if isinstance(threads, bool) or not isinstance(threads, Integral) or threads < 1:
        raise invalid("arguments", None, "threads", f"{threads!r} will not do. Give 1 or more, or None for all cores.")
    return int(threads)


def free_threads(threads: int | None) -> int:
    """As many, but 1 within a piece: its work is not shared out again."""
    return 1 if getattr(_inside, "worker", False) else thread_count(threads)


def _mark_worker() -> None:
    _inside.worker = True


def in_threads(function: Callable[[T], R], pieces: Iterable[T], threads: int | None) -> list[R]:
    """The results in order."""
    pieces = list(pieces)
    count = min(free_threads(threads), len(pieces))
    if count < 2:
        return [function(piece) for piece in pieces]
    pool = ThreadPoolExecutor(count, "pp_reserve", _mark_worker)
    try:
        return list(pool.map(function, pieces))
    finally:
        pool.shutdown(cancel_futures=True)
