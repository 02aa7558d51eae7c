"""Passes over events that compare each with its neighbours in time.

The events of all rows lie on one rising int64 axis, `times`, with the rows too far apart to meet.
"""

import numpy as np

from gpu_biosig.backend import Array, backend_of
from gpu_biosig.backend.kernels._cuda import launch_each
from gpu_biosig.backend.kernels._jit import jit

NEIGHBOURS = 5  # on each side; the .cu files have the same figure
_WINDOW = 2 * NEIGHBOURS + 1
_TILE = 256


def local_median(values: Array, times: Array, horizon: int) -> Array:
    """The median of each value and its neighbours within `horizon`. NaN is left out."""
    backend = backend_of(values)
    count = len(values)
    out = backend.xp.empty(count)
    if backend.on_device:
        launch_each("rhythm", "rhythm_median", values, times, out, count, horizon, count=count)
    else:
        _local_median(values, times, out, horizon)
    return out


def best_path(
    times: Array, events: Array, costs: tuple[float, ...], shortest: int, gap: int, apart: int
) -> Array:
    """Which events form the series with the most evidence, less the costs of its intervals.

    The rows of `events` are: evidence, log size, the usual interval, the weight of the rhythm and
    the length of a shadow. `costs` are: per log unit that an interval is short and that it is
    long; of an interval over `gap`; per log unit that an event is smaller than the one before and
    than the one after, in whose shadow it lies; and last the evidence that makes an anchor.

    An anchor, which also has to be the largest event within `apart`, is always taken. So the
    stretches between anchors are independent, and a device solves them side by side.
    """
    backend = backend_of(times)
    xp, count = backend.xp, len(times)
    anchors, chosen = xp.empty(count, dtype=bool), xp.zeros(count, dtype=bool)
    arrays = times, events, anchors, xp.empty(count), xp.empty(count, dtype=np.int64), chosen
    if backend.on_device:
        limits = count, apart, costs[-1]
        launch_each("rhythm", "rhythm_anchors", times, events, anchors, *limits, count=count)
        limits = count, shortest, gap
        launch_each("rhythm", "rhythm_path", *arrays, *limits, *costs[:-1], count=count)
    else:
        _anchors(times, events, anchors, apart, costs[-1])
        _paths(*arrays, shortest, gap, costs)
    return chosen


@jit
def _local_median(values: np.ndarray, times: np.ndarray, out: np.ndarray, horizon: int) -> None:
    """Sorts a tile of windows at once, without branches, so that the loops vectorise."""
    n = len(values)
    windows, counts = np.empty((_WINDOW, _TILE)), np.empty(_TILE, np.int64)
    for start in range(0, n, _TILE):
        size = min(_TILE, n - start)
        counts[:] = 0
        for k in range(_WINDOW):
            new, shift = windows[k], start + k - NEIGHBOURS
            new[:] = np.inf
            for i in range(max(0, -shift), min(size, n - shift)):
                me, other, place = np.uint64(start + i), np.uint64(shift + i), np.uint64(i)
                value = values[other]
                counts_in = (abs(times[other] - times[me]) <= horizon) & (value == value)
                new[place] = value if counts_in else np.inf
                counts[place] += counts_in
            for j in range(k):
                old = windows[j]
                for i in range(size):
                    a, b = old[i], new[i]
                    old[i], new[i] = (a if a < b else b), (b if a < b else a)
        for i in range(size):
            count = counts[i]
            middle = windows[max(count - 1, 0) // 2, i] + windows[count // 2, i]
            out[start + i] = 0.5 * middle if count else np.nan


@jit
def _anchors(
    times: np.ndarray, events: np.ndarray, anchors: np.ndarray, apart: int, needed: float
) -> None:
    evidence, size = events[0], events[1]
    for i in range(len(times)):
        anchor, j = evidence[i] > needed, i - 1
        while anchor and j >= 0 and times[i] - times[j] <= apart:
            anchor, j = size[j] < size[i], j - 1
        j = i + 1
        while anchor and j < len(times) and times[j] - times[i] <= apart:
            anchor, j = size[j] <= size[i], j + 1
        anchors[i] = anchor


@jit
def _paths(
    times: np.ndarray,
    events: np.ndarray,
    anchors: np.ndarray,
    scores: np.ndarray,
    links: np.ndarray,
    chosen: np.ndarray,
    shortest: int,
    gap: int,
    costs: tuple[float, ...],
) -> None:
    n = len(times)
    short, long, broken, after, ahead, _ = costs
    for start in range(n):
        anchored = anchors[start]
        if not (anchored or start == 0 or times[start] - times[start - 1] > gap):
            continue
        # Without an anchor behind it, a series may start anywhere, or not at all.
        far_score = -np.inf if anchored else 0.0
        far = end = -1
        end_score, near = far_score, start
        for i in range(start, n):
            if i > start and times[i] - times[i - 1] > gap:
                break
            best, link = 0.0, -1
            if events[0, i] == -np.inf:
                best = -np.inf
            elif i > start or not anchored:
                while times[i] - times[near] > gap:
                    if scores[near] > far_score:
                        far_score, far = scores[near], near
                    near += 1
                usual, weight, shadow = events[2, i], events[3, i], events[4, i]
                best, link = far_score - weight * broken, far
                for j in range(i - 1, near - 1, -1):
                    interval = times[i] - times[j]
                    if interval < shortest or scores[j] <= best:
                        continue
                    stretch = np.log(interval / usual)
                    cost = weight * max(-short * stretch, long * stretch)
                    rise = events[1, i] - events[1, j]
                    depth = min(1.0, max(0.0, 3 * (1 - interval / shadow)))
                    cost += depth * max(-after * rise, ahead * rise)
                    if scores[j] - cost > best:
                        best, link = scores[j] - cost, j
                if anchors[i]:
                    end = link
                    break
                best += events[0, i]
            scores[i], links[i] = best, link
            if best > end_score:
                end_score, end = best, i
        while end >= 0:
            chosen[end], end = True, links[end]
