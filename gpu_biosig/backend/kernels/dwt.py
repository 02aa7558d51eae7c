"""One level of a two-channel filter bank, and its inverse."""

import numpy as np

from gpu_biosig.backend import Array, backend_of
from gpu_biosig.backend.kernels._cuda import launch_each
from gpu_biosig.backend.kernels._jit import jit

_TILE = 512  # outputs that stay in the first-level cache while the taps pass over them


def split(x: Array, bank: Array, edges: Array, before: int) -> tuple[Array, Array]:
    """Approximation and detail of `x` `(rows, n)` by the low and high filters `bank` `(2, taps)`.

    `edges` lists the samples that extend a row (-1 for a zero): `before` to its left, the rest
    to its right. Every second output is kept, of those that all taps of the extended row cover.
    """
    backend = backend_of(x)
    x = backend.xp.ascontiguousarray(x)
    (rows, n), taps = x.shape, bank.shape[1]
    m = (n + len(edges) - taps) // 2 + 1
    low, high = backend.xp.empty((rows, m)), backend.xp.empty((rows, m))
    if backend.on_device:
        sizes = before, rows, n, m, taps
        launch_each("dwt", "dwt_split", x, bank, edges, low, high, *sizes, count=rows * m)
    else:
        _split(x, bank, edges, before, low, high)
    return low, high


def expand(coefficients: Array, weights: Array, *, onto: Array | None = None) -> Array:
    """`coefficients` `(rows, m)` upsampled and filtered by `weights`: `2 m - taps + 2` samples.

    They are added in place to `onto`, an earlier result of the same shape, if that is given.
    """
    backend = backend_of(coefficients)
    coefficients = backend.xp.ascontiguousarray(coefficients)
    (rows, m), taps = coefficients.shape, len(weights)
    n = 2 * m - taps + 2
    out, adds = (backend.xp.empty((rows, n)), False) if onto is None else (onto, True)
    if backend.on_device:
        sizes = adds, rows, n, m, taps
        launch_each("dwt", "dwt_expand", coefficients, weights, out, *sizes, count=rows * n)
    else:
        _expand(coefficients, weights, out, adds)
    return out


@jit
def _extended(x: np.ndarray, edges: np.ndarray, before: int, at: int) -> float:
    if before <= at < before + len(x):
        return x[at - before]
    source = edges[at if at < before else at - len(x)]
    return x[source] if source >= 0 else 0.0


@jit
def _split(
    x: np.ndarray,
    bank: np.ndarray,
    edges: np.ndarray,
    before: int,
    low: np.ndarray,
    high: np.ndarray,
) -> None:
    (rows, m), half = low.shape, bank.shape[1] // 2
    even, odd = np.empty(_TILE + half), np.empty(_TILE + half)
    for row in range(rows):
        s = x[row]
        for first in range(0, m, _TILE):
            count = min(_TILE, m - first)
            pairs = count + half - 1
            start = min(pairs, max(0, (before + 1) // 2 - first))
            stop = max(start, min(pairs, (before + len(s)) // 2 - first))
            for begin, end in ((0, start), (stop, pairs)):
                for k in range(begin, end):
                    even[k] = _extended(s, edges, before, 2 * (first + k))
                    odd[k] = _extended(s, edges, before, 2 * (first + k) + 1)
            inner, e, o = s[2 * (first + start) - before :], even[start:], odd[start:]
            for k in range(stop - start):
                e[k], o[k] = inner[2 * k], inner[2 * k + 1]
            a, d = low[row, first : first + count], high[row, first : first + count]
            for k in range(count):
                a[k] = d[k] = 0.0
            for j in range(half):
                e, o = even[half - 1 - j :], odd[half - 1 - j :]
                a_odd, a_even = bank[0, 2 * j], bank[0, 2 * j + 1]
                d_odd, d_even = bank[1, 2 * j], bank[1, 2 * j + 1]
                for k in range(count):
                    u, v = o[k], e[k]
                    a[k] = a[k] + a_odd * u + a_even * v
                    d[k] = d[k] + d_odd * u + d_even * v


@jit
def _expand(coefficients: np.ndarray, weights: np.ndarray, out: np.ndarray, adds: bool) -> None:
    rows, pairs, half = out.shape[0], out.shape[1] // 2, len(weights) // 2
    even, odd = np.empty(_TILE), np.empty(_TILE)
    for row in range(rows):
        for first in range(0, pairs, _TILE):
            count = min(_TILE, pairs - first)
            for k in range(count):
                even[k] = odd[k] = 0.0
            for j in range(0, half - 2, 3):  # three taps a pass, since the stores set the pace
                c = coefficients[row, first + half - 3 - j :]
                w0, w1, w2, w3, w4, w5 = weights[2 * j : 2 * j + 6]
                for k in range(count):
                    c0, c1, c2 = c[k + 2], c[k + 1], c[k]
                    even[k] += w0 * c0 + w2 * c1 + w4 * c2
                    odd[k] += w1 * c0 + w3 * c1 + w5 * c2
            for j in range(half - half % 3, half):
                c = coefficients[row, first + half - 1 - j :]
                w0, w1 = weights[2 * j], weights[2 * j + 1]
                for k in range(count):
                    c0 = c[k]
                    even[k] += w0 * c0
                    odd[k] += w1 * c0
            target = out[row, 2 * first :]
            if adds:
                for k in range(count):
                    even[k] += target[2 * k]
                    odd[k] += target[2 * k + 1]
            for k in range(count):
                target[2 * k], target[2 * k + 1] = even[k], odd[k]
