"""Heart-rate variability of one series of beats, given as sample indices."""

import math
from itertools import pairwise
from statistics import mean, median, stdev

import numpy as np


def nn_intervals(beats: list[int], fs: float, tolerance: float = 0.2) -> dict[int, int]:
    """The NN intervals in samples, by the index of the beat that ends each."""
    rr = {i: beats[i] - beats[i - 1] for i in range(1, len(beats))}
    usual = {
        i: median(rr[j] for j in rr if abs(j - i) <= 5 and abs(beats[j] - beats[i]) <= 12 * fs)
        for i in rr
    }
    premature = {
        i
        for i in rr
        if rr[i] < (1 - tolerance) * usual[i]
        or rr[i] < (1 - tolerance) * min(rr.get(i - 1, 0), rr.get(i + 1, 0))
    }
    return {
        i: rr[i] for i in rr if rr[i] <= (1 + tolerance) * usual[i] and not {i, i - 1} & premature
    }


def analyze(beats: list[int], fs: float) -> dict[str, float]:
    nn = nn_intervals(beats, fs)
    ms = [1000 * samples / fs for samples in nn.values()]
    changes = [1000 * (nn[j] - nn[i]) / fs for i, j in pairwise(nn) if j == i + 1]
    ends = [beats[i] for i in nn]
    lf, hf = band_power(ends, ms, fs, 0.04, 0.15), band_power(ends, ms, fs, 0.15, 0.4)
    return {
        "n_beats": len(beats),
        "n_nn": len(nn),
        "rate_bpm": 60 * fs / mean(b - a for a, b in pairwise(beats)) if beats[1:] else math.nan,
        "mean_nn_ms": mean(ms) if ms[1:] else math.nan,
        "sdnn_ms": stdev(ms) if ms[1:] else math.nan,
        "rmssd_ms": math.sqrt(mean(d**2 for d in changes)) if changes else math.nan,
        "pnn50_percent": mean(100.0 * (abs(d) > 50) for d in changes) if changes else math.nan,
        "lf_ms2": lf,
        "hf_ms2": hf,
        "lf_hf": lf / hf if hf else math.nan,
    }


def band_power(ends: list[int], ms: list[float], fs: float, low: float, high: float) -> float:
    """Least-squares sinusoids 1/400 Hz apart, in equal sections of at most 400 s."""
    if sum(ms) / 1000 < 4 / low:
        return math.nan
    step, length = 1 / 400, ends[-1] - ends[0] + 1
    sections = np.array([(e - ends[0]) * math.ceil(length / fs / 400) // length for e in ends])
    total = 0.0
    for section in set(sections):
        t, y = np.array(ends)[sections == section] / fs, np.array(ms)[sections == section]
        for edge in np.arange(low, high - step / 2, step):
            phase = 2 * np.pi * (edge + step / 2) * t
            waves = np.column_stack([np.cos(phase), np.sin(phase)])
            fit = waves @ np.linalg.lstsq(waves, y - y.mean())[0]
            width = max(0.0, min(step, 500 / y.mean() - edge))
            total += (fit @ fit) * y.mean() / 1000 * width * y.sum()
    return total / sum(ms)
