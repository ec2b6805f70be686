"""Sparse × dense products, where a large check spends its time. A small one uses SciPy's, and waits for no compiler."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.sparse import csr_array

from pp_reserve.arrays import Floats, Ints


def _product(indptr: Ints, indices: Ints, data: Floats, x: Floats, keep: float, out: Floats) -> None:
    row = np.empty(x.shape[1])
    for i in range(len(out)):
        for s in range(len(row)):
            row[s] = keep * out[i, s] if keep else 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            weight, j = data[entry], indices[entry]
            for s in range(len(row)):
                row[s] += weight * x[j, s]
        for s in range(len(row)):
            out[i, s] = row[s]


@cache
def _compiled() -> Callable[..., None]:
    from numba import njit

    signature = "void(i4[::1], i4[::1], f8[::1], f8[:, ::1], f8, f8[:, ::1])"
    try:
        return njit(signature, nogil=True, cache=True)(_product)  # type: ignore[no-any-return]
    except (RuntimeError, OSError):  # no folder can be written
        return njit(signature, nogil=True)(_product)  # type: ignore[no-any-return]


class Operator:
    def __init__(self, matrix: csr_array, compiled: bool) -> None:
        self.matrix, self._kernel = matrix, _compiled() if compiled else None
        self._arrays = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data

    def apply(self, x: Floats, out: Floats, keep: float = 0.0) -> Floats:
        """out = matrix @ x + keep · out. A row of `out` may be a row of `x` that no other row reads."""
        if self._kernel is not None:
            self._kernel(*self._arrays, x, keep, out)
        else:
            out[:] = self.matrix @ x + keep * out if keep else self.matrix @ x
        return out
