"""Algorithm 1 of Ruiz and Colominas (2022), step by step. Phases are in radians."""

import math

import numpy as np

from reference import stft


def dictionary(amplitude: np.ndarray, phase: np.ndarray, order: int) -> np.ndarray:
    """The cosine columns, then the sine columns."""
    angles = np.outer(phase, np.arange(1, order + 1))
    return amplitude[:, None] * np.hstack([np.cos(angles), np.sin(angles)])


def regress(x: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Eq. 11."""
    return np.linalg.solve(columns.T @ columns, columns.T @ x)


def prediction_variance(u: np.ndarray, lags: int) -> float:
    """Of the autoregression that solves the Yule-Walker equations."""
    n = len(u)
    covariance = np.array([u[lag:] @ u[: n - lag] for lag in range(lags + 1)]) / n
    toeplitz = covariance[np.abs(np.subtract.outer(np.arange(lags), np.arange(lags)))]
    return covariance[0] - covariance[1:] @ np.linalg.solve(toeplitz, covariance[1:])


def criterion(name: str, residual: np.ndarray, harmonics: int, noise_deviation: float) -> float:
    """Eqs. 14 and 16 to 20; "errors" is the mean squared error itself."""
    n, error = len(residual), float(np.mean(residual**2))
    if name == "errors":
        return error
    if name == "gcv":
        return n**2 * error / (n - 2 * harmonics - 1) ** 2
    if name == "risk":
        return error + 2 * noise_deviation**2 * (2 * harmonics + 1) / n
    if name == "wang":
        return math.log(error) + 2.1 * harmonics * math.log(n) / n
    return min(
        math.log(prediction_variance(residual, lags)) + (5 * harmonics + lags) * math.log(n) / n
        for lags in range(1, int(math.log10(n) ** 2) + 1)
    )


def noise_deviation(x: np.ndarray) -> float:
    size = round(12 * math.sqrt(len(x)))
    return stft.noise_deviation(x, stft.gaussian(size), size // 4)


def order_loop(
    x: np.ndarray, amplitude: np.ndarray, phase: np.ndarray, max_order: int, name: str
) -> np.ndarray:
    """Steps 6 to 11: the criterion of orders 1 to `max_order`."""
    deviation = noise_deviation(x) if name == "risk" else math.nan
    curve = []
    for order in range(1, max_order + 1):
        columns = dictionary(amplitude, phase, order)
        curve.append(criterion(name, x - columns @ regress(x, columns), order, deviation))
    return np.array(curve)


def pair_loop(
    x: np.ndarray, amplitudes: np.ndarray, phases: np.ndarray, max_order: int, name: str
) -> np.ndarray:
    """Section 4.3: the criterion of every pair of orders."""
    deviation = noise_deviation(x) if name == "risk" else math.nan
    surface = np.empty((max_order, max_order))
    for r1 in range(1, max_order + 1):
        for r2 in range(1, max_order + 1):
            columns = np.hstack(
                [dictionary(amplitudes[0], phases[0], r1), dictionary(amplitudes[1], phases[1], r2)]
            )
            residual = x - columns @ regress(x, columns)
            surface[r1 - 1, r2 - 1] = criterion(name, residual, r1 + r2, deviation)
    return surface


def algorithm_1(
    x: np.ndarray,
    fs: float,
    f0_range_hz: tuple[float, float],
    window: np.ndarray,
    half_band_bins: int,
    name: str,
) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """The order, reconstruction, amplitude and phase, from an STFT with n frames and n bins."""
    n, mean = len(x), x.mean()
    x = x - mean
    plane = stft.stft(x, window, 1, n)
    deshaped = stft.deshape(plane, n, 0.3)
    first, last = (round(f * n / fs) for f in f0_range_hz)
    ridge = first + stft.greedy_ridge(np.abs(deshaped[first : last + 1]) ** 2, 10, 0.1, 0.1)
    bins = np.arange(len(plane))
    y = np.array([plane[np.abs(bins - ridge[t]) < half_band_bins, t].sum() for t in range(n)])
    y *= 2 / (n * window[len(window) // 2])
    amplitude, phase = np.abs(y), np.unwrap(np.angle(y))
    max_order = math.ceil(n / 2 / ridge.max()) - 1
    order = 1 + int(order_loop(x, amplitude, phase, max_order, name).argmin())
    columns = dictionary(amplitude, phase, order)
    return order, mean + columns @ regress(x, columns), amplitude, phase
