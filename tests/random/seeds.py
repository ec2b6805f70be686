"""How many random cases are tried. `PP_RESERVE_SEEDS=all` tries the full counts, and `=200:300` those seeds."""

import os


def seeds(usual, full):
    asked = os.environ.get("PP_RESERVE_SEEDS")
    if not asked:
        return range(usual)
    return range(full) if asked == "all" else range(*map(int, asked.split(":")))
