"""Least squares on the first k columns of a dictionary, for every k, from one Cholesky factor.

A column that the ones before it already span gets no weight. A library's factorisation would
fail there, on a device without saying so, and could not stop at each row's own size.
"""

import numpy as np

from gpu_biosig.backend import Array, backend_of
from gpu_biosig.backend.kernels._cuda import launch
from gpu_biosig.backend.kernels._jit import jit_reordered

_DEPENDENT = 1e-11  # a column's new energy, as a share of the largest column's


def factor(gram: Array, products: Array, sizes: Array) -> Array:
    """Overwrite the lower triangles of `gram` `(rows, m, m)` with their factors L.

    Returns L⁻¹ `products` `(rows, m)`, whose squares are the energies that the columns add in
    turn. Only the first `sizes[row]` columns take part; the rest add none.
    """
    backend = backend_of(gram)
    rows, m = products.shape
    scores = products.copy()
    if backend.on_device:
        launch("nested", "nested_factor", gram, scores, sizes, m, _DEPENDENT, blocks=rows)
    else:
        _factor(gram, scores, sizes, _DEPENDENT)
    return scores


def solve(factors: Array, scores: Array, sizes: Array) -> Array:
    """The coefficients `(rows, m)` of the fit on the first `sizes[row]` columns; zero beyond."""
    backend = backend_of(factors)
    rows, m = scores.shape
    out = scores.copy()
    if backend.on_device:
        launch("nested", "nested_solve", factors, out, sizes, m, blocks=rows)
    else:
        _solve(factors, out, sizes)
    return out


@jit_reordered
def _dot(a: np.ndarray, b: np.ndarray, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += a[k] * b[k]
    return total


@jit_reordered
def _factor(gram: np.ndarray, scores: np.ndarray, sizes: np.ndarray, dependent: float) -> None:
    for row in range(len(gram)):
        g, y, size = gram[row], scores[row], sizes[row]
        largest = 0.0
        for j in range(size):
            largest = max(largest, g[j, j])
        for j in range(size):
            top = g[j]
            pivot = top[j] - _dot(top, top, j)
            inverse = 1.0 / np.sqrt(pivot) if pivot > dependent * largest else 0.0
            top[j] = pivot * inverse
            y[j] = (y[j] - _dot(top, y, j)) * inverse
            for i in range(j + 1, size):
                total = 0.0
                for k in range(j):
                    total += g[i, k] * top[k]
                g[i, j] = (g[i, j] - total) * inverse
        for j in range(size, len(y)):
            y[j] = 0.0


@jit_reordered
def _solve(factors: np.ndarray, out: np.ndarray, sizes: np.ndarray) -> None:
    for row in range(len(out)):
        g, y = factors[row], out[row]
        for j in range(len(y) - 1, -1, -1):
            if j >= sizes[row] or not g[j, j] > 0.0:
                y[j] = 0.0
                continue
            value = y[j] / g[j, j]
            y[j] = value
            for k in range(j):
                y[k] -= value * g[j, k]
