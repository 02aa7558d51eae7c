"""EMD, the CWT and Hilbert spectra of one channel, from their definitions."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import hilbert


def extrema(x: np.ndarray, level: float = 0.0) -> tuple[list[int], list[int]]:
    """Maxima and minima. Steps within `level` are flat, and a plateau counts at its middle."""
    maxima: list[int] = []
    minima: list[int] = []
    rising, since = None, 0
    for i, step in enumerate(np.diff(x).tolist()):
        if abs(step) > level:
            if rising is not None and rising != (step > 0):
                (maxima if rising else minima).append((since + i) // 2)
            rising, since = step > 0, i + 1
    return maxima, minima


def upper_envelope(x: np.ndarray, maxima: list[int]) -> np.ndarray:
    def at_end(end: int, nearest: list[int]) -> float:
        value = x[nearest[0]]
        if len(nearest) > 1:
            spacings = abs(end - nearest[0]) / abs(nearest[1] - nearest[0])
            value += (value - x[nearest[1]]) * min(spacings, 1)
        return max(value, x[end])

    last = len(x) - 1
    values = [at_end(0, maxima), *x[maxima], at_end(last, maxima[::-1])]
    return CubicSpline([0, *maxima, last], values, bc_type="natural")(np.arange(len(x)))


def sift(
    x: np.ndarray, n_modes: int | None = None, tolerance: float = 0.02, max_sifts: int = 10
) -> np.ndarray:
    level, residue = 1e-13 * np.abs(x).max(), x
    modes: list[np.ndarray] = []
    while len(modes) < (n_modes or len(x).bit_length() + 2):
        mode, settled = residue, False
        for _ in range(max_sifts):
            maxima, minima = extrema(mode, level)
            count = len(maxima) + len(minima)
            riding = np.sum(mode[maxima] < 0) + np.sum(mode[minima] > 0)
            if count < 3 or (settled and riding <= 0.002 * count):
                break
            mean = (upper_envelope(mode, maxima) - upper_envelope(-mode, minima)) / 2
            mode = mode - mean
            settled = bool(np.sum(mean**2) < tolerance * np.sum(mode**2))
        if mode is residue:
            break
        modes.append(mode)
        residue = residue - mode
    return np.array([*modes, *[np.zeros(len(x))] * ((n_modes or 0) - len(modes)), residue])


def ensemble_sift(
    x: np.ndarray, n_trials: int, noise_ratio: float, seed: int, n_modes: int
) -> np.ndarray:
    draws = np.random.default_rng(seed).standard_normal((n_trials // 2, len(x)))
    trials = [x + sign * noise_ratio * x.std() * draw for draw in draws for sign in (1, -1)]
    return np.mean([sift(trial, n_modes) for trial in trials], axis=0)


def imf_faults(mode: np.ndarray) -> tuple[float, float] | None:
    """How far a mode is from the two IMF conditions; None if it has too few extrema to tell.

    First, the share of extrema beyond the zero crossings and one. Second, the energy of the mean
    envelope over the mode's, between the outer extrema, where no end rule has a say.
    """
    maxima, minima = extrema(mode)
    if min(len(maxima), len(minima)) < 3:
        return None
    count = len(maxima) + len(minima)
    surplus = max(0, abs(count - int(np.diff(mode > 0).sum())) - 1)
    t = np.arange(max(maxima[0], minima[0]), min(maxima[-1], minima[-1]))
    mean = (CubicSpline(maxima, mode[maxima])(t) + CubicSpline(minima, mode[minima])(t)) / 2
    return float(surplus / count), float(np.sum(mean**2) / np.sum(mode[t] ** 2))


def cwt(
    x: np.ndarray, fs: float, frequency_hz: float, wavelet: str = "morlet", n_cycles: float = 6.0
) -> np.ndarray:
    """One scale, as a convolution with the sampled wavelet."""
    omega = 2 * np.pi * frequency_hz / fs
    deviation = (n_cycles if wavelet == "morlet" else np.sqrt(2)) / omega
    reach = int(10 * deviation) + 1
    t = np.arange(-reach, reach + 1)
    bell = np.exp(-0.5 * (t / deviation) ** 2) / (deviation * np.sqrt(2 * np.pi))
    if wavelet == "morlet":
        carrier = np.exp(1j * omega * t) - np.exp(-(n_cycles**2) / 2)
        taps = 2 * bell * carrier / (1 - np.exp(-(n_cycles**2)))
    else:
        taps = np.e / 2 * (1 - (t / deviation) ** 2) * bell
    return np.convolve(np.pad(x, reach, mode="symmetric"), taps, mode="valid")


def instantaneous(mode: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    analytic = hilbert(mode)
    return np.abs(analytic), np.gradient(np.unwrap(np.angle(analytic))) * fs / (2 * np.pi)


def hilbert_spectrum(modes: np.ndarray, fs: float, edges_hz: np.ndarray) -> np.ndarray:
    power = np.zeros((len(edges_hz) - 1, modes.shape[1]))
    for mode in modes:
        for t, (amplitude, frequency) in enumerate(zip(*instantaneous(mode, fs), strict=True)):
            power[(edges_hz[:-1] <= frequency) & (frequency < edges_hz[1:]), t] += amplitude**2 / 2
    return power
