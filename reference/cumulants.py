"""Third-order statistics and MA identification of one channel, from their definitions."""

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.optimize import minimize


def triple_sum(x: np.ndarray, m: int, n: int) -> float:
    at = np.arange(max(0, -m, -n), len(x) - max(0, m, n))
    return float(np.sum(x[at] * x[at + m] * x[at + n]))


def cumulant(x: np.ndarray, m: int, n: int, segment_samples: int | None = None) -> float:
    size = segment_samples or len(x)
    segments = [x[start : start + size] for start in range(0, len(x) - size + 1, size)]
    return float(np.mean([triple_sum(s - s.mean(), m, n) / size for s in segments]))


def third_order(x: np.ndarray, max_lag: int, segment_samples: int | None = None) -> np.ndarray:
    lags = range(-max_lag, max_lag + 1)
    return np.array([[cumulant(x, m, n, segment_samples) for n in lags] for m in lags])


def bispectrum(
    x: np.ndarray, fs: float, max_lag: int, f1_hz: float, f2_hz: float, window: str = "parzen"
) -> complex:
    def taper(lag: int) -> float:
        u = abs(lag) / (max_lag + 1)
        if u >= 1 or window == "boxcar":
            return float(u < 1)
        return 1 - 6 * u**2 + 6 * u**3 if u <= 0.5 else 2 * (1 - u) ** 3

    total = 0j
    for m in range(-max_lag, max_lag + 1):
        for n in range(-max_lag, max_lag + 1):
            wave = np.exp(-2j * np.pi * (f1_hz * m + f2_hz * n) / fs)
            total += cumulant(x, m, n) * taper(m) * taper(n) * taper(m - n) * wave
    return total / fs**2


def giannakis(x: np.ndarray, order: int, segment_samples: int | None = None) -> np.ndarray:
    top = np.array([cumulant(x, order, k, segment_samples) for k in range(order + 1)])
    return top / top[0]


def least_squares(x: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The model nearest `start` whose cumulants fit best once model and `x` are whitened.

    It takes every lag of the whitened signal and a general optimiser. The product treats the ends
    of `x` differently, so the two agree to about the filter's length over the signal's.
    """
    x, p = (x - x.mean()) / x.std(), 2 * len(start)
    r = np.array([x[k:] @ x[: len(x) - k] for k in range(p + 1)]) / len(x)
    r[0] += 1e-4
    whitener = np.r_[1, -solve_toeplitz(r[:-1], r[1:])]
    reach = p + len(start) - 1
    observed = third_order(np.convolve(x, whitener, mode="valid"), reach).ravel()

    def misfit(later_taps: np.ndarray) -> float:
        u = np.pad(np.convolve(whitener, np.r_[1, later_taps]), reach)
        shifted = np.array([np.roll(u, -m) for m in range(-reach, reach + 1)])
        model = np.einsum("k,mk,nk->mn", u, shifted, shifted).ravel()
        return float(np.sum((observed - model * (model @ observed) / (model @ model)) ** 2))

    return np.r_[1, minimize(misfit, start[1:] / start[0]).x]


def nrmse(x: np.ndarray, estimate: np.ndarray) -> float:
    return float(np.sqrt(np.mean((estimate - x) ** 2)) / (x.max() - x.min()))
