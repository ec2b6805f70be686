"""Independent jobs on local processes, on any backend of joblib, or on a Dask cluster."""

from __future__ import annotations

import os
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import joblib

from pp_reserve.errors import MarketWarning, invalid, warn
from pp_reserve.progress import progress_line

Work = Callable[[Any, int | None], Any]  # takes a value, and the threads that it may use

_IMPORT = uuid.uuid4().hex


@dataclass(frozen=True)
class Job:
    """What the function returned, or what it raised."""

    value: Any
    error: str | None


def _process() -> tuple[str, int]:
    """A fork has another id; a process on another machine may have the same, but is another import."""
    return _IMPORT, os.getpid()


@contextmanager
def _gathered_warnings(told: list[str]) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MarketWarning)
        yield
    told += [str(warning.message) for warning in caught if warning.category is MarketWarning]


def _attempt(work: Work, threads: int | None, caller: tuple[str, int], value: Any) -> tuple[Job, list[str]]:
    """Also returns the warnings that a worker could not show. Threads share the caller's, who gathers them."""
    told: list[str] = []
    with nullcontext() if caller == _process() else _gathered_warnings(told):
        try:
            job = Job(work(value, threads), None)
        except Exception as error:  # whatever the user's functions raise belongs to this job alone
            job = Job(None, f"{type(error).__name__}: {error}")
    return job, told


@contextmanager
def _backend(cluster: Any) -> Iterator[None]:
    with ExitStack() as stack:
        if cluster is not None:
            try:
                from distributed import Client
            except ImportError as error:
                raise ImportError("A cluster needs Dask: install pp_reserve with its extra 'dask'.") from error
            client = (
                cluster if isinstance(cluster, Client) else stack.enter_context(Client(cluster, set_as_default=False))
            )
            stack.enter_context(joblib.parallel_config(backend="dask", client=client))
        yield


def _in_order(call: Callable[[Any], Any], values: Sequence[Any], n_jobs: int | None, workers: int) -> Iterator[Any]:
    """The results as they come. A backend that gives them only at the end gets the values in batches."""
    try:
        parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator", max_nbytes=None)
    except ValueError:
        # Such a backend may know only plain pickle, which refuses lambdas and local functions.
        portable = joblib.wrap_non_picklable_objects
        size = 4 * workers
        with joblib.Parallel(n_jobs=n_jobs, max_nbytes=None) as parallel:
            for start in range(0, len(values), size):
                batch = [portable(partial(call, value), keep_wrapper=False) for value in values[start : start + size]]
                yield from parallel((job, (), {}) for job in batch)
    else:
        yield from parallel(joblib.delayed(call)(value) for value in values)


def map_jobs(
    work: Work,
    values: Sequence[Any],
    *,
    n_jobs: int | None,
    cluster: Any,
    progress: bool | None,
    description: str,
    unit: str,
    done: Callable[[int, Job], None] | None = None,
) -> list[Job]:
    """`work(value, threads)` for each value, with the cores shared among the workers. Each warning is given once.

    `done(position, job)` is called in this process, as each comes in.
    Bind a net into `work` with `functools.partial`: as a value, it would reach some versions of Dask as a plain dict.
    """
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        message = f"{n_jobs!r} is no number of processes. Give 1 or more, or -1 for all cores."
        raise invalid("arguments", None, "n_jobs", message)
    jobs, told = list[Job](), list[str]()
    with _backend(cluster), progress_line(progress, description, total=len(values), unit=unit) as line:
        workers = max(min(joblib.effective_n_jobs(n_jobs), len(values)), 1)
        threads = 1 if cluster is not None else None if workers == 1 else max(joblib.cpu_count() // workers, 1)
        with _gathered_warnings(told):
            for job, messages in _in_order(partial(_attempt, work, threads, _process()), values, n_jobs, workers):
                if done is not None:
                    done(len(jobs), job)
                jobs.append(job)
                told += messages
                line.update()
    for message in dict.fromkeys(told):
        warn(message)
    return jobs
