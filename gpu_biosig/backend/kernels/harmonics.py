"""Sums of weighted harmonics of a phase, and the series that they make. Phases are in cycles.

A device sums every term. A CPU sorts the samples into bins of phase and expands each harmonic
in a Taylor series about the bin's centre, which makes the cost per sample independent of the
number of harmonics and is exact to rounding.
"""

import math
from functools import lru_cache

import numpy as np

from gpu_biosig.backend import NUMPY, Array, backend_of
from gpu_biosig.backend.kernels._cuda import launch, launch_each
from gpu_biosig.backend.kernels._jit import jit_reordered

_TERMS = 10
_BINS_PER_HARMONIC = 14  # the first term left out is (π / 14)¹⁰ / 10! = 1e-13 at the top harmonic
_RUN = 512  # samples that a CPU locates at once, in a loop that vectorises
_TILE = 1024  # samples for each block of threads
_GROUP = 16  # harmonics for each block of threads; GROUP in harmonics.cu


def moments(phase: Array, weights: Array, count: int) -> Array:
    """The sums of `weights * exp(2πi j phase)` over each row, for j below `count`."""
    backend = backend_of(phase)
    xp, (rows, n) = backend.xp, phase.shape
    if backend.on_device:
        tiles, groups = -(-n // _TILE), -(-count // _GROUP)
        partial = xp.empty((rows, groups * _GROUP, tiles), dtype=np.complex128)
        arguments = phase, weights, partial, n, _TILE, tiles, groups
        launch("harmonics", "harmonic_moments", *arguments, blocks=rows * groups * tiles)
        return partial[:, :count].sum(axis=2)
    bins, taylor = _expansion(count)
    binned = np.empty((rows, bins, _TERMS))
    _bin(phase, weights, binned)
    spectra = NUMPY.fft.rfft(binned, axis=1)[:, :count]
    return (spectra.conj() * taylor).sum(axis=2)


def series(phase: Array, coefficients: Array) -> tuple[Array, Array]:
    """Σ a cos(2π l phase) + b sin(2π l phase) and its derivative by the phase, each `(rows, n)`.

    `coefficients` is `(rows, orders, 2)`: a and b for l = 1, 2, …
    """
    backend = backend_of(phase)
    xp, (rows, n), orders = backend.xp, phase.shape, coefficients.shape[1]
    value, slope = xp.empty((rows, n)), xp.empty((rows, n))
    if backend.on_device:
        arguments = phase, xp.ascontiguousarray(coefficients), value, slope, rows, n, orders
        launch_each("harmonics", "harmonic_series", *arguments, count=rows * n)
        return value, slope
    bins, taylor = _expansion(orders + 1)
    spectra = np.zeros((rows, bins // 2 + 1, _TERMS), dtype=np.complex128)
    halves = 0.5 * (coefficients[:, :, :1] - 1j * coefficients[:, :, 1:])
    spectra[:, 1 : orders + 1] = halves * taylor[1:]
    _look_up(phase, NUMPY.fft.irfft(spectra, bins, axis=1, norm="forward"), value, slope)
    return value, slope


@lru_cache(maxsize=64)
def _expansion(count: int) -> tuple[int, np.ndarray]:
    """The number of bins, and each harmonic's Taylor coefficients in the offset from a bin."""
    bins = NUMPY.fft.next_fast_len(_BINS_PER_HARMONIC * count, real=True)
    turn = 2j * np.pi * np.arange(count) / bins
    return bins, np.stack([turn**p / math.factorial(p) for p in range(_TERMS)], axis=1)


@jit_reordered
def _locate(phase: np.ndarray, bins: int, starts: np.ndarray, offsets: np.ndarray) -> None:
    """Each phase's place in a table of Taylor terms, and its offset from its bin's centre."""
    for i in range(len(phase)):
        place = (phase[i] - np.floor(phase[i])) * bins
        nearest = np.floor(place + 0.5)
        # The last half bin belongs to the first. So does NaN, which then spoils the sums.
        starts[i] = np.int32(nearest * _TERMS if nearest < bins else 0.0)
        offsets[i] = place - nearest


@jit_reordered
def _bin(phase: np.ndarray, weights: np.ndarray, binned: np.ndarray) -> None:
    starts, offsets = np.empty(_RUN, np.uint32), np.empty(_RUN)
    for row in range(len(phase)):
        table = binned[row].ravel()
        table[:] = 0.0
        for first in range(0, phase.shape[1], _RUN):
            _locate(phase[row, first : first + _RUN], binned.shape[1], starts, offsets)
            run = weights[row, first : first + _RUN]
            for i in range(len(run)):
                start, offset, term = np.int64(starts[i]), offsets[i], run[i]
                for p in range(_TERMS):
                    table[start + p] += term
                    term *= offset


@jit_reordered
def _look_up(phase: np.ndarray, tables: np.ndarray, value: np.ndarray, slope: np.ndarray) -> None:
    starts, offsets, bins = np.empty(_RUN, np.uint32), np.empty(_RUN), tables.shape[1]
    for row in range(len(phase)):
        table = tables[row].ravel()
        for first in range(0, phase.shape[1], _RUN):
            _locate(phase[row, first : first + _RUN], bins, starts, offsets)
            values, slopes = value[row, first : first + _RUN], slope[row, first : first + _RUN]
            for i in range(len(values)):
                start, offset = np.int64(starts[i]), offsets[i]
                total, derivative = table[start + _TERMS - 1], 0.0
                for p in range(_TERMS - 1):
                    derivative = derivative * offset + total
                    total = total * offset + table[start + _TERMS - 2 - p]
                values[i], slopes[i] = total, derivative * bins
