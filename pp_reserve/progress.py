"""The progress line of long runs."""

from __future__ import annotations

import sys
from typing import Any

from tqdm import tqdm

_DELAY_S = 2.0


def _has_audience() -> bool:
    """Whether someone watches: a terminal, or a notebook's kernel."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(getattr(sys.stderr, "isatty", bool)())


def progress_line(progress: bool | None, description: str, **options: Any) -> tqdm:
    """With None, the line appears after a few seconds if someone watches; with True, at once and anywhere."""
    shown = _has_audience() if progress is None else progress
    delay = 0 if progress else _DELAY_S
    return tqdm(desc=description, disable=not shown, delay=delay, leave=bool(progress), miniters=1, **options)
