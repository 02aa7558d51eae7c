"""Moments, crossings and histogram entropy of each row, with no temporaries.

Skewness and excess kurtosis are the biased forms; a flat row has 0 and -3. A row that is not
finite gives NaN.
"""

import numpy as np

from gpu_biosig.backend import Array, backend_of
from gpu_biosig.backend.kernels._cuda import launch
from gpu_biosig.backend.kernels._jit import jit, jit_reordered

# Both as in distribution.cu.
_BINS = 100
# Quantised signals and mirrored edges give values that lie on a level or a bin's edge but for
# rounding. Within this share of the row's range they count as on it, whatever the unit.
_TIE = 1e-9


def center(x: Array) -> tuple[Array, Array]:
    """`x` `(rows, n)` less its means, and `(rows, 3)`: deviation, skewness and kurtosis."""
    backend = backend_of(x)
    x = backend.xp.ascontiguousarray(x)
    centered, shape = backend.xp.empty(x.shape), backend.xp.empty((len(x), 3))
    if backend.on_device:
        launch("distribution", "distribution_center", x, centered, shape, x.shape[1], blocks=len(x))
    else:
        x = x.view()
        x.flags.writeable = False  # one compiled signature, whoever owns the samples
        _center(x, centered, shape)
    return centered, shape


def summarize(x: Array, ordered: Array) -> Array:
    """`(rows, 7)` from `x` `(rows, n)` and its sorted copy.

    The columns: entropy in nats of a 100-bin histogram; changes of `x > 0` and of `x > mean`,
    over n; mean, deviation, skewness and kurtosis.
    """
    backend = backend_of(x)
    x, ordered = backend.xp.ascontiguousarray(x), backend.xp.ascontiguousarray(ordered)
    rows, n = x.shape
    out = backend.xp.empty((rows, 7))
    if backend.on_device:
        launch("distribution", "distribution_summarize", x, ordered, out, n, blocks=rows)
    else:
        _summarize(x, ordered, out)
    return out


@jit_reordered
def _moments(x: np.ndarray, shape: np.ndarray) -> float:
    """Fills `shape` and returns the mean, which is exact for a flat row."""
    n, first, total, size = len(x), x[0], 0.0, 0.0
    for t in range(n):
        total += x[t] - first
        size += abs(x[t] - first)
    mean, scale = first + total / n, n / size  # scaled, so that no power leaves the range
    if not np.isfinite(size):
        shape[:] = np.nan
        return np.nan
    if not np.isfinite(scale):
        shape[0], shape[1], shape[2] = 0.0, 0.0, -3.0
        return first
    second = third = fourth = 0.0
    for t in range(n):
        unit = (x[t] - mean) * scale
        square = unit * unit
        second += square
        third += square * unit
        fourth += square * square
    root = np.sqrt(second / n)
    shape[0], shape[1], shape[2] = root / scale, third / second / root, n * fourth / second**2 - 3
    return mean


@jit
def _center(x: np.ndarray, centered: np.ndarray, shape: np.ndarray) -> None:
    for row in range(len(x)):
        mean = _moments(x[row], shape[row])
        for t in range(x.shape[1]):
            centered[row, t] = x[row, t] - mean


@jit
def _crossings(x: np.ndarray, level: float) -> float:
    count, later = 0, x[1:]
    for t in range(len(later)):
        count += (x[t] > level) != (later[t] > level)
    return count / len(x)


@jit
def _summarize(x: np.ndarray, ordered: np.ndarray, out: np.ndarray) -> None:
    n, counts, logs = x.shape[1], np.empty(_BINS, np.int64), np.zeros(128)
    for count in range(1, len(logs)):
        logs[count] = np.log(count)
    for row in range(len(x)):
        s, o, low = x[row], out[row], ordered[row, 0]
        mean, span = _moments(s, o[4:]), ordered[row, -1] - low
        o[3] = mean
        if not o[4] > 0:
            o[0] = o[1] = o[2] = o[4]
            continue
        counts[:] = 0
        scale, information = _BINS / span, 0.0
        for t in range(n):
            at = (s[t] - low) * scale + _BINS * _TIE
            counts[np.uint64(np.int32(at if at < _BINS - 1 else _BINS - 1.0))] += 1
        for held in counts:
            information += held * (logs[held] if held < len(logs) else np.log(held))
        o[0] = np.log(n) - information / n
        o[1], o[2] = _crossings(s, _TIE * span), _crossings(s, mean + _TIE * span)
