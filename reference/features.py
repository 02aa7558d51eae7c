"""The spectral block on one window, with SciPy and PyWavelets."""

import numpy as np
import pywt
from scipy import signal, stats


def preprocess(
    x: np.ndarray,
    fs: float,
    *,
    scale: float = 1.0,
    decimation: int = 1,
    filter_type: str = "none",
    cutoff_hz: float = 0.0,
    filter_order: int = 6,
) -> np.ndarray:
    x, left = x * scale, decimation
    while left > 1:
        ratio = 3 if left % 3 == 0 else 10
        sections = signal.cheby1(8, 0.05, 0.8 / ratio, output="sos")
        x = signal.sosfilt(sections, x, zi=signal.sosfilt_zi(sections) * x[0])[0][::ratio]
        left //= ratio
    if filter_type != "none" and filter_order > 0:
        sections = signal.butter(
            filter_order, cutoff_hz, filter_type, fs=fs / decimation, output="sos"
        )
        x = signal.sosfilt(sections, x)
    return x - x.mean()


def spectral(
    x: np.ndarray,
    fs: float,
    *,
    filter_type: str = "none",
    cutoff_hz: float = 0.0,
    fft_length: int = 16,
    log: bool = True,
    overlap: bool = True,
    spectral_moments: bool = False,
    partial_frames: bool = True,
) -> np.ndarray:
    """Of a preprocessed window, at its rate after decimation."""
    last_start = len(x) - 1 if partial_frames else len(x) - fft_length
    peak = np.zeros(fft_length // 2 + 1)
    for start in range(0, last_start + 1, fft_length // 2 if overlap else fft_length):
        frame = x[start : start + fft_length]
        peak = np.maximum(peak, np.abs(np.fft.rfft(frame, fft_length)) ** 2 / fft_length)
    values = [np.sqrt(np.mean(x**2)), stats.skew(x), stats.kurtosis(x)]
    if spectral_moments:
        values += [stats.skew(peak), stats.kurtosis(peak)]
    edge = cutoff_hz * fft_length / fs
    first = int(edge - 0.5) + 1 if filter_type == "high" else 1
    last = int(edge + 0.5) if filter_type == "low" else fft_length // 2
    power = peak[first : last + 1]
    if log:
        power = np.log10(np.where(power == 0, 1e-10, power))
    return np.concatenate([values, power])


def wavelet(x: np.ndarray, *, wavelet: str = "db4", level: int = 1) -> np.ndarray:
    """Of a preprocessed window."""
    values = []
    for c in pywt.wavedec(x, wavelet, "symmetric", level):
        ordered = np.sort(c)
        values += [
            stats.entropy(np.histogram(c, bins=100)[0]),
            np.count_nonzero(np.diff(c > 0)) / len(c),
            np.count_nonzero(np.diff(c > c.mean())) / len(c),
            *(ordered[int((len(c) - 1) * p / 100 + 0.5)] for p in (5, 25, 75, 95, 50)),
            c.mean(),
            c.std(),
            c.var(ddof=1),
            np.sqrt(np.mean(c**2)),
            stats.skew(c),
            stats.kurtosis(c),
        ]
    return np.array(values)
