"""The full list with the penalty, on every typical PGLib case of up to 5,000 buses."""

import statistics

from benchmarks import measure, workloads
from benchmarks.bench import Bench, answer, header, line, ratio, seconds, shown
from benchmarks.measure import Call, Measured
from benchmarks.rows import PENALTY
from benchmarks.tables import checking

MOST_BUSES, MOST_T = 5000, 3


def _verify(bench: Bench, case: str, mine: Measured, other: Measured | None) -> None:
    """The other checkout is strict. So we never cost more, and cost the same unless we overload a branch."""
    if mine.outcome != "infeasible":
        bench.sound(case, mine)
    if other is None or {mine.outcome, other.outcome} - {"cleared", "infeasible"}:
        return
    if other.outcome == "infeasible":
        bench.require(mine.outcome == "infeasible" or mine.overload_mw > 0, f"{case}: infeasible in the other checkout")
    elif mine.overload_mw > 0:
        bench.require(mine.cost <= other.cost + 1e-7 * abs(other.cost), f"{case}: costs more than the strict market")
    else:
        bench.agree(case, mine.cost, other.cost)


def _summary(bench: Bench, done: dict[str, Measured], others: dict[str, Measured]) -> None:
    counts = (sum(mine.outcome == outcome for mine in done.values()) for outcome in ("cleared", "infeasible"))
    print("\nOf {} cases, {} clear and {} are explained as infeasible.".format(len(done), *counts))
    if timed := {case: mine for case, mine in done.items() if mine.outcome != "failed"}:
        median = statistics.median(mine.seconds for mine in timed.values())
        slowest = sorted(timed, key=lambda case: -timed[case].seconds)[:5]
        listed = ", ".join(f"{case} ({bench.in_t(timed[case])})" for case in slowest)
        print(f"The median is {median:.2f} s, or {median / bench.t:.3f} T. The slowest are {listed}.")
    both = [case for case, other in others.items() if other.outcome == done[case].outcome == "cleared"]
    if others:
        kinds = ("cleared", "infeasible", "stopped", "failed")
        counts = (sum(other.outcome == outcome for other in others.values()) for outcome in kinds)
        told = "The other checkout, strict, clears {}, finds {} infeasible, is stopped on {} and fails on {}."
        print(told.format(*counts))
    if ratios := sorted(others[case].seconds / done[case].seconds for case in both):
        spread = f"{statistics.median(ratios):.1f}× as fast at the median ({ratios[0]:.1f}× to {ratios[-1]:.1f}×)"
        print(f"On the {len(both)} that both clear, we are {spread}.")


def pglib(bench: Bench, cases: list[str], other_limit_t: float, other_buses: int) -> None:
    cases = cases or [case for case in workloads.typical_cases() if workloads.buses_of(case) <= MOST_BUSES]
    titles = "Scenarios", "Expected cost", "Overloads", "Time", "In T", "Must", "Peak memory", "`check_result`"
    beside = ("The other checkout, strict", "Ratio") if bench.other else ()
    header("PGLib, with the full list and the penalty", "Case", *titles, *beside)
    done, others = {}, {}
    for case in cases:
        try:
            net, cells = workloads.full_list(case), [""] * len(beside)
        except Exception as error:  # one grid that cannot be read must not cost the others their rows
            done[case] = Measured("failed", f"{type(error).__name__}: {error}")
            bench.sound(case, done[case])
            line(case, "", answer(done[case]))
            continue
        call = Call(net, PENALTY | {"time_limit_s": MOST_T * bench.t}, repeat_s=0.4)
        done[case] = mine = bench.run(bench.ours, measure.clearing, call)
        if bench.other and workloads.buses_of(case) <= other_buses:
            call = Call(net, {"time_limit_s": other_limit_t * bench.t}, repeat_s=0.4, check=False)
            others[case] = other = bench.run(bench.other, measure.clearing, call)
            outcome = "" if other.outcome == "cleared" else other.outcome
            cells = [", ".join(filter(None, [seconds(other), outcome])), ratio(mine, other)]
        _verify(bench, case, mine, others.get(case))
        figures = f"{len(net.scenario):,}", answer(mine), shown(mine.overload_mw or None, ",.1f", " MW")
        times = seconds(mine), bench.in_t(mine), bench.must(case, mine, MOST_T)
        line(case, *figures, *times, shown(mine.peak_mb, ".0f", " MB"), checking(mine), *cells)
    _summary(bench, done, others)
