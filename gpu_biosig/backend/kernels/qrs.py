"""The passes of the default R-peak detector over samples. Each output depends on a short window."""

import numpy as np

from gpu_biosig.backend import Array, backend_of
from gpu_biosig.backend.kernels._cuda import launch_each
from gpu_biosig.backend.kernels._jit import fma, jit, jit_reordered

_TILE = 512  # samples whose temporaries stay in the first-level cache
_TIE = 1e-11  # of the samples' size; rounding must not choose between equal samples


def envelope(x: Array, factor: int, band: np.ndarray, smooth: np.ndarray) -> tuple[Array, Array]:
    """Sum every `factor` samples and filter; give the result and its running root mean square.

    With s the differences of the sums, the filter is the sum of band[k] (s[i+1+k] - s[i-k]), and
    the mean that of smooth[k] (square[i+k] + square[i-k]). A difference that is missing counts
    as 0, so that flat and missing stretches give exactly 0 and their edges no step.
    """
    backend = backend_of(x)
    xp, (rows, n) = backend.xp, x.shape
    m = n // factor
    filtered, rms = xp.empty((rows, m)), xp.empty((rows, m))
    if backend.on_device:
        count = rows * m
        launch_each("qrs", "qrs_slopes", x, rms, rows, n, m, factor, count=count)
        taps = xp.asarray(band)
        launch_each("qrs", "qrs_band", rms, taps, filtered, rows, m, len(band), count=count)
        taps = xp.asarray(smooth)
        launch_each("qrs", "qrs_rms", filtered, taps, rms, rows, m, len(smooth), count=count)
    else:
        in_fours = (np.append(taps, np.zeros(-len(taps) % 4)) for taps in (band, smooth))
        _envelope(x, factor, *in_fours, filtered, rms)
    return filtered, rms


