"""The tables that set pp_reserve against its peers, the written-out LP, and variations of a workload."""

from collections.abc import Callable

import pandapower.networks as pn

from benchmarks import measure, workloads
from benchmarks import peers as contenders
from benchmarks.bench import Bench, answer, header, line, ratio, seconds, shown
from benchmarks.measure import Call, Measured
from benchmarks.rows import GAP, PAIRED, PENALTY, RTS, Row, named


def _both(bench: Bench, name: str, call: Call, peer: Callable[[Call], Measured]) -> tuple[Measured, Measured]:
    mine, other = bench.run(bench.ours, measure.clearing, call), bench.run(bench.peers, peer, call)
    if bench.sound(name, mine) & bench.sound(f"{name}, by the peer", other):
        if "commitment" in call.net:
            overlap = max(mine.lower, other.lower) <= min(mine.cost, other.cost) * (1 + 1e-7)
            bench.require(overlap, f"{name}: our bounds and the peer's do not overlap")
        else:
            bench.agree(name, mine.cost, other.cost, 1e-6 if peer is contenders.rundcopp else 1e-7)
    return mine, other


def _cost(measured: Measured) -> str:
    return f"{measured.cost:,.0f}, gap {measured.gap:.2%}" if measured.gap > 1e-7 else answer(measured)


def peers(bench: Bench) -> None:
    header("Peers", "Problem", "Peer", "Our cost", "Its cost", "pp_reserve", "Peer's time", "Of it in HiGHS", "Ratio")

    def compare(name: str, call: Call, peer: Callable[[Call], Measured]) -> None:
        mine, other = _both(bench, name, call, peer)
        if peer is contenders.pypsa_day:
            bench.require(mine.seconds < other.seconds, f"{name}: no faster than PyPSA")
        label = "`pp.rundcopp`" if peer is contenders.rundcopp else "PyPSA"
        times = seconds(mine), seconds(other), shown(other.solver_seconds, ".2f", " s")
        line(name, label, _cost(mine), _cost(other), *times, ratio(mine, other))

    for case in ("case118", "case300", "GBnetwork"):
        compare(f"{case}, no scenario", Call(getattr(pn, case)(), PAIRED), contenders.rundcopp)
    compare("case118_ieee, preventive N-1", Call(workloads.preventive(), PAIRED, 6), contenders.pypsa_preventive)
    date, options = "2020-07-15", RTS | {"gap": GAP, "time_limit_s": 3 * bench.t}
    for name, call in (
        ("case118_ieee, a day with ramps and stores", Call(workloads.stored_day(), PAIRED, 3)),
        (f"RTS-GMLC, {date}, no commitment", Call(workloads.rts_energy(date, committed=False), options, 3)),
        (f"RTS-GMLC, {date}, commitment to {GAP:.1%}", Call(workloads.rts_energy(date), options, 3)),
    ):
        compare(name, call, contenders.pypsa_day)


def written(bench: Bench) -> None:
    titles = "Scenarios", "pp_reserve", "Written-out LP", "Ratio", "Peak memory", "Of the written-out LP"
    header("Against the written-out LP", "", "Workload", *titles)
    every = Row("", "A with its radial branches and all units", workloads.every_outage, PAIRED)
    for row in (*map(named, "ABC"), every):
        mine, call = bench.cleared(row), Call(row.net, PAIRED)
        other = bench.written_a if row.name == "A" else bench.run(bench.peers, contenders.written_out, call)
        bench.agree(row.title, mine.cost, other.cost)
        times = seconds(mine), seconds(other), ratio(mine, other)
        memory = (shown(measured.peak_mb, ".0f", " MB") for measured in (mine, other))
        line(row.name, row.title, f"{len(row.net.scenario):,}", *times, *memory)


def variations(bench: Bench) -> None:
    header("Variations", "Variation", "Time", "Against", "Its time", "Ratio")

    def ours(name: str, call: Call, job: Callable[[Call], Measured] = measure.clearing) -> Measured:
        measured = bench.run(bench.ours, job, call)
        bench.sound(name, measured)
        return measured

    def compare(name: str, call: Call, against: str, other_call: Call) -> None:
        mine, other = ours(name, call), ours(against, other_call)
        memory = shown(mine.arrays_mb / other.arrays_mb, ".1f", f"× the allocated memory ({mine.arrays_mb:.0f} MB)")
        ratios = filter(None, [f"{mine.seconds / other.seconds:.1f}× the time", memory])
        line(name, seconds(mine), against, seconds(other), ", ".join(ratios))

    every = workloads.every_outage()
    name = f"A with its radial branches and all units ({len(every.scenario)} scenarios)"
    compare(name, Call(every, PAIRED), "A", Call(named("A").net, PAIRED))
    curved, straight = (Call(workloads.curved(quadratic=quadratic), PAIRED) for quadratic in (True, False))
    compare("A on case118 with quadratic offers", curved, "linear offers", straight)
    days = (workloads.day("case500_goc", 20, 24, quadratic=quadratic) for quadratic in (True, False))
    curved, straight = (Call(day, PAIRED | PENALTY) for day in days)
    compare("case500_goc, 20, day of 24, with quadratic offers", curved, "linear offers", straight)
    many, few = (Call(workloads.workload("case118_ieee", 20, count), PAIRED, trace=True) for count in (200, 20))
    compare("20 outages × 200 situations", many, "× 20 situations", few)
    name = "Sampling and evaluating 10,000 scenarios on A's grid"
    mine = ours(name, Call(named("A").net, PAIRED), measure.evaluation)
    line(name, seconds(mine), "T", f"{bench.t:.1f} s", bench.in_t(mine))
