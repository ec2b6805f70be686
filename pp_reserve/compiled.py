"""Hot loops, written once as plain Python and compiled by numba only when a market is large enough to repay it.

Both ways do the same arithmetic in the same order, so a result never shows which one ran. Compiled code is kept on
disk where that is allowed. It allocates nothing and holds no lock, so threads can run it side by side.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

import numba
import numpy as np
from numba.extending import overload, register_jitable

from pp_reserve.arrays import Floats

P, R = ParamSpec("P"), TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_STEP_S = 3e-7  # about what Python takes for a step of an inner loop
_PATIENCE_S = {"compile": 8.0, "load": 0.1}  # how long loops may run as Python before the other way is quicker
_spent_s = [0.0]  # as Python, in this process


def expect(steps: float) -> None:
    """Tell of work that is to come in many calls, so that none of them runs as Python if the whole is too much."""
    if steps * _STEP_S > _PATIENCE_S["compile"]:
        _spent_s[0] = np.inf


def inner(function: F) -> F:
    """A function that kernels may call."""
    jitable: F = register_jitable(**_OPTIONS)(function)
    return jitable


def _compiled_as(loop: F) -> Callable[[F], F]:
    """Python runs the decorated array expression, and kernels run `loop`."""

    def register(function: F) -> F:
        overload(function, jit_options={**_OPTIONS, "forceinline": True}, strict=False)(lambda *_: loop)
        return function

    return register


class Kernel(Generic[P, R]):
    """A loop that Python calls: `kernel.for_steps(n)(...)`, where n is roughly the number of its innermost steps."""

    def __init__(self, function: Callable[P, R]) -> None:
        self._function = function
        try:
            self._compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
        except RuntimeError:  # there is no folder that may be written
            self._compiled = numba.njit(nogil=True, **_OPTIONS)(function)

    @cached_property
    def _is_on_disk(self) -> bool:
        folder, source = getattr(self._compiled, "stats", None), Path(self._function.__code__.co_filename)
        if folder is None or folder.cache_path is None or not source.exists():
            return False
        kept = Path(folder.cache_path).glob(f"{source.stem}.{self._function.__name__}-*.nbi")
        return any(file.stat().st_mtime >= source.stat().st_mtime for file in kept)

    def _as_python(self, *arguments: P.args, **keywords: P.kwargs) -> R:
        start = time.thread_time()
        with np.errstate(all="ignore"):
            answer = self._function(*arguments, **keywords)
        _spent_s[0] += time.thread_time() - start
        return answer

    def for_steps(self, steps: float) -> Callable[P, R]:
        expect(steps)
        if _spent_s[0] + steps * _STEP_S < _PATIENCE_S["load" if self._is_on_disk else "compile"]:
            return self._as_python
        compiled: Callable[P, R] = self._compiled
        return compiled


def _add_scaled(target: Floats, factor: float, source: Floats, count: int) -> None:
    for i in range(count):
        target[i] += factor * source[i]


@_compiled_as(_add_scaled)
def add_scaled(target: Floats, factor: float, source: Floats, count: int) -> None:
    target[:count] += factor * source[:count]


def _set_scaled(target: Floats, factor: float, source: Floats, count: int) -> None:
    for i in range(count):
        target[i] = factor * source[i]


@_compiled_as(_set_scaled)
def set_scaled(target: Floats, factor: float, source: Floats, count: int) -> None:
    target[:count] = factor * source[:count]


def _set_zero(target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = 0


@_compiled_as(_set_zero)
def set_zero(target: Floats, count: int) -> None:
    target[:count] = 0


def _count_beyond(values: Floats, bound: float, count: int) -> int:
    found = 0
    for i in range(count):
        found += abs(values[i]) > bound
    return found


@_compiled_as(_count_beyond)
def count_beyond(values: Floats, bound: float, count: int) -> int:
    return int(np.count_nonzero(np.abs(values[:count]) > bound))
