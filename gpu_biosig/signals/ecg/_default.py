"""The default R-peak detector.

Peaks of a band-passed envelope are the candidates. Each gets evidence from ratios to the beats
around it, and the series with the most evidence and the likeliest rhythm is chosen. Nothing is
learnt from far away, so an artefact is soon forgotten and a chunk needs only a margin.
"""

import math
from dataclasses import dataclass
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
_SIZE_WEIGHT, _END_WEIGHT = 1.1, 2.5
_HUGE_WEIGHT, _HUGE = 1.5, 6.0  # so many times a beat's size is an artefact
_DARKEST = 1.5  # what is larger than this, in beats, casts no darker shadow
_CONTRAST_WEIGHT, _CONTRAST = 1.5, 6.0
_CLARITY_WEIGHT, _CLARITY = 1.0, 5.0  # the neighbours' contrast: noise alone has none
_SHAPE_WEIGHT, _LIKENESS = 0.33, 0.965
# The rhythm counts for more in noise, and for less where it is irregular.
_RHYTHM_WEIGHT, _CLEAN, _IRREGULARITY_WEIGHT = 0.2, 25.0, 4.0
_COSTS = (1.8, 0.8, 2.2, 4.5, 5.0, 2.5)  # see rhythm.best_path


@dataclass(frozen=True)
class _Candidates:
    times: Array
    size: Array  # logarithmic; counts steepness as much as height, which tells QRS from T and P
    contrast: Array  # logarithmic, to the background
    shapes: Array
    size_weight: Array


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
    m = rms.shape[1]
    del filtered, rms
    shadow = pace.samples(_SHADOW_S)
    candidates = _Candidates(
        times=pace.on_one_axis(rows, at, m),
        size=0.5 * (xp.log(height) + xp.log(sharpness)),
        contrast=xp.log(height / xp.maximum(background, 1e-3 * height)),
        shapes=shapes,
        # Near an end, the beat to which a T or P wave belongs may be out of sight.
        size_weight=xp.where((at < shadow) | (at >= m - shadow // 2), _END_WEIGHT, _SIZE_WEIGHT),
    )
    chosen = _obvious(candidates, height > _OBVIOUS * top, pace)
    # The second round has better neighbours to judge by, but may not forget where noise is.
    chosen, clarity = _choose(candidates, chosen, math.inf, pace)
    chosen, _ = _choose(candidates, chosen, clarity, pace)
    beats = xp.flatnonzero(chosen)
    return locate(x, rows[beats], at[beats] * factor + factor // 2, pace_of(fs, rates))


def _obvious(candidates: _Candidates, tall: Array, pace: Pace) -> Array:
    """The tall candidates that no close one exceeds, and none a T wave away doubles."""
    times, size = candidates.times, candidates.size
    for k in (1, 2, 3):
        apart, rise = (times[k:] - times[:-k]) / pace.second, size[k:] - size[:-k]
        margin = math.log(2) * (apart >= 2 * _HALF_QRS_S)
        far = apart >= 0.9 * _SHADOW_S
        tall[:-k] &= far | (rise <= margin)
        tall[k:] &= far | (-rise <= margin)
    return tall


def _choose(
    candidates: _Candidates, so_far: Array, most_clarity: Array, pace: Pace
) -> tuple[Array, Array]:
    """Judge every candidate by the beats so far; give the best series, and the clarity at each."""
    times, size, contrast = candidates.times, candidates.size, candidates.contrast
    xp = backend_of(times).xp
    beats = xp.flatnonzero(so_far)
    if not len(beats):
        return so_far, most_clarity
    before = xp.cumsum(so_far) - so_far
    beat_times = times[beats]
    left, right = xp.maximum(before - 1, 0), xp.minimum(before, len(beats) - 1)
    to_left, to_right = xp.abs(times - beat_times[left]), xp.abs(times - beat_times[right])
    nearest = xp.where(to_left < to_right, left, right)
    # With no beat in sight, the nearest may be another row's.
    alone = xp.minimum(to_left, to_right) > pace.horizon

    def median(values: Array) -> Array:
        return rhythm.local_median(values, beat_times, pace.horizon)

    intervals = xp.full(len(beats), math.nan)
    intervals[1:] = beat_times[1:] - beat_times[:-1]
    intervals = xp.where(intervals <= pace.horizon, intervals, math.nan)
    usual = median(intervals)
    irregularity = xp.fmax(median(xp.abs(intervals / usual - 1)), 0.0)
    usual = xp.where(usual > 0, usual, pace.second)[nearest]
    shadow = _SHADOW_S * xp.sqrt(pace.second * xp.minimum(usual, 1.2 * pace.second))
    clarity = xp.minimum(median(contrast[beats])[nearest], most_clarity)
    weight = _RHYTHM_WEIGHT + xp.maximum(math.log(_CLEAN) - clarity, 0.0)
    weight /= 1 + _IRREGULARITY_WEIGHT * irregularity[nearest]

    level = median(size[beats])[nearest]
    likeness = rhythm.likeness(candidates.shapes, times, beats, before, pace.horizon, _LIKENESS)
    evidence = (
        _PERFECT
        - candidates.size_weight * xp.maximum(level - size, 0.0)
        - _HUGE_WEIGHT * xp.maximum(size - level - math.log(_HUGE), 0.0)
        - _CONTRAST_WEIGHT * xp.maximum(math.log(_CONTRAST) - contrast, 0.0)
        - _CLARITY_WEIGHT * xp.maximum(math.log(_CLARITY) - clarity, 0.0)
        - _SHAPE_WEIGHT * xp.log((1 - likeness) / (1 - _LIKENESS))
    )
    evidence = xp.where(alone, -math.inf, evidence)
    size = xp.where(alone, -math.inf, xp.minimum(size, level + math.log(_DARKEST)))
    events = xp.stack([evidence, size, usual, weight, shadow])
    gap, apart = 3 * pace.longest // 2, max(round(pace.second), pace.shortest)
    chosen = rhythm.best_path(times, events, _COSTS, pace.shortest, gap, apart)
    return chosen, xp.where(alone, math.inf, clarity)
