"""Sums of triple products, from which every third-order cumulant follows by symmetry."""

import numpy as np

from gpu_biosig.backend import Array, backend_of
from gpu_biosig.backend.kernels._cuda import launch
from gpu_biosig.backend.kernels._jit import jit_reordered

_TILE = 1024  # samples that stay in the first cache while every lag passes over them


def triple_sums(x: Array, max_lag: int, max_span: int) -> Array:
    """`(rows, max_lag + 1, max_lag + 1)`: entry (a, b) is the sum of x[t - a] x[t] x[t + b].

    `x` is `(rows, n)`, and t keeps `max_lag` from its ends. Where a + b > `max_span` it is 0.
    """
    backend = backend_of(x)
    (rows, n), lags = x.shape, max_lag + 1
    out = backend.xp.zeros((rows, lags, lags))
    if backend.on_device:
        launch("triples", "triples_sums", x, out, n, lags, max_span, blocks=rows * lags * lags)
    else:
        _triple_sums(x, out, int(max_span))
    return out


@jit_reordered
def _triple_sums(x: np.ndarray, out: np.ndarray, max_span: int) -> None:
    rows, lags, _ = out.shape
    end = x.shape[1] - lags + 1
    pairs = np.empty(_TILE)
    for row in range(rows):
        for start in range(lags - 1, end, _TILE):
            size = min(_TILE, end - start)
            for a in range(lags):
                earlier, middle = x[row, start - a :], x[row, start:]
                for t in range(size):
                    pairs[t] = earlier[t] * middle[t]
                for b in range(min(lags, max_span - a + 1)):
                    later, total = x[row, start + b :], 0.0
                    for t in range(size):
                        total += pairs[t] * later[t]
                    out[row, a, b] += total