def cell_peaks(x: Array, size: int) -> tuple[Array, Array]:
    """The maximum of each cell of `size` samples, and where it is.

    The place is -1 unless the maximum is positive and the first highest within `size` samples.
    """
    backend = backend_of(x)
    rows, m = x.shape
    cells = -(-m // size)
    tops, at = backend.xp.empty((rows, cells)), backend.xp.empty((rows, cells), dtype=np.int64)
    if backend.on_device:
        launch_each("qrs", "qrs_cell_peaks", x, tops, at, rows, m, cells, size, count=rows * cells)
    else:
        _cell_peaks(x, size, tops, at)
    return tops, at


def describe(
    filtered: Array, rms: Array, rows: Array, at: Array, half: int, around: int
) -> tuple[Array, Array, Array]:
    """For each peak: its shape, its sharpness and the background.

    The shape is `filtered` within `half` + 1 samples, with unit norm within `half`. Sharpness is
    the norm of its second differences before that scaling. The background is the mean of those
    samples of `rms` within `around` that are not above the mean.
    """
    backend = backend_of(filtered)
    xp, count = backend.xp, len(at)
    out = xp.empty((count, 2 * half + 3)), xp.empty(count), xp.empty(count)
    if backend.on_device:
        sizes = count, rms.shape[1], half, around
        launch_each("qrs", "qrs_describe", filtered, rms, rows, at, *out, *sizes, count=count)
    else:
        _describe(filtered, rms, rows, at, *out, half, around)
    return out


def extremes(x: Array, rows: Array, at: Array, reach: int, blur: int) -> tuple[Array, Array, Array]:
    """Where `x`, averaged over ±`blur`, is highest and lowest within `reach` of each place.

    The third result goes from -1 to 1 as the highest lies further than the lowest from the mean
    within twice `reach`. It is NaN in a flat or flickering stretch, and at a step to or from one.
    """
    backend = backend_of(x)
    xp, count = backend.xp, len(at)
    out = xp.empty(count, dtype=np.int64), xp.empty(count, dtype=np.int64), xp.empty(count)
    if backend.on_device:
        sizes = count, x.shape[1], reach, blur
        launch_each("qrs", "qrs_extremes", x, rows, at, *out, *sizes, _TIE, count=count)
    else:
        _extremes(x, rows, at, *out, reach, blur, _TIE)
    return out


@jit
def _fold(
    x: np.ndarray, left: int, right: int, sign: float, taps: np.ndarray, out: np.ndarray
) -> None:
    """out[i] = sum of taps[k] (x[right+i+k] + sign x[left+i-k]), four taps to a pass."""
    for k in range(0, len(taps), 4):
        a, b, c, d = taps[k], taps[k + 1], taps[k + 2], taps[k + 3]
        # A view for each tap; with offsets into one, the compiler shuffles instead of loading.
        late, early = right + k, left - k
        la, lb, lc, ld = x[late:], x[late + 1 :], x[late + 2 :], x[late + 3 :]
        ea, eb, ec, ed = x[early:], x[early - 1 :], x[early - 2 :], x[early - 3 :]
        for i in range(len(out)):
            total = fma(a, fma(sign, ea[i], la[i]), out[i] if k else 0.0)
            total = fma(b, fma(sign, eb[i], lb[i]), total)
            total = fma(c, fma(sign, ec[i], lc[i]), total)
            out[i] = fma(d, fma(sign, ed[i], ld[i]), total)


@jit
def _sum_groups(x: np.ndarray, size: int, out: np.ndarray) -> None:
    if size == 2:  # the commonest sizes, spelt out so that they vectorise
        for i in range(len(out)):
            out[i] = x[2 * i] + x[2 * i + 1]
    elif size == 3:
        for i in range(len(out)):
            out[i] = x[3 * i] + x[3 * i + 1] + x[3 * i + 2]
    else:
        for i in range(len(out)):
            total = 0.0
            for k in range(size):
                total += x[np.uint64(i * size + k)]
            out[i] = total


@jit
def _envelope(
    x: np.ndarray,
    factor: int,
    band: np.ndarray,
    smooth: np.ndarray,
    filtered: np.ndarray,
    rms: np.ndarray,
) -> None:
    m, pad = filtered.shape[1], max(len(band), len(smooth))
    sums, work = np.empty(_TILE + 2 * pad + 1), np.empty(_TILE + 2 * pad)
    for row in range(len(x)):
        for start in range(0, m + _TILE, _TILE):
            if start < m:
                first, last = max(start - pad - 1, 0), min(start + _TILE + pad, m)
                count = last - first
                _sum_groups(x[row, first * factor :], factor, sums[:count])
                work[:] = 0.0
                slopes = work[first + 1 - start + pad :]
                for i in range(count - 1):
                    slope = sums[i + 1] - sums[i]
                    slopes[i] = slope if abs(slope) < np.inf else 0.0
                _fold(work, pad, pad + 1, -1.0, band, filtered[row, start : start + _TILE])
            if start > 0:  # the tile before, now that what follows it is filtered
                first, last = max(start - _TILE - pad, 0), min(start + pad, m)
                work[:] = 0.0
                source, squares = filtered[row, first:last], work[first - start + _TILE + pad :]
                for i in range(last - first):
                    squares[i] = source[i] * source[i]
                out = rms[row, start - _TILE : start]
                _fold(work, pad, pad, 1.0, smooth, out)
                for i in range(len(out)):
                    out[i] = np.sqrt(out[i])


@jit
def _cell_peaks(x: np.ndarray, size: int, tops: np.ndarray, at: np.ndarray) -> None:
    rows, cells = tops.shape
    for row in range(rows):
        s, top, place = x[row], tops[row], at[row]
        for cell in range(cells):
            first = cell * size
            best, where = 0.0, -1
            for i in range(first, min(first + size, len(s))):
                value = s[np.uint64(i)]
                where = i if value > best else where
                best = max(best, value)
            top[cell], place[cell] = best, where
        for cell in range(cells):
            where, best = place[cell], top[cell]
            if where < 0:
                continue
            beaten = False
            if cell > 0 and top[cell - 1] >= best:
                for i in range(cell * size - 1, where - size - 1, -1):
                    if s[np.uint64(i)] >= best:
                        beaten = True
                        break
            if not beaten and cell + 1 < cells and top[cell + 1] > best:
                for i in range((cell + 1) * size, min(where + size + 1, len(s))):
                    if s[np.uint64(i)] > best:
                        beaten = True
                        break
            if beaten:
                place[cell] = -1


@jit_reordered
def _describe(
    filtered: np.ndarray,
    rms: np.ndarray,
    rows: np.ndarray,
    at: np.ndarray,
    shapes: np.ndarray,
    sharpness: np.ndarray,
    background: np.ndarray,
    half: int,
    around: int,
) -> None:
    m, width = rms.shape[1], shapes.shape[1]
    for peak in range(len(at)):
        row, first = rows[peak], at[peak] - half - 1
        if 0 <= first <= m - width:
            for i in range(width):
                shapes[peak, i] = filtered[row, np.uint64(first + i)]
        else:
            for i in range(width):
                shapes[peak, i] = filtered[row, first + i] if 0 <= first + i < m else 0.0
        energy = bend = 0.0
        for i in range(width - 2):
            energy += shapes[peak, i + 1] ** 2
            bend += (shapes[peak, i] - 2 * shapes[peak, i + 1] + shapes[peak, i + 2]) ** 2
        sharpness[peak], scale = np.sqrt(bend), 1 / np.sqrt(energy)
        for i in range(width):
            shapes[peak, i] *= scale
        first = max(at[peak] - around, 0)
        length = min(at[peak] + around + 1, m) - first
        total = low = count = 0.0
        for i in range(length):
            total += rms[row, np.uint64(first + i)]
        mean = total / length
        for i in range(length):
            value = rms[row, np.uint64(first + i)]
            low += value if value <= mean else 0.0
            count += 1.0 if value <= mean else 0.0
        background[peak] = low / count if count else mean


@jit
def _extremes(
    x: np.ndarray,
    rows: np.ndarray,
    at: np.ndarray,
    highest: np.ndarray,
    lowest: np.ndarray,
    balance: np.ndarray,
    reach: int,
    blur: int,
    tie: float,
) -> None:
    n = x.shape[1]
    centred = np.empty(2 * (reach + blur) + 2)
    for beat in range(len(at)):
        s, centre = x[rows[beat]], at[beat]
        around = s[max(centre - 2 * reach, 0) : centre + 2 * reach + 1]
        mean, size = _means(around)
        first, margin = centre - reach - blur, tie * size
        for i in range(len(centred)):
            value = s[np.uint64(first + i)] - mean if 0 <= first + i < n else 0.0
            centred[i] = value if abs(value) < np.inf else 0.0
        running, up, down, top, bottom = 0.0, -np.inf, np.inf, centre, centre
        for i in range(2 * blur + 1):
            running += centred[i]
        for i in range(2 * reach + 1):
            place = centre - reach + i
            if 0 <= place < n and abs(s[np.uint64(place)]) < np.inf:
                higher, lower = running - margin > up, running + margin < down
                up, top = (running if higher else up), (place if higher else top)
                down, bottom = (running if lower else down), (place if lower else bottom)
            running += centred[np.uint64(i + 2 * blur + 1)] - centred[i]
        highest[beat], lowest[beat] = top, bottom
        is_dead = _is_flicker(around, mean) or _is_step(around, reach)
        balance[beat] = np.nan if is_dead else (up + down) / (abs(up) + abs(down))


@jit_reordered
def _means(x: np.ndarray) -> tuple[float, float]:
    """Of the samples that are present, and of their sizes."""
    total = size = count = 0.0
    for i in range(len(x)):
        present = abs(x[i]) < np.inf
        total += x[i] if present else 0.0
        size += abs(x[i]) if present else 0.0
        count += 1.0 if present else 0.0
    return total / count, size / count


@jit
def _is_flicker(x: np.ndarray, mean: float) -> bool:
    """Whether `x` stays within two of its own smallest steps of `mean`, like an idle ADC."""
    span, smallest = max(0.0, abs(x[0] - mean)), np.inf
    for i in range(1, len(x)):
        step, away = abs(x[i] - x[i - 1]), abs(x[i] - mean)
        smallest = step if 0 < step < smallest else smallest
        span = away if away > span else span
        if span > 2.5 * smallest:
            return False
    return True


@jit
def _is_step(x: np.ndarray, flat: int) -> bool:
    """Whether `x` is flat at one end, and half its range or more lies between its ends."""
    starts_flat = ends_flat = True
    for i in range(min(flat + 1, len(x))):
        starts_flat &= x[i] == x[0]
        ends_flat &= x[-1 - i] == x[-1]
        if not (starts_flat or ends_flat):
            return False
    low = high = x[0]
    for value in x:
        low, high = (value if value < low else low), (value if value > high else high)
    return abs(x[0] - x[-1]) >= 0.5 * (high - low)
