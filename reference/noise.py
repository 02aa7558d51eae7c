"""Noise floors from the whole Hankel matrix and its SVD."""

import math

import numpy as np
from scipy.linalg import hankel, svdvals

EPS = float(np.finfo(float).eps)


def singular_values(x: np.ndarray) -> np.ndarray:
    m = min(math.isqrt(len(x)), len(x) // 3)
    return svdvals(hankel(x[:m], x[m - 1 :]))


def difference_floor(x: np.ndarray) -> float:
    return float(np.std(x[1:] - x[:-1]) / math.sqrt(2))


def calibrated_floor(x: np.ndarray, rank: int | None = None) -> float:
    if len(x) < 10:
        return difference_floor(x)
    values = singular_values(x)
    m = len(values)
    k = len(x) - m + 1
    if rank is None:
        rank = sum(value > values[m // 2] * (1 + 3 * math.sqrt(m / k)) for value in values)
    return float(np.median(values[min(rank, m // 2) :]) / math.sqrt(k))


def svd_floor(x: np.ndarray, rank: int | None = None) -> float:
    if len(x) < 10:
        return difference_floor(x)
    values = singular_values(x)
    m = len(values)
    if rank is None:
        total = np.sum(values**2)
        rank = next(r for r in range(1, m + 1) if np.sum(values[:r] ** 2) >= 0.995 * total)
    tail = values[min(rank, m // 2) :]
    if tail[0] < 1000 * EPS:
        return float(1e-8 * tail[-1])
    floor = float(np.median(tail) / math.sqrt(m))
    return floor if floor >= 1000 * EPS else max(floor, 1e-6 * float(np.ptp(x)))


def fft_floor(x: np.ndarray, band: tuple[float, float] | None = None) -> float:
    power = np.abs(np.fft.rfft(x * np.blackman(len(x)))) ** 2
    if band is not None:
        pairs = zip(np.fft.rfftfreq(len(x)), power, strict=True)
        return math.sqrt(np.median([p for f, p in pairs if band[0] <= f <= band[1]]))
    quietest_tenth = sorted(power)[: max(1, int(0.1 * len(power)))]
    return max(math.sqrt(np.median(quietest_tenth)), 1e-6 * float(np.ptp(x)))


def analyze(
    x: np.ndarray, method: str, rank: int | None = None, band: tuple[float, float] | None = None
) -> tuple[float, float, float]:
    """Noise floor, dynamic range and SNR of a signal that is finite and not flat."""
    x = x - x.mean()
    span = float(np.ptp(x))
    if method == "calibrated":
        floor = max(calibrated_floor(x, rank), EPS * span)
    else:
        by_svd = svd_floor(x, rank) if method != "fft" else math.inf
        by_fft = fft_floor(x, band) if method != "svd" else math.inf
        floor = max(min(by_svd, by_fft), EPS, span / 1e7)
    range_db, snr_db = (min(20 * math.log10(level / floor), 140) for level in (span, x.std()))
    return floor, range_db, snr_db
