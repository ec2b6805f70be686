"""One net is read several times here, and would warn each time."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from pp_reserve.errors import MarketWarning, warn


@contextmanager
def warning_once() -> Iterator[None]:
    """Hold back the warnings, and then give each once."""
    heard: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always", MarketWarning)
            yield
    finally:
        for text, one in {str(one.message): one for one in heard}.items():
            if one.category is MarketWarning:
                warn(text)
            else:
                warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
