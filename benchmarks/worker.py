"""A process that runs one job at a time, with a chosen checkout of pp_reserve. So this imports none itself."""

import importlib
import logging
import multiprocessing
import os
import sys
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar

R = TypeVar("R")


class NoAnswer(Exception):
    """The job failed, ran out of time, or took its process with it."""


def hush() -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)


def _serve(pipe: Connection, checkout: Path) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # a solver's banner would break the tables
    sys.path.insert(0, str(checkout))
    importlib.import_module("pp_reserve")
    del sys.path[0]  # another checkout has a `benchmarks` and a `reference` too
    while True:
        try:
            job, arguments = pipe.recv()
        except (EOFError, KeyboardInterrupt):
            return
        hush()
        try:
            reply = job(*arguments), None
        except Exception as error:
            reply = None, f"{type(error).__name__}: {error}"
        pipe.send(reply)


class Worker:
    """Starts on first use, and again after a job that had to be ended. `prepare` is run on it at each start."""

    def __init__(self, checkout: Path, prepare: Callable[["Worker"], None] = lambda _: None) -> None:
        self.checkout, self._prepare = checkout, prepare
        self._process: multiprocessing.process.BaseProcess | None = None

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end, self.checkout), daemon=True)
        self._process.start()
        far_end.close()
        self._prepare(self)

    def restart(self) -> None:
        self.close()
        self._start()

    def run(self, job: Callable[..., R], *arguments: Any, timeout_s: float | None = None) -> R:
        if self._process is None:
            self._start()
        try:
            self._pipe.send((job, arguments))
            if not self._pipe.poll(timeout_s):
                self.close()
                raise NoAnswer(f"no answer in {timeout_s:.0f} s")
            answer, error = self._pipe.recv()
        except (EOFError, OSError):
            self.close()
            raise NoAnswer("its process died") from None
        if error:
            raise NoAnswer(error)
        return answer

    def close(self) -> None:
        if self._process is not None:
            self._pipe.close()  # which ends it, unless it is busy
            self._process.join(3)
            self._process.kill()
            self._process.join()
            self._process = None
