"""The adaptive thresholds of the classic QRS detectors, run over the peaks of their features.

Each decision depends on all before it, so the rows are the only parallel axis. The peaks of row
r are `bounds[r]` to `bounds[r + 1]`. `tops` is the usual height of a beat near each peak: the
thresholds start from it, and again after `_PATIENCE_S` without a beat.
"""

import numpy as np

from gpu_biosig.backend import Array, backend_of
from gpu_biosig.backend.kernels._cuda import launch_each
from gpu_biosig.backend.kernels._jit import jit

_PATIENCE_S = 3.0  # thresholds.cu has the same figure


def hamilton(bounds: Array, times_s: Array, heights: Array, tops: Array, slopes: Array) -> Array:
    """Which peaks are beats by Hamilton's rules: noise and beat levels, T waves, search-back."""
    backend = backend_of(heights)
    arrays = bounds, times_s, heights, tops, slopes, backend.xp.zeros(len(heights), dtype=bool)
    if backend.on_device:
        rows = len(bounds) - 1
        launch_each("thresholds", "thresholds_hamilton", *arrays, rows, count=rows)
    else:
        _hamilton(*arrays)
    return arrays[-1]


def christov(
    bounds: Array,
    times_s: Array,
    heights: Array,
    tops: Array,
    floors: Array,
    share: float,
    expectation: float,
) -> Array:
    """Which peaks exceed Christov's M, at `share` of recent beats, plus `floors` and his R.

    `expectation` is how fast R falls beside M; 0 leaves it out.
    """
    backend = backend_of(heights)
    arrays = bounds, times_s, heights, tops, floors, backend.xp.zeros(len(heights), dtype=bool)
    options = float(share), float(expectation)
    if backend.on_device:
        rows = len(bounds) - 1
        launch_each("thresholds", "thresholds_christov", *arrays, rows, *options, count=rows)
    else:
        _christov(*arrays, *options)
    return arrays[-1]


@jit
def _push(recent: np.ndarray, value: float) -> float:
    """Replace the oldest value, and give the mean."""
    total = value
    for k in range(len(recent) - 1, 0, -1):
        recent[k] = recent[k - 1]
        total += recent[k]
    recent[0] = value
    return total / len(recent)


@jit
def _hamilton(
    bounds: np.ndarray,
    times: np.ndarray,
    heights: np.ndarray,
    tops: np.ndarray,
    slopes: np.ndarray,
    chosen: np.ndarray,
) -> None:
    beats, noises, intervals = np.empty(8), np.empty(8), np.empty(8)
    for row in range(len(bounds) - 1):
        last, spare, since, i = -1, -1, -np.inf, bounds[row]
        beat = noise = interval = 0.0
        while i < bounds[row + 1]:
            if times[i] - since > _PATIENCE_S:
                beat, noise, interval, last, spare, since = tops[i], 0.0, 1.0, -1, -1, times[i]
                beats[:], noises[:], intervals[:] = beat, noise, interval
            threshold, elapsed = noise + 0.3125 * (beat - noise), times[i] - since
            found = -1
            if spare >= 0 and elapsed > 1.5 * interval and heights[spare] > 0.5 * threshold:
                found = spare
            elif heights[i] <= threshold:
                noise = _push(noises, heights[i])
                if elapsed >= 0.36 and (spare < 0 or heights[i] > heights[spare]):
                    spare = i
            elif last < 0 or elapsed >= 0.36 or slopes[i] >= 0.5 * slopes[last]:
                found = i
            if found >= 0:
                if last >= 0:
                    interval = _push(intervals, times[found] - since)
                beat = _push(beats, min(heights[found], 2 * beat))
                chosen[found], last, spare, since, i = True, found, -1, times[found], found
            i += 1


@jit
def _christov(
    bounds: np.ndarray,
    times: np.ndarray,
    heights: np.ndarray,
    tops: np.ndarray,
    floors: np.ndarray,
    chosen: np.ndarray,
    share: float,
    expectation: float,
) -> None:
    beats, intervals = np.empty(5), np.empty(5)
    for row in range(len(bounds) - 1):
        since, beat, interval, running = -np.inf, 0.0, 0.0, False
        for i in range(bounds[row], bounds[row + 1]):
            if times[i] - since > _PATIENCE_S:
                beat, interval, since, running = tops[i], 1.0, times[i], False
                beats[:], intervals[:] = beat, interval
            elapsed = times[i] - since
            decay = min(max(elapsed - 0.2, 0.0), 1.0)
            decay += expectation * min(max(elapsed - interval * 2 / 3, 0.0), interval / 3)
            if heights[i] >= share * beat * (1 - 0.4 * decay) + floors[i]:
                if running:
                    interval = _push(intervals, elapsed)
                beat = _push(beats, heights[i] if heights[i] <= 1.5 * beats[0] else 1.1 * beats[0])
                chosen[i], since, running = True, times[i], True
