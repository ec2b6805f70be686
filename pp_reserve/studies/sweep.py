"""One market for each of some values, side by side."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import joblib
import pandas as pd
from pandapower import pandapowerNet

from pp_reserve.errors import MarketWarning, invalid, warn
from pp_reserve.grid.host import snapshot
from pp_reserve.progress import progress_line
from pp_reserve.result.period import MarketResult
from pp_reserve.run import run_market

Change = Callable[[pandapowerNet, Any], Any]
Measure = Callable[[MarketResult], Mapping[str, Any]]


def _headline(result: MarketResult) -> dict[str, float]:
    return {
        "expected_cost": result.expected_cost,
        **{f"{name}_cost": value for name, value in result.cost.items()},
        "reserve_up_mw": result.unit["reserve_up_mw"].sum(),
        "reserve_down_mw": result.unit["reserve_down_mw"].sum(),
        "expected_unserved_mwh": result.scenarios["probability"] @ result.scenarios["shed_mw"],
        "congestion_rent": result.ledger["congestion_rent"].sum(),
    }


def _point(
    net: pandapowerNet,
    change: Change,
    measure: Measure | None,
    run: Callable[..., MarketResult],
    options: dict[str, Any],
    value: Any,
) -> tuple[dict[str, Any], list[str]]:
    """The point's row, and its warnings, which a worker could not show."""
    row: dict[str, Any] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MarketWarning)
        try:
            mine = copy.deepcopy(net)
            changed = change(mine, value)
            result = run(changed if isinstance(changed, pandapowerNet) else mine, **options)
            row.update(_headline(result))
            row.update({} if measure is None else measure(result))
        except Exception as error:  # whatever the user's functions raise belongs to this point alone
            row["error"] = f"{type(error).__name__}: {error}"
    return row, [str(warning.message) for warning in caught if warning.category is MarketWarning]


@contextmanager
def _backend(cluster: Any) -> Iterator[None]:
    with ExitStack() as stack:
        if cluster is not None:
            try:
                from distributed import Client
            except ImportError as error:
                raise ImportError(
                    "A sweep on a cluster needs Dask: install pp_reserve with its extra 'dask'."
                ) from error
            client = (
                cluster if isinstance(cluster, Client) else stack.enter_context(Client(cluster, set_as_default=False))
            )
            stack.enter_context(joblib.parallel_config(backend="dask", client=client))
        yield


def sweep(
    net: pandapowerNet,
    change: Change,
    values: Iterable[Any],
    measure: Measure | None = None,
    *,
    run: Callable[..., MarketResult] = run_market,
    n_jobs: int = -1,
    cluster: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """For each value: `change(copy_of_net, value)`, then `run(copy_of_net, **options)`. Returns a row for each.

    The columns are `value`, the headline figures, those of the dict that `measure(result)` returns, and `error`,
    which is None unless the point failed. Points run on `n_jobs` local processes (all cores with -1, none with 1),
    or on `cluster`: a Dask client, cluster or scheduler address. The net is not changed.
    """
    if not isinstance(net, pandapowerNet) or not callable(change):
        raise invalid("arguments", None, None, "sweep takes a pandapower network, a function (net, value), and values.")
    values, base = list(values), snapshot(net)
    if run is run_market:
        options["progress"] = False
    rows, told = [], {}
    with _backend(cluster), progress_line(progress, "Sweep", total=len(values), unit="point") as line:
        parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator", max_nbytes=None)
        # Passed as an argument, the net would reach some versions of Dask as a plain dict.
        point = partial(_point, base, change, measure, run, options)
        points = parallel(joblib.delayed(point)(value) for value in values)
        for row, messages in points:
            rows.append(row)
            told.update(dict.fromkeys(messages))
            line.update()
    for message in told:
        warn(message)
    errors = pd.Series([row.pop("error", None) for row in rows], dtype=object)
    if len(failed := errors.dropna()):
        warn(f"{len(failed)} of {len(values)} points failed; see the column 'error'. The first: {failed.iloc[0]}")
    frame = pd.DataFrame(
        rows, index=errors.index, columns=list(dict.fromkeys(["expected_cost", *(c for row in rows for c in row)]))
    )
    frame.insert(0, "value", pd.Series(values, dtype=object).infer_objects(), allow_duplicates=True)
    return frame.assign(error=errors)
