"""Distances between all pairs of two sets of points, and the smallest few of each group."""

import math

import numpy as np

from gpu_biosig.backend import Array, backend_of
from gpu_biosig.backend.kernels._cuda import launch, launch_each
from gpu_biosig.backend.kernels._jit import jit, jit_reordered

SQUARES, ABSOLUTES, POWERS, LARGEST, CANBERRA, BRAY_CURTIS, UNEQUAL = range(7)

# Under this share of the two squared norms, |a|² + |b|² - 2ab has lost four digits.
_CANCELLED = 1e-4
_WARP = 32


def compare(a: Array, a_norms: Array, b: Array, b_norms: Array, form: int, p: float) -> Array:
    """`(sets, m, n)` sums of one `form` over the features of `(sets, m, d)` and `(sets, n, d)`.

    The norms are squared. Where one is NaN, so is the result.
    """
    backend = backend_of(a)
    xp = backend.xp
    (sets, m, d), n = a.shape, b.shape[1]
    out = xp.matmul(a, b.transpose(0, 2, 1)) if form == SQUARES else xp.empty((sets, m, n))
    a, a_norms, b, b_norms, out = map(xp.ascontiguousarray, (a, a_norms, b, b_norms, out))
    arguments = (a, a_norms, b, b_norms, out, form, float(p), _CANCELLED)
    if backend.on_device:
        launch_each("pairs", "pairs_compare", *arguments, sets, m, n, d, count=out.size)
    else:
        _compare(*arguments)
    return out


def smallest(values: Array, bounds: Array, k: int) -> tuple[Array, Array]:
    """The `k` smallest of `values` `(rows, n)` within each group of columns, and their columns.

    Both are `(rows, groups, k)`, rising, the first column first among equals. NaN and inf are
    passed over, and what is then lacking is inf at column -1.
    """
    backend = backend_of(values)
    (rows, n), groups = values.shape, len(bounds) - 1
    least = backend.xp.full((rows, groups, k), math.inf)
    columns = backend.xp.full((rows, groups, k), -1, dtype=np.int64)
    arguments = (backend.xp.ascontiguousarray(values), bounds, least, columns)
    if backend.on_device:
        launch(
            "pairs", "pairs_smallest", *arguments, n, groups, k, blocks=rows * groups, threads=_WARP
        )
    else:
        _smallest(*arguments)
    return least, columns


@jit_reordered
def _one_pair(u: np.ndarray, v: np.ndarray, form: int, p: float) -> float:
    total = 0.0
    if form == SQUARES:
        for t in range(len(u)):
            total += (u[t] - v[t]) ** 2
    elif form == ABSOLUTES:
        for t in range(len(u)):
            total += abs(u[t] - v[t])
    elif form == BRAY_CURTIS:
        both = 0.0
        for t in range(len(u)):
            total += abs(u[t] - v[t])
            both += abs(u[t] + v[t])
        if total > 0:
            total /= both
    elif form == POWERS:
        for t in range(len(u)):
            total += abs(u[t] - v[t]) ** p
    elif form == LARGEST:
        bits = 0  # those of non-negative floats order alike, and an integer maximum vectorises
        for t in range(len(u)):
            bits = max(bits, int(np.float64(abs(u[t] - v[t])).view(np.int64)))
        total = np.int64(bits).view(np.float64)
    elif form == CANBERRA:
        for t in range(len(u)):
            total += abs(u[t] - v[t]) / (abs(u[t]) + abs(v[t])) if u[t] != v[t] else 0.0
    else:
        for t in range(len(u)):
            total += 1.0 if u[t] != v[t] else 0.0
    return total


@jit
def _compare(
    a: np.ndarray,
    a_norms: np.ndarray,
    b: np.ndarray,
    b_norms: np.ndarray,
    out: np.ndarray,
    form: int,
    p: float,
    cancelled: float,
) -> None:
    sets, m, n = out.shape
    run = 128 if form != SQUARES else max(n, 1)  # points of b that stay in the cache
    for s in range(sets):
        for start in range(0, n, run):
            for i in range(m):
                row, norms = out[s, i, start : start + run], b_norms[s, start : start + run]
                norm, doubtful = a_norms[s, i], form != SQUARES
                if form == SQUARES:
                    for j in range(len(row)):
                        row[j] = (norm + norms[j]) - 2.0 * row[j]
                        doubtful |= row[j] < cancelled * (norm + norms[j])
                for j in range(len(row) if doubtful else 0):
                    both = norm + norms[j]
                    if form != SQUARES or row[j] < cancelled * both:
                        apart = _one_pair(a[s, i], b[s, start + j], form, p)
                        row[j] = math.nan if math.isnan(both) else apart


@jit
def _smallest(
    values: np.ndarray, bounds: np.ndarray, least: np.ndarray, columns: np.ndarray
) -> None:
    rows, groups, k = least.shape
    for row in range(rows):
        for group in range(groups):
            limit = math.inf
            for j in range(bounds[group], bounds[group + 1]):
                value = values[row, np.uint64(j)]
                if value < limit:
                    at = k - 1
                    while at > 0 and value < least[row, group, at - 1]:
                        least[row, group, at] = least[row, group, at - 1]
                        columns[row, group, at] = columns[row, group, at - 1]
                        at -= 1
                    least[row, group, at], columns[row, group, at] = value, j
                    limit = least[row, group, k - 1]
