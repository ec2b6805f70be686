"""Time pp_reserve against the written-out LP and its peers, check the costs, and print Markdown tables."""

import argparse
import sys
from functools import cache

import pandapower.networks as pn

from benchmarks import workloads
from benchmarks.measure import Measured, evaluation, hush, measure, ours, pypsa_preventive, rundcopp, written_out

# The grid, the number of outages, the cost that an earlier solver found, and whether the written-out LP finishes.
WORKLOADS = {
    "A": ("case118_ieee", None, 96891.378084, True),
    "B": ("case300_ieee", 20, 523607.745989, True),
    "C": ("case1354_pegase", 20, 1229634.271268, True),
    "D": ("case300_ieee", None, 530875.4275, False),
    "E": ("case1354_pegase", 200, 1233032.9104, False),
    "F": ("case1354_pegase", None, None, False),
    "G": ("case9241_pegase", 20, None, False),
}
failures: list[str] = []


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def verify(name: str, mine: Measured, *costs: float | None, tolerance: float = 1e-7) -> None:
    if mine.breaches:
        failures.append(f"{name}: check_result found {mine.breaches} breaches")
    for cost in costs:
        if cost is not None and not abs(mine.cost - cost) <= tolerance * abs(cost):
            failures.append(f"{name}: the cost is {mine.cost:.6f}, not {cost:.6f}")


@cache
def baseline(name: str) -> Measured:
    return measure(written_out, workloads.workload(*WORKLOADS[name][:2]))


def full_lists(names: list[str]) -> None:
    titles = "", "Grid", "Scenarios", "Expected cost", "pp_reserve", "Written-out LP", "Ratio"
    header(*titles, "Peak memory", "Of the written-out LP", "Rounds", "`check_result`")
    for name in names:
        case, n, cost, finishes = WORKLOADS[name]
        net = workloads.workload(case, n)
        mine, other = measure(ours, net), baseline(name if finishes else "A")
        verify(name, mine, cost, other.cost if finishes else None)
        ratio = f"{other.seconds / mine.seconds:.0f}× faster" if finishes else f"{mine.seconds / other.seconds:.3f} T"
        seconds, memory = (f"{other.seconds:.1f} s", f"{other.peak_mb:.0f} MB") if finishes else ("", "")
        figures = f"{len(net.scenario):,}", f"{mine.cost:.6f}", f"{mine.seconds:.2f} s", seconds, ratio
        row(name, case, *figures, f"{mine.peak_mb:.0f} MB", memory, mine.rounds, f"{mine.check_seconds:.2f} s")


def peers() -> None:
    header("Problem", "Peer", "Cost", "pp_reserve", "Peer's time", "Ratio")
    problems = [(f"{case}, no scenario", getattr(pn, case)(), rundcopp) for case in ("case118", "case300", "GBnetwork")]
    for name, net, peer in [*problems, ("case118_ieee, preventive N-1", workloads.preventive(), pypsa_preventive)]:
        mine, other = measure(ours, net), measure(peer, net)
        verify(name, mine, other.cost, tolerance=1e-6 if peer is rundcopp else 1e-7)
        times = f"{mine.seconds:.3f} s", f"{other.seconds:.3f} s", f"{other.seconds / mine.seconds:.1f}× faster"
        row(name, "`pp.rundcopp`" if peer is rundcopp else "PyPSA", f"{mine.cost:.6f}", *times)


def variations() -> None:
    header("Variation", "Time", "Against", "Its time", "Ratio")

    def compare(name: str, mine: Measured, against: str, other: Measured, ratio: str) -> None:
        verify(name, mine)
        verify(against, other)
        row(name, f"{mine.seconds:.2f} s", against, f"{other.seconds:.2f} s", ratio)

    net = workloads.every_outage()
    mine, other = measure(ours, net), measure(written_out, net)
    verify("every outage", mine, other.cost)
    name = f"A with radial branches and all units ({len(net.scenario)} scenarios)"
    compare(name, mine, "its written-out LP", other, f"{other.seconds / mine.seconds:.0f}× faster")

    mine, other = (measure(ours, workloads.curved(quadratic=quadratic)) for quadratic in (True, False))
    compare(
        "A on case118 with quadratic offers",
        mine,
        "linear offers",
        other,
        f"{mine.seconds / other.seconds:.1f}× the time",
    )

    mine, other = (measure(ours, workloads.workload("case118_ieee", 20, count)) for count in (200, 20))
    memory = f"{mine.arrays_mb / other.arrays_mb:.1f}× the allocated memory ({mine.arrays_mb:.0f} MB)"
    compare(
        "20 outages × 200 situations",
        mine,
        "× 20 situations",
        other,
        f"{mine.seconds / other.seconds:.1f}× the time, {memory}",
    )

    mine, other = measure(evaluation, workloads.workload("case118_ieee")), baseline("A")
    name = "Sampling and evaluating 10,000 scenarios on A's grid"
    compare(name, mine, "A's written-out LP", other, f"{mine.seconds / other.seconds:.3f} T")


def main() -> int:
    everything = [*WORKLOADS, "peers", "variations"]
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(everything)} (default: all)")
    parts = parser.parse_args().parts or everything
    if unknown := [part for part in parts if part not in everything]:
        parser.error(f"there is no part {unknown[0]!r}")
    hush()
    print("T is the written-out LP's time on workload A.")
    if names := [part for part in parts if part in WORKLOADS]:
        full_lists(names)
    for part in (peers, variations):
        if part.__name__ in parts:
            part()
    print("\n" + ("\n".join(failures) or "All costs agree, and check_result found no breach."))
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
