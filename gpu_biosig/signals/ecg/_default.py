"""The default R-peak detector.

Peaks of a band-passed envelope are the candidates. Each gets evidence from ratios to the beats
around it, and the series with the most evidence and the likeliest rhythm is chosen. Nothing is
learnt from far away, so an artefact is soon forgotten and a chunk needs only a margin.
"""

import math
from functools import lru_cache

import numpy as np

from gpu_biosig.backend import Array, backend_of
from gpu_biosig.backend.kernels import qrs, rhythm
from gpu_biosig.dsp.events import Events
from gpu_biosig.signals.ecg._peaks import Pace, RateRange, find_candidates, locate, pace_of

# For an adult human; see Pace.
_BAND_HZ = (8.0, 28.0)
_WORKING_HZ = 115.0
_HALF_QRS_S = 0.1
_HALF_SMOOTHING_S = 0.07
_BACKGROUND_S = 0.5
_SHADOW_S = 0.4  # where T and P waves lie, at 60 bpm

# Shares of the local top of the envelope.
_CANDIDATE, _OBVIOUS = 0.07, 0.4

# A perfect candidate has this evidence. It loses a weight per log unit short of each ideal.
_PERFECT = 3.0
_SIZE_WEIGHT = 1.1
_CONTRAST_WEIGHT, _CONTRAST = 1.5, 6.0
_CLARITY_WEIGHT, _CLARITY = 1.0, 5.0  # the neighbours' contrast: noise alone has none
_SHAPE_WEIGHT, _LIKENESS = 0.33, 0.965
# The rhythm counts for more in noise, and for less where it is irregular.
_RHYTHM_WEIGHT, _CLEAN, _IRREGULARITY_WEIGHT = 0.2, 25.0, 4.0
_COSTS = (1.8, 0.8, 2.2, 4.5, 5.0, 2.5)  # see rhythm.best_path


def _decimation(fs: float, rates: RateRange) -> int:
    return max(1, int(pace_of(fs, rates).second / _WORKING_HZ))


def period(fs: float, rates: RateRange) -> int:
    """Samples by which a signal can shift without moving on the detector's grids."""
    factor = _decimation(fs, rates)
    pace = pace_of(fs / factor, rates)
    return factor * _cell(pace) * pace.cells_per_block(_cell(pace))


def _cell(pace: Pace) -> int:
    return min(pace.samples(_HALF_QRS_S), pace.shortest // 2)


@lru_cache(maxsize=64)
def _taps(pace: Pace) -> tuple[np.ndarray, np.ndarray]:
    """Half of the band-pass, as a filter of differences, and half of the smoothing window."""
    half = pace.samples(_HALF_QRS_S)
    lags_s = np.arange(-half, half + 1) / pace.second
    slow, fast = (np.sinc(2 * hz * lags_s) * _hann(half) for hz in _BAND_HZ)
    band = np.cumsum((fast / fast.sum() - slow / slow.sum())[:half])[::-1].copy()
    half = pace.samples(_HALF_SMOOTHING_S)
    smooth = _hann(half)[half:] / (half + 1)
    smooth[0] /= 2
    return band, smooth


def _hann(half: int) -> np.ndarray:
    return np.cos(np.pi * np.arange(-half, half + 1) / (2 * half + 2)) ** 2


def detect(x: Array, fs: float, rates: RateRange) -> Events:
    """R peaks of contiguous float64 `(rows, samples)`."""
    xp, factor = backend_of(x).xp, _decimation(fs, rates)
    pace = pace_of(fs / factor, rates)
    filtered, rms = qrs.envelope(x, factor, *_taps(pace))
    rows, at, height, top = find_candidates(rms, _cell(pace), pace, _CANDIDATE)
    shapes, sharpness, background = qrs.describe(
        filtered, rms, rows, at, pace.samples(_HALF_QRS_S), pace.samples(_BACKGROUND_S)
    )
    times = pace.on_one_axis(rows, at, rms.shape[1])
    del filtered, rms
    size = 0.5 * (xp.log(height) + xp.log(sharpness))
    contrast = xp.log(height / xp.maximum(background, 1e-3 * height))
    chosen = _obvious(times, size, height > _OBVIOUS * top, pace)
    for _ in range(2):  # the second round has better neighbours to judge by
        chosen = _choose(times, size, contrast, shapes, chosen, pace)
    beats = xp.flatnonzero(chosen)
    return locate(x, rows[beats], at[beats] * factor + factor // 2, pace_of(fs, rates))


def _obvious(times: Array, size: Array, tall: Array, pace: Pace) -> Array:
    """The tall candidates that no close one exceeds, and none a T wave away doubles."""
    for k in (1, 2, 3):
        apart, rise = (times[k:] - times[:-k]) / pace.second, size[k:] - size[:-k]
        margin = math.log(2) * (apart >= 2 * _HALF_QRS_S)
        far = apart >= 0.9 * _SHADOW_S
        tall[:-k] &= far | (rise <= margin)
        tall[k:] &= far | (-rise <= margin)
    return tall


def _choose(
    times: Array, size: Array, contrast: Array, shapes: Array, so_far: Array, pace: Pace
) -> Array:
    """Judge every candidate by the beats found so far, and pick the best series."""
    xp = backend_of(times).xp
    beats = xp.flatnonzero(so_far)
    if not len(beats):
        return so_far
    before = xp.cumsum(so_far) - so_far
    beat_times = times[beats]
    left, right = xp.maximum(before - 1, 0), xp.minimum(before, len(beats) - 1)
    to_left, to_right = xp.abs(times - beat_times[left]), xp.abs(times - beat_times[right])
    nearest = xp.where(to_left < to_right, left, right)
    alone = xp.minimum(to_left, to_right) > pace.horizon

    def median(values: Array) -> Array:
        return rhythm.local_median(values, beat_times, pace.horizon)

    intervals = xp.full(len(beats), math.nan)
    intervals[1:] = beat_times[1:] - beat_times[:-1]
    intervals = xp.where(intervals <= pace.horizon, intervals, math.nan)
    usual = median(intervals)
    irregularity = xp.fmax(median(xp.abs(intervals / usual - 1)), 0.0)
    usual = xp.where(usual > 0, usual, pace.second)
    clarity = median(contrast[beats])
    weight = _RHYTHM_WEIGHT + xp.maximum(math.log(_CLEAN) - clarity, 0.0)
    weight /= 1 + _IRREGULARITY_WEIGHT * irregularity
    shadow = _SHADOW_S * pace.second * xp.sqrt(xp.minimum(usual / pace.second, 1.2))

    likeness = rhythm.likeness(shapes, times, beats, before, pace.horizon, _LIKENESS)
    evidence = (
        _PERFECT
        + _SIZE_WEIGHT * xp.minimum(size - median(size[beats])[nearest], 0.0)
        + _CONTRAST_WEIGHT * xp.minimum(contrast - math.log(_CONTRAST), 0.0)
        + _CLARITY_WEIGHT * xp.minimum(clarity - math.log(_CLARITY), 0.0)[nearest]
        - _SHAPE_WEIGHT * xp.log((1 - likeness) / (1 - _LIKENESS))
    )
    # A candidate with no beat in sight has been judged by another row's, and is dropped.
    events = xp.stack([evidence, size, usual[nearest], weight[nearest], shadow[nearest]])
    events[0] = xp.where(alone, -math.inf, evidence)
    apart = max(round(pace.second), pace.shortest)
    return rhythm.best_path(times, events, _COSTS, pace.shortest, 3 * pace.longest // 2, apart)
