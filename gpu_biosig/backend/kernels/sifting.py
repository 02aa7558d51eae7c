"""The sifting of one intrinsic mode function from each row.

Maxima and minima alternate, so one list holds both and an envelope takes every second entry.
An envelope is a natural cubic spline through its extrema and a knot at each end of the row.
"""

import numpy as np

from gpu_biosig.backend import Array, backend_of
from gpu_biosig.backend.kernels._cuda import launch
from gpu_biosig.backend.kernels._jit import fma, jit, jit_reordered

_FEWEST_EXTREMA = 3
# A step under this share of the row's peak is rounding, and makes no extremum.
_LEVEL = 1e-13
# The share of maxima under zero and minima over zero that a finished mode may keep.
_RIDING_SHARE = 0.002
_CUDA_THREADS = 256


def take_mode(
    residue: Array, peak: Array, modes: Array, index: int, tolerance: float, max_sifts: int
) -> Array:
    """Move the fastest mode of `residue` `(rows, n)` to `modes[:, index]`, both in place.

    `peak` is the largest magnitude of each original row; a row where it is 0 is passed over.
    Returns 1 for each row that had a mode left; for the others nothing is written.
    """
    backend = backend_of(residue)
    xp = backend.xp
    rows, n = residue.shape
    found = xp.zeros(rows, dtype=np.int64)
    room = n // 2 + 3  # the most knots of one envelope
    if backend.on_device:
        launch(
            "sifting",
            "sifting_take_mode",
            *(residue, peak, modes, found, xp.empty((rows, n), dtype=np.int64)),
            *(xp.empty((rows, 12, room)), n, room, modes.shape[1], index),
            *(float(tolerance), max_sifts, _FEWEST_EXTREMA, _LEVEL, _RIDING_SHARE),
            blocks=rows,
            threads=_CUDA_THREADS,
        )
    else:
        signs = np.zeros(n // 8 + 2, dtype=np.uint64)
        work = signs, signs.view(np.int8), np.empty(n + 1, dtype=np.int64), np.empty((2, 6, room))
        _take_mode(residue, peak, modes, found, *work, int(index), float(tolerance), int(max_sifts))
    return found


@jit
def _take_mode(
    residue: np.ndarray,
    peak: np.ndarray,
    modes: np.ndarray,
    found: np.ndarray,
    words: np.ndarray,
    signs: np.ndarray,
    at: np.ndarray,
    splines: np.ndarray,
    index: int,
    tolerance: float,
    max_sifts: int,
) -> None:
    rows, n = residue.shape
    mean = np.empty(n + 4)
    for row in range(rows):
        if not peak[row] > 0:
            continue
        rest, mode = residue[row], modes[row, index]
        source, settled = rest, False
        for _ in range(max_sifts):
            count, first = _find_extrema(source, _LEVEL * peak[row], words, signs, at)
            if count < _FEWEST_EXTREMA:
                break
            if settled and _count_riding(source, at, count, first) <= _RIDING_SHARE * count:
                break
            if not found[row]:
                found[row] = 1
                for i in range(n):
                    mode[i] = rest[i]
                source = mode
            for side in range(2):
                _fit_envelope(mode, at, count, side, first * (1 - 2 * side), splines[side])
            removed, kept = _subtract_mean(mode, at, count, splines, mean, 1.0 / peak[row])
            settled = removed < tolerance * kept
        if found[row]:
            for i in range(n):
                rest[i] -= mode[i]


@jit
def _find_extrema(
    x: np.ndarray, level: float, words: np.ndarray, signs: np.ndarray, at: np.ndarray
) -> tuple[int, float]:
    """Their count, and 1 if the first is a maximum or else -1. A plateau counts at its middle."""
    later = x[1:]
    steps = len(later)
    for i in range(steps):
        step = later[i] - x[i]
        signs[i] = np.int8(step > level) - np.int8(step < -level)
    start = 0
    while start < steps and signs[start] == 0:
        start += 1
    first = heading = np.int64(signs[start])
    count = 0
    for word in range(start // 8, (steps + 7) // 8):
        # Slow modes run on for long: eight steps that keep the heading are passed at once.
        if words[word] == np.uint64(heading & 0xFF) * np.uint64(0x0101010101010101):
            start = 8 * word + 8
            continue
        for i in range(8 * word, 8 * word + 8):  # free of branches, which noise would defeat
            sign = np.int64(signs[np.uint64(i)])
            at[np.uint64(count)] = (start + i) >> 1
            count += 1 if sign * heading < 0 else 0
            heading = sign if sign else heading
            start = i + 1 if sign else start
    return count, float(first)


@jit
def _count_riding(x: np.ndarray, at: np.ndarray, count: int, sign: float) -> int:
    riding = 0
    for k in range(count):
        riding += sign * x[at[k]] < 0
        sign = -sign
    return riding


@jit
def _end_value(own: float, near: float, far: float, reach: float, sign: float) -> float:
    """The line through the two nearest extrema, for one spacing at most; never inside the row."""
    return sign * max(sign * own, sign * (near + (near - far) * min(reach, 1.0)))


@jit
def _fit_envelope(
    x: np.ndarray, at: np.ndarray, count: int, side: int, sign: float, spline: np.ndarray
) -> None:
    """Rows of `spline`: the knots, the cubic's four coefficients from each on, their spacing."""
    t, y, slope, bend, jerk = spline[0], spline[1], spline[2], spline[3], spline[4]
    width = spline[5]
    last = (count - side + 1) // 2 + 1
    for k in range(last - 1):
        position = at[np.uint64(2 * k + side)]
        t[k + 1], y[k + 1] = position, x[np.uint64(position)]
    t[0], t[last] = 0.0, len(x) - 1.0
    second, before = min(2, last - 1), max(1, last - 2)
    y[0] = _end_value(x[0], y[1], y[second], t[1] / max(t[second] - t[1], 1.0), sign)
    reach = (t[last] - t[last - 1]) / max(t[last - 1] - t[before], 1.0)
    y[last] = _end_value(x[-1], y[last - 1], y[before], reach, sign)

    next_t, next_y, next_slope, next_bend = t[1:], y[1:], slope[1:], bend[1:]
    for k in range(last):
        width[k] = next_t[k] - t[k]
    for k in range(last):
        slope[k] = (next_y[k] - y[k]) / width[k]
    ratio = value = bend[0] = bend[last] = 0.0
    for k in range(last - 1):  # Thomas' algorithm; `jerk` holds its ratios for now
        left, right = width[k], width[np.uint64(k + 1)]
        inverse = 1.0 / fma(-left, ratio, 2.0 * (left + right))
        ratio = jerk[k] = right * inverse
        value = next_bend[k] = fma(-left, value, 3.0 * (next_slope[k] - slope[k])) * inverse
    value = 0.0
    for back in range(last - 1):
        j = np.uint64(last - 2 - back)
        value = next_bend[j] = fma(-jerk[j], value, next_bend[j])
    for k in range(last):
        slope[k] -= width[k] * (2.0 * bend[k] + next_bend[k]) * (1 / 3)
    for k in range(last):
        jerk[k] = (next_bend[k] - bend[k]) / (3.0 * width[k])


@jit_reordered
def _subtract_mean(
    x: np.ndarray, at: np.ndarray, count: int, splines: np.ndarray, mean: np.ndarray, unit: float
) -> tuple[float, float]:
    """The energies of the mean envelope and of what is left, with `unit` to keep them in range."""
    at[count] = len(x)
    start = 0
    for k in range(count + 1):
        # Between two neighbouring extrema, the mean of both envelopes is one cubic.
        c0 = c1 = c2 = c3 = 0.0
        for side in range(2):
            j = np.uint64((k + 1 - side) >> 1)
            u = start - splines[side, 0, j]
            slope, bend, jerk = splines[side, 2, j], splines[side, 3, j], splines[side, 4, j]
            c0 += 0.5 * (splines[side, 1, j] + u * (slope + u * (bend + u * jerk)))
            c1 += 0.5 * (slope + u * (2.0 * bend + 3.0 * u * jerk))
            c2 += 0.5 * (bend + 3.0 * u * jerk)
            c3 += 0.5 * jerk
        length = at[k] - start
        if length <= 4:  # one predictable pass; the next piece overwrites what is too much
            for i in range(4):
                mean[np.uint64(start + i)] = c0 + i * (c1 + i * (c2 + i * c3))
        else:
            for i in range(length):
                mean[np.uint64(start + i)] = c0 + i * (c1 + i * (c2 + i * c3))
        start = at[k]
    removed = kept = 0.0
    for i in range(len(x)):
        x[i] -= mean[i]
        removed += (mean[i] * unit) ** 2
        kept += (x[i] * unit) ** 2
    return removed, kept
