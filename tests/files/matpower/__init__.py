"""Small MATPOWER files, `expected.csv` with MATPOWER 8.1's answers to them, and cases made in the tests."""

from pathlib import Path

import numpy as np
from scipy.optimize import linprog

HERE = Path(__file__).parent
PLAIN = (HERE / "plain.m").read_text()


def triangle():
    """The tables of plain.m."""
    return {
        "baseMVA": 100.0,
        "bus": np.array([[i, 4 - i, 150 * (i == 3), 0, 0, 0, 1, 1, 0, 220, 1, 1.1, 0.9] for i in (1, 2, 3)]),
        "gen": np.array([[i, 0, 0, 100, -100, 1, 100, 1, 200, 0] + [0] * 11 for i in (1, 2)], dtype=float),
        "branch": np.array(
            [[i, j, 0, 0.1, 0, mw, 0, 0, 0, 0, 1, -360, 360] for i, j, mw in ((1, 2, 0), (1, 3, 80), (2, 3, 0))]
        ),
        "gencost": np.array([[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 30, 0]], dtype=float),
    }


def as_text(case, gap="\t", end=";\n"):
    parts = ["function mpc = grid\nmpc.version = '2';\n"]
    for name, values in case.items():
        rows = "".join(gap.join(map(repr, row)) + end for row in np.atleast_2d(values).tolist())
        parts.append(f"mpc.{name} = [\n{rows}];\n" if np.ndim(values) else f"mpc.{name} = {values};\n")
    return "".join(parts)


def random_case(seed):
    """Two meshed islands and an isolated bus, with taps, shifts, angle limits, open branches and units that are off."""
    rng = np.random.default_rng(seed)
    number = rng.permutation(60)[:11] + 1
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 0, 1, 1.1, 0.9], (11, 1))
    bus[:, 0], bus[:, 1], bus[:, 2] = number, rng.integers(1, 3, 11), rng.integers(-10, 60, 11)
    bus[:, 4], bus[:, 9] = rng.choice([0, 0, 2], 11), rng.choice([0, 110, 110, 220], 11)
    bus[[0, 6, 10], 1] = 3, rng.choice([1, 2, 3]), 4
    ends = [(i, (i + 1) % 6) for i in range(6)] + [(6 + i, 6 + (i + 1) % 4) for i in range(4)]
    ends += [(0, 3), (1, 4), (7, 9), (2, 10)]
    branch = np.zeros((len(ends), 13))
    for row, pair, k in zip(branch, ends, range(99), strict=False):
        shift, angle = rng.choice([0, 0, 0, -2, 1.5]), rng.choice([360, 0, 4])
        row[:6] = *number[rng.permutation(pair)], *rng.uniform([0, 0.05, 0], [0.05, 0.2, 0.5]), rng.choice([0, 45, 70])
        row[8:] = rng.choice([0, 0, 1, 0.93, 1.06]), shift, k < 10 or rng.random() < 0.6, *np.array([-1, 1]) * angle
        row[11:] *= shift == 0
    at = np.append(rng.integers(0, 11, 7), range(10))  # a dear unit at every live bus keeps it feasible
    gen = np.tile([0, 0, 0, 100, -100, 1, 100, 1, 300, 0.0] + [0] * 11, (len(at), 1))
    gen[:, 0], gen[:, 1], gen[:7, 7] = number[at], rng.integers(0, 30, len(at)), rng.random(7) < 0.6
    gen[0, 8:10], gen[7:, 9] = (0, -25), -100
    gencost = np.zeros((len(at), 10))
    for i, row in enumerate(gencost):
        price, constant = rng.uniform(5, 50), rng.uniform(0, 300)
        if i >= 7:
            row[:] = 1, 0, 0, 3, -100, constant + 100 * price, 0, constant, 300, constant + 300 * (60 + price)
        elif rng.random() < 0.5:
            row[:] = 1, 0, 0, 3, 10, constant, 40, constant + 30 * price, 90, constant + 90 * price
        else:
            row[:8] = 2, 0, 0, 4, 0, 0, price, constant
    return {"baseMVA": rng.choice([10.0, 100.0]), "bus": bus, "gen": gen, "branch": branch, "gencost": gencost}


def dc_opf(case):
    """MATPOWER's DC OPF for linear offers, written out in angles. Returns its cost."""
    bus, gen, branch, cost = (case[name] for name in ("bus", "gen", "branch", "gencost"))
    live = bus[:, 1] != 4
    at = (gen[:, :1] == bus[:, 0]) * live
    on = (gen[:, 7] > 0) & at.any(axis=1)
    across = 1.0 * (branch[:, :1] == bus[:, 0]) - (branch[:, 1:2] == bus[:, 0])
    closed = (branch[:, 10] != 0) & ~across[:, ~live].any(axis=1)
    b = closed * case["baseMVA"] / branch[:, 3] / np.where(branch[:, 8], branch[:, 8], 1)
    flow, offset = b[:, None] * across, -b * np.radians(branch[:, 9])
    angle, p, y = np.split(np.eye(len(bus) + 2 * len(gen)), [len(bus), len(bus) + len(gen)])
    rows = []
    for k in np.flatnonzero(closed):
        for sign in (1, -1):
            rows += [(sign * flow[k] @ angle, branch[k, 5] - sign * offset[k])] * bool(branch[k, 5])
            rows += [(sign * across[k] @ angle, np.radians(branch[k, 12]))] * bool(0 < branch[k, 12] < 360)
    for j in np.flatnonzero(on):
        n, values = int(cost[j, 3]), cost[j, 4:]
        if cost[j, 0] == 2:
            rows.append((values[n - 2] * p[j] - y[j], -values[n - 1]))
        else:
            mw, eur = values[: 2 * n].reshape(-1, 2).T
            rows += [(s * p[j] - y[j], s * mw[i] - eur[i]) for i, s in enumerate(np.diff(eur) / np.diff(mw))]
    balance, demand = (at.T @ p - across.T @ flow @ angle)[live], (bus[:, 2] + bus[:, 4] + across.T @ offset)[live]
    bounds = (
        [(None, None)] * len(bus) + list(gen[:, [9, 8]] * on[:, None]) + [(None, None) if x else (0, 0) for x in on]
    )
    solved = linprog(y.sum(axis=0), *map(np.array, zip(*rows, strict=True)), balance, demand, bounds)
    assert solved.success
    return solved.fun
