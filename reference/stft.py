"""The STFT and what is built on it, frame by frame. Planes are `(bins, frames)`."""

import math

import numpy as np


def gaussian(size: int) -> np.ndarray:
    return np.exp(-0.5 * ((np.arange(size) - size // 2) / (size / 8)) ** 2)


def stft(x: np.ndarray, window: np.ndarray, hop: int, n_fft: int) -> np.ndarray:
    offsets = np.arange(len(window)) - len(window) // 2
    waves = np.exp(-2j * np.pi * np.outer(np.arange(n_fft // 2 + 1), offsets) / n_fft)
    frames = []
    for centre in range(0, len(x) - 1 + hop, hop):
        at = centre + offsets
        frames.append(np.where((at >= 0) & (at < len(x)), x[at % len(x)], 0.0) * window)
    return waves @ np.array(frames).T


def cepstrum(plane: np.ndarray, n_fft: int, gamma: float) -> np.ndarray:
    """Eq. S.29, at lags of 0 to `n_fft // 2` samples."""
    bins = np.arange(n_fft)
    two_sided = np.abs(plane[np.minimum(bins, n_fft - bins)]) ** gamma
    return np.cos(2 * np.pi * np.outer(bins[: n_fft // 2 + 1], bins) / n_fft) @ two_sided / n_fft


def deshape(plane: np.ndarray, n_fft: int, gamma: float) -> np.ndarray:
    """Eqs. S.27 and S.28, with the cepstrum's positive part."""
    periods = n_fft / np.maximum(np.arange(len(plane)), 1)
    lags = np.arange(n_fft // 2 + 1)
    mask = [np.interp(periods, lags, one, right=0.0) for one in cepstrum(plane, n_fft, gamma).T]
    return plane * np.maximum(np.array(mask).T, 0.0)


def noise_deviation(x: np.ndarray, window: np.ndarray, hop: int) -> float:
    """Eq. 21, with the real and imaginary parts combined."""
    plane = stft(x, window, hop, len(window))
    spread = math.hypot(np.median(np.abs(plane.real)), np.median(np.abs(plane.imag)))
    return spread / (0.6745 * float(np.linalg.norm(window)))


def threshold(x: np.ndarray, window: np.ndarray, hop: int, mode: str) -> np.ndarray:
    size, plane = len(window), stft(x, window, hop, len(window))
    level = 3 * noise_deviation(x, window, hop) * np.linalg.norm(window)
    magnitude = np.abs(plane) - (level if mode == "soft" else 0.0)
    plane = np.where(np.abs(plane) > level, magnitude * np.exp(1j * np.angle(plane)), 0.0)
    total, weight = np.zeros(len(x)), np.zeros(len(x))
    for k, spectrum in enumerate(plane.T):
        at = k * hop + np.arange(size) - size // 2
        inside = (at >= 0) & (at < len(x))
        total[at[inside]] += (np.roll(np.fft.irfft(spectrum, size), size // 2) * window)[inside]
        weight[at[inside]] += window[inside] ** 2
    return total / weight


def renyi_entropy(x: np.ndarray, window: np.ndarray, alpha: float) -> float:
    """On a frame at every sample."""
    n_fft = 4 * len(window)
    energy = np.abs(stft(x, window, 1, n_fft)) ** 2
    return math.log2(((energy / energy.sum()) ** alpha).sum()) / (1 - alpha) - math.log2(n_fft)


def ridge_worth(energy: np.ndarray, path: np.ndarray, jump_penalty: float) -> float:
    along = energy[path, np.arange(len(path))].sum() / energy.max(axis=0).mean()
    return along - jump_penalty * (np.diff(path) ** 2).sum()


def greedy_ridge(energy: np.ndarray, max_jump: int, jump: float, bend: float) -> np.ndarray:
    """Step 3: the best of 16 walks, each both ways from the peak of a frame."""
    energy = energy / energy.max(axis=0).mean()
    (bins, frames), walks = energy.shape, []
    starts = min(16, frames)
    for start in range(starts):
        first = (2 * start + 1) * frames // (2 * starts)
        path = np.full(frames, energy[:, first].argmax())
        total = energy[:, first].max()
        for way, times in ((1, range(first + 1, frames)), (-1, range(first - 1, -1, -1))):
            for t in times:
                last = path[t - way]
                before = last if t - way == first else path[t - 2 * way]
                near = np.arange(max(0, last - max_jump), min(bins, last + max_jump + 1))
                worth = energy[near, t] - jump * (near - last) ** 2
                worth -= bend * (near - 2 * last + before) ** 2
                path[t] = near[worth.argmax()]
                total += worth.max()
        walks.append((total, path))
    return max(walks, key=lambda walk: walk[0])[1]
