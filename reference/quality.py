"""Faults, mains interference and sample grids, by counting."""

import math
from itertools import groupby

import numpy as np
from scipy.signal import periodogram


def faults(x: np.ndarray, run: int) -> tuple[float, float, float]:
    """Clipped, flat and missing shares; a flat run has at least `run` samples."""
    present = [value for value in x if math.isfinite(value)]
    lengths = [len(list(same)) for value, same in groupby(x) if math.isfinite(value)]
    flat = sum(length for length in lengths if length >= min(run, len(x)))
    clipped = 0
    if present and max(present) > min(present):
        margin = 0.05 * (max(present) - min(present))
        for extreme in (max(present), min(present)):
            at = present.count(extreme)
            beside = sum(0 < abs(value - extreme) <= margin for value in present)
            clipped += at if at >= 3 and at > beside else 0
    return clipped / len(x), flat / len(x), 1 - len(present) / len(x)


def mains(x: np.ndarray, fs: float, line_hz: float) -> tuple[float, float]:
    """RMS and prominence (dB) of the line, for a signal of at least four seconds."""
    frequencies, density = periodogram(x, fs, window="hann")
    offset = frequencies - line_hz
    line = (offset >= -0.5) & (offset < 0.5)
    flanks = (offset >= -4.5) & (offset < 4.5) & ~line
    excess = (density[line] - density[flanks].mean()).sum() * fs / len(x)
    return math.sqrt(max(excess, 0)), 10 * math.log10(density[line].mean() / density[flanks].mean())


def grid_step(counts: np.ndarray) -> int:
    """The coarsest grid of whole numbers."""
    return math.gcd(*(int(count) for count in counts - counts.min()))
