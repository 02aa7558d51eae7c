"""Synthetic signals whose events are known, and their scoring."""

import numpy as np


def pulse_wave(fs: float, bpm: float, duration_s: float = 60.0) -> np.ndarray:
    """A systolic and a dicrotic wave for each beat; both narrow above 70 bpm."""
    t = np.arange(round(fs * duration_s)) / fs
    since = (t % (60 / bpm) + np.array([[0], [60 / bpm]])) * max(1, bpm / 70)
    waves = np.exp(-0.5 * ((since - 0.18) / 0.07) ** 2)
    waves += 0.45 * np.exp(-0.5 * ((since - 0.42) / 0.11) ** 2)
    return waves.sum(axis=0) + 0.005 * np.random.default_rng(0).normal(size=len(t))


def emg_bursts(fs: float, snr_db: float, seed: int, duration_s: float = 60.0):
    """Band-limited bursts with 20 ms ramps in white noise of deviation 1, after 3 s of rest.

    Returns the signal and the bursts' onsets and offsets in seconds.
    """
    rng = np.random.default_rng(seed)
    t = np.arange(round(fs * duration_s)) / fs
    edges = 3 + np.cumsum(rng.uniform([0.5, 0.3], [3.0, 1.5], (int(duration_s), 2)).ravel())
    onsets, offsets = edges.reshape(-1, 2)[edges[1::2] < duration_s - 1].T
    gate = np.zeros(len(t))
    for onset, offset in zip(onsets, offsets, strict=True):
        gate += np.clip(np.minimum(t - onset, offset - t) / 0.02, 0, 1) * rng.uniform(1, 1.5)
    f = np.fft.rfftfreq(len(t), 1 / fs)
    shape = f / (np.sqrt(f**2 + 80**2) * (f**2 + 200**2))
    muscle = np.fft.irfft(np.fft.rfft(rng.normal(size=len(t))) * shape, len(t))
    x = rng.normal(size=len(t)) + 10 ** (snr_db / 20) * gate * muscle / muscle.std()
    return x, onsets, offsets


def skin_responses(fs: float, seed: int, duration_s: float = 300.0):
    """Responses of 0.2 to 1 µS on a level that wanders up and down, in noise.

    Returns the signal, the onsets in seconds and the amplitudes.
    """
    rng = np.random.default_rng(seed)
    t = np.arange(round(fs * duration_s)) / fs
    onsets = np.cumsum(rng.uniform(6, 25, int(duration_s)))
    onsets = onsets[onsets < duration_s - 8]
    amplitudes = rng.uniform(0.2, 1.0, len(onsets))
    x = 5 + 0.2 * np.sin(2 * np.pi * t / 200 + seed) + 0.003 * rng.normal(size=len(t))
    for onset, amplitude in zip(onsets, amplitudes, strict=True):
        since = np.maximum(t - onset, 0)
        shape = np.exp(-since / rng.uniform(2, 5)) * (1 - np.exp(-since / rng.uniform(0.5, 1))) ** 2
        x += amplitude * shape / shape.max()
    return x, onsets, amplitudes


def score(found_s, true_s, tolerance_s: float) -> tuple[float, float]:
    """F1 in per cent and the hits' median error, pooled over recordings.

    True onsets lie over two tolerances apart, so that matching the nearest is one-to-one.
    """
    errors = [
        np.abs(np.asarray(found)[:, None] - true).min(axis=0, initial=np.inf)
        for found, true in zip(found_s, true_s, strict=True)
    ]
    hits = np.concatenate([error[error <= tolerance_s] for error in errors])
    total = sum(map(len, found_s)) + sum(map(len, true_s))
    return 200 * len(hits) / total, float(np.median(hits)) if len(hits) else np.nan
