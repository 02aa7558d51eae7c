"""Distance and matrix profiles of one signal, straight from their definitions."""

import math

import numpy as np


def _normalized(window: np.ndarray) -> np.ndarray:
    shifted = window - window[0]
    deviation = shifted.std()
    return (shifted - shifted.mean()) / deviation if deviation > 0 else shifted


def _windows(x: np.ndarray, size: int) -> np.ndarray:
    """Z-normalised; flat ones are zeros, and those with a missing sample NaN."""
    windows = [x[i : i + size] for i in range(len(x) - size + 1)]
    missing = np.full(size, math.nan)
    return np.array([_normalized(w) if np.isfinite(w).all() else missing for w in windows])


def distance_matrix(x: np.ndarray, other: np.ndarray, size: int) -> np.ndarray:
    others = _windows(other, size)
    matrix = np.array([np.linalg.norm(others - window, axis=1) for window in _windows(x, size)])
    return np.where(np.isnan(matrix), math.inf, matrix)


def distance_profile(x: np.ndarray, query: np.ndarray) -> np.ndarray:
    return distance_matrix(query, x, len(query))[0]


def _least(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distance = matrix.min(axis=1)
    return distance, np.where(np.isinf(distance), -1, matrix.argmin(axis=1))


def cross_join(x: np.ndarray, other: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    return _least(distance_matrix(x, other, size))


def self_join(x: np.ndarray, size: int, exclusion: int) -> tuple[np.ndarray, np.ndarray]:
    matrix = distance_matrix(x, x, size)
    for i in range(len(matrix)):
        matrix[i, max(0, i - exclusion) : i + exclusion + 1] = math.inf
    return _least(matrix)
