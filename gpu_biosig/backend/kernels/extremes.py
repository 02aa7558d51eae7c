"""The largest deflections of a signal near given places."""

import numpy as np

from gpu_biosig.backend import Array, backend_of
from gpu_biosig.backend.kernels._cuda import launch_each
from gpu_biosig.backend.kernels._jit import jit

_TIE = 1e-11  # of the samples' size; rounding must not choose between equal samples


def extremes(x: Array, rows: Array, at: Array, reach: int, blur: int) -> tuple[Array, Array, Array]:
    """Where `x`, averaged over ±`blur`, is first highest and lowest within `reach` of each place.

    The third result goes from -1 to 1 as the highest lies further than the lowest from the mean
    within twice `reach`. It is NaN in a flat or flickering stretch, and at a step to or from one.
    """
    backend = backend_of(x)
    xp, count = backend.xp, len(at)
    out = xp.empty(count, dtype=np.int64), xp.empty(count, dtype=np.int64), xp.empty(count)
    blur = min(blur, reach)
    if backend.on_device:
        sizes = count, x.shape[1], reach, blur
        launch_each("extremes", "extremes_near", x, rows, at, *out, *sizes, _TIE, count=count)
    else:
        _extremes(x.reshape(-1), x.shape[1], rows, at, *out, reach, blur, _TIE)
    return out


@jit
def _extremes(
    x: np.ndarray,
    n: int,
    rows: np.ndarray,
    at: np.ndarray,
    highest: np.ndarray,
    lowest: np.ndarray,
    balance: np.ndarray,
    reach: int,
    blur: int,
    tie: float,
) -> None:
    """Takes no slices, since each costs as much as twenty samples."""
    u, one, span = np.uint64, np.uint64(1), 2 * reach + 1
    sums, filled = np.empty(span), np.empty(span + 2 * blur + 1)
    for beat in range(len(at)):
        origin, centre = rows[beat] * n, at[beat]
        first, stop = origin + max(centre - 2 * reach, 0), origin + min(centre + 2 * reach + 1, n)
        a = b = 0.0
        for i in range(u(first), u(stop - 1), u(2)):
            a, b = a + x[i], b + x[i + one]
        mean = (a + b + x[stop - 1]) / (stop - first)
        start, up, down = origin + centre - reach, -np.inf, np.inf
        if stop - first == 4 * reach + 1 and abs(mean) < np.inf:
            running = 0.0
            for i in range(u(start - blur), u(start + blur)):
                running += x[i] - mean
            old, new, leaving = u(start - blur), u(start + blur), mean
            for i in range(u(span)):
                running += x[new + i] - leaving
                leaving, sums[i] = x[old + i], running
                up, down = (up if up > running else running), (down if down < running else running)
        else:  # at an end, or with samples missing
            total = count = 0.0
            for i in range(first, stop):
                if abs(x[i]) < np.inf:
                    total, count = total + x[i], count + 1
            mean = total / count
            for i in range(len(filled)):
                place = start - blur + i
                present = first <= place < stop and abs(x[place]) < np.inf
                filled[i] = x[place] - mean if present else np.nan
            for i in range(span):
                sums[i] = filled[i + blur]
                if sums[i] == sums[i]:
                    running = 0.0
                    for k in range(i, i + 2 * blur + 1):
                        running += filled[k] if filled[k] == filled[k] else 0.0
                    sums[i], up, down = running, max(up, running), min(down, running)
        margin = tie * (abs(mean) + up - down)
        top = bottom = reach
        for i in range(span):
            if sums[i] >= up - margin:
                top = i
                break
        for i in range(span):
            if sums[i] <= down + margin:
                bottom = i
                break
        highest[beat], lowest[beat] = centre - reach + top, centre - reach + bottom

        # Flicker stays within two of its own smallest steps of the mean, like an idle ADC.
        away, smallest = 0.0, np.inf
        for i in range(u(first), u(stop)):
            step = abs(x[i] - x[i - one]) if i > u(first) else 0.0
            smallest = step if 0 < step < smallest else smallest
            away = abs(x[i] - mean) if abs(x[i] - mean) > away else away
            if away > 2.5 * smallest:
                break
        is_dead = not away > 2.5 * smallest
        # A step is flat at one end, and half its range or more lies between its ends.
        starts_flat = ends_flat = True
        for i in range(1, min(reach + 1, stop - first)):
            starts_flat &= x[u(first + i)] == x[u(first)]
            ends_flat &= x[u(stop - 1 - i)] == x[u(stop - 1)]
            if not (starts_flat | ends_flat):
                break
        if starts_flat | ends_flat:
            low = high = x[first]
            for i in range(first, stop):
                low, high = (x[i] if x[i] < low else low), (x[i] if x[i] > high else high)
            is_dead |= abs(x[first] - x[stop - 1]) >= 0.5 * (high - low)
        balance[beat] = np.nan if is_dead else (up + down) / (abs(up) + abs(down))
