"""What a new user waits for: a fresh process on a copy of the package, with nothing compiled yet."""

import compileall
import json
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandapower.networks as pn
from pandapower import pandapowerNet

import pp_reserve as ppr
from benchmarks.bench import HERE, Bench, header, line
from benchmarks.rows import named

_USER = """
import json, pickle, sys, time, warnings
marks = [time.perf_counter()]
import pp_reserve as ppr
warnings.simplefilter("ignore")
with open(sys.argv[1], "rb") as file:
    net = pickle.load(file)
marks.append(time.perf_counter())
result = ppr.run_market(net, progress=False)
marks.append(time.perf_counter())
breaches = len(ppr.check_result(net, result))
marks.append(time.perf_counter())
times = [after - before for before, after in zip(marks, marks[1:])]
print(json.dumps({"times": times, "cost": result.expected_cost, "breaches": breaches, "file": ppr.__file__}))
"""


def _readme_example() -> pandapowerNet:
    net = pn.case118()
    ppr.create_default_reserves(net)
    outages = ppr.create_n_minus_1(net, probability=0.0005, et=("line", "trafo", "gen"))
    ppr.create_fluctuations(net, "high", net.load.index, "load", delta_p_mw=0.03 * net.load.p_mw)
    ppr.combine_scenarios(net, outages, situations={"high": 0.1}, rating_factor=1.2)
    return net


def _install(folder: Path, *, read_only: bool) -> dict[str, str]:
    """Copy the package there, and give the environment to run it in.

    Permissions do not bind root, so each place that numba would cache in is also taken by a plain file.
    """
    package = shutil.copytree(HERE / "pp_reserve", folder / "pp_reserve", ignore=shutil.ignore_patterns("__pycache__"))
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment["PYTHONPATH"] = str(folder)
    if not read_only:
        compileall.compile_dir(package, quiet=1)  # as pip does
        return environment
    for marker in [folder / "home", *(file.parent / "__pycache__" for file in package.rglob("__init__.py"))]:
        marker.touch()
    for path in [package, *package.rglob("*")]:
        path.chmod(path.stat().st_mode & ~0o222)
    if matplotlib := sys.modules.get("matplotlib"):  # pandapower imports it, and its list of fonts is not our wait
        environment["MPLCONFIGDIR"] = matplotlib.get_cachedir()
    return environment | {"HOME": str(folder / "home"), "XDG_CACHE_HOME": str(folder / "home" / "cache")}


def _wait(bench: Bench, name: str, state: str, folder: Path, environment: dict[str, str]) -> float | None:
    """Print one run's row, and give its cost."""
    command = [sys.executable, "-c", _USER, "net.pickle"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    if not bench.require(done.returncode == 0, f"{name}, {state}: {done.stderr.strip()[-300:]}"):
        line(name, state, "failed", "", "")
        return None
    told = json.loads(done.stdout.splitlines()[-1])
    bench.require(Path(told["file"]).resolve().is_relative_to(folder), f"{name}, {state}: the copy was not used")
    bench.require(not told["breaches"], f"{name}, {state}: check_result found {told['breaches']} breaches")
    line(name, state, *(f"{seconds:.2f} s" for seconds in told["times"]))
    return told["cost"]


def wait_for(bench: Bench, name: str, net: pandapowerNet) -> None:
    costs = set()
    for read_only, states in ((False, ("empty cache", "the next process")), (True, ("read-only, no cache",))):
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary).resolve()
            environment = _install(folder, read_only=read_only)
            (folder / "net.pickle").write_bytes(pickle.dumps(net))
            costs |= {_wait(bench, name, state, folder, environment) for state in states}
            bench.require(not (read_only and any(folder.rglob("*.nbi"))), f"{name}: the read-only copy found a cache")
    bench.require(len(costs - {None}) <= 1, f"{name}: the cost depends on what is compiled: {costs}")


def first(bench: Bench) -> None:
    header("A new user's first market", "Market", "Install", "Import", "Clearing", "`check_result`")
    wait_for(bench, "The two-bus case", ppr.two_bus_case())
    wait_for(bench, "The 118-bus study", ppr.ieee118_case())
    wait_for(bench, "case118, N-1 with a swing", _readme_example())
    wait_for(bench, named("H").title, named("H").net)
