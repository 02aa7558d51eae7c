"""The continuous wavelet transform and the scalogram.

Wavelets are scaled so that a sine at a wavelet's own frequency gives back its amplitude. The
signal is mirrored at its ends. A sample that is not finite spoils the wavelets that reach it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpu_biosig.backend import Array, as_rows, backend_of, to_host
from gpu_biosig.dsp._checks import check_choice, check_positive
from gpu_biosig.dsp._frames import power

__all__ = ["Cwt", "Scalogram", "cwt", "scalogram"]

_DEVIATIONS = 8.0  # where a Gaussian has fallen to rounding
_VOICES = 8  # default frequencies per octave
_HOST_TILE_VALUES = 1 << 17
_DEVICE_TILE_VALUES = 1 << 25


@dataclass(frozen=True)
class Cwt:
    values: Array  # (..., frequencies, samples); complex for Morlet, real for the Mexican hat
    frequencies_hz: Array


@dataclass(frozen=True)
class Scalogram:
    power: Array  # (..., frequencies, frames): the mean of |cwt|² over each frame
    frequencies_hz: Array
    times_s: Array  # where the frames start


def cwt(
    x: Array,
    fs: float,
    *,
    frequencies_hz: Sequence[float] | None = None,
    wavelet: str = "morlet",
    n_cycles: float = 6.0,
) -> Cwt:
    """The transform of `x` `(..., samples)` with the "morlet" or "mexican_hat" wavelet.

    Morlet's Gaussian has a deviation of `n_cycles / (2π f)` seconds. By default the frequencies
    rise in steps of an eighth of an octave to `fs / 4`, from eight cycles per signal.
    """
    rows, leading = as_rows(x)
    xp, shape = backend_of(rows).xp, _Wavelet(wavelet, n_cycles)
    frequencies = _frequencies(frequencies_hz, fs, rows.shape[1])
    values = xp.empty(
        (len(rows), len(frequencies), rows.shape[1]), float if shape.real else complex
    )
    for where, tile in _tiles(rows, frequencies / fs, shape):
        values[where] = tile
    return Cwt(values.reshape(*leading, *values.shape[1:]), xp.asarray(frequencies))


def scalogram(
    x: Array,
    fs: float,
    *,
    hop_s: float | None = None,
    frequencies_hz: Sequence[float] | None = None,
    wavelet: str = "morlet",
    n_cycles: float = 6.0,
) -> Scalogram:
    """`|cwt|²`, averaged over frames of `hop_s` (by default, of one sample).

    The whole transform is never held, so long signals fit. The last frame may be shorter.
    """
    rows, leading = as_rows(x)
    xp, shape, n = backend_of(rows).xp, _Wavelet(wavelet, n_cycles), rows.shape[1]
    frequencies = _frequencies(frequencies_hz, fs, n)
    hop = 1 if hop_s is None else min(n, max(1, round(check_positive("hop_s", hop_s) * fs)))
    whole, count = n // hop, -(-n // hop)
    out = xp.empty((len(rows), len(frequencies), count))
    for where, tile in _tiles(rows, frequencies / fs, shape):
        squares, target = tile**2 if shape.real else power(tile), out[where]
        frames = squares[..., : whole * hop].reshape(*tile.shape[:2], whole, hop)
        target[..., :whole] = frames.mean(axis=-1)
        if count > whole:
            target[..., whole] = squares[..., whole * hop :].mean(axis=-1)
    times_s = xp.arange(count) * hop / fs
    return Scalogram(out.reshape(*leading, *out.shape[1:]), xp.asarray(frequencies), times_s)


@dataclass(frozen=True)
class _Wavelet:
    name: str
    n_cycles: float

    def __post_init__(self) -> None:
        check_choice("wavelet", self.name, ("morlet", "mexican_hat"))
        if check_positive("n_cycles", self.n_cycles) < 1:
            raise ValueError(f"n_cycles must be at least 1, got {self.n_cycles}")

    @property
    def real(self) -> bool:
        return self.name == "mexican_hat"

    @property
    def width(self) -> float:
        """The Gaussian's deviation in time, in radians of the wavelet's frequency."""
        return math.sqrt(2) if self.real else float(self.n_cycles)

    def reach(self, frequency: float) -> float:
        """How far it extends on each side, in the inverse of the frequency's unit."""
        return _DEVIATIONS * self.width / (2 * math.pi * frequency)

    def band(self) -> tuple[float, float]:
        """Where `response` is above rounding."""
        spread = _DEVIATIONS / self.width
        if self.real:
            return -spread, spread
        return -math.sqrt(max(0.0, spread**2 - 1)) if spread > 1 else 1 - spread, 1 + spread

    def response(self, ratio: Array) -> Array:
        """The gain at `ratio` times the wavelet's frequency."""
        exp = backend_of(ratio).xp.exp
        if self.real:
            return ratio**2 * exp(1 - ratio**2)
        k = self.width**2 / 2  # the second term takes the wavelet's mean away
        return (exp(-k * (ratio - 1) ** 2) - exp(-k * (ratio**2 + 1))) * (2 / -math.expm1(-2 * k))


def _frequencies(given: Sequence[float] | None, fs: float, n: int) -> np.ndarray:
    fs = check_positive("fs", fs)
    if n == 0:
        raise ValueError("x has no samples")
    if given is None:
        steps = max(0, math.floor(_VOICES * math.log2(n / 32)))
        return fs / 4 * 2.0 ** (np.arange(-steps, 1) / _VOICES)
    frequencies = np.atleast_1d(to_host(given)).astype(np.float64)
    inside = (frequencies > 0) & (frequencies < fs / 2)
    if frequencies.ndim != 1 or not frequencies.size or not inside.all():
        raise ValueError(
            "frequencies_hz must be a list of numbers above 0 and under the Nyquist frequency "
            f"of {fs / 2:g} Hz, got {frequencies[~inside] if not inside.all() else given}"
        )
    return frequencies


def _tiles(
    rows: Array, frequencies: np.ndarray, wavelet: _Wavelet
) -> Iterator[tuple[tuple[slice, slice], Array]]:
    """The transform at `frequencies` in cycles per sample, a few rows and scales at a time."""
    backend = backend_of(rows)
    xp, (n_rows, n) = backend.xp, rows.shape
    finite = xp.isfinite(rows)
    missing_before = None
    if not finite.all():
        rows = xp.where(finite, rows, 0.0)
        missing_before = xp.zeros((n_rows, n + 1), dtype=np.int64)
        missing_before[:, 1:] = xp.cumsum(~finite, axis=1)
    budget = _DEVICE_TILE_VALUES if backend.on_device else _HOST_TILE_VALUES
    reaches = np.array([min(math.ceil(wavelet.reach(f)), 2 * n) for f in frequencies])
    spectrum, length = None, 0
    for scales, needed in _runs_of_one_length(reaches, n, budget):
        if needed != length:
            length = needed
            # The transform is circular, so the mirror image of the start goes at the far end.
            index = xp.arange(length)
            index = xp.where(index < (length + n) // 2, index, index - length) % (2 * n)
            spectrum = backend.fft.fft(rows[:, xp.minimum(index, 2 * n - 1 - index)])
        bands = _bands(xp, frequencies[scales], wavelet, length)
        count = scales.stop - scales.start
        height = max(1, budget // (count * length))
        for first in range(0, n_rows, height):
            part = slice(first, min(first + height, n_rows))
            tile = xp.zeros((part.stop - first, count, length), dtype=complex)
            for bins, gains in bands:
                tile[..., bins] += spectrum[part, None, bins] * gains  # type: ignore[index]
            if wavelet.real:
                tile = backend.fft.irfft(tile[..., : length // 2 + 1], length)[..., :n]
            else:
                tile = backend.fft.ifft(tile, overwrite_x=True)[..., :n]
            if missing_before is not None:
                reach, at = xp.asarray(reaches[scales, None]), xp.arange(n)
                counts = missing_before[part]
                hit = (
                    counts[:, xp.minimum(at + reach + 1, n)] > counts[:, xp.maximum(at - reach, 0)]
                )
                tile = xp.where(hit, math.nan, tile)
            yield (part, scales), tile


def _runs_of_one_length(reaches: np.ndarray, n: int, budget: int) -> Iterator[tuple[slice, int]]:
    """Neighbouring scales that share an FFT length. Short wavelets need little padding."""
    from scipy.fft import next_fast_len

    def length_for(reach: int) -> int:
        if reach >= 2 * n:  # one period of the mirrored signal is exact for any reach
            return 2 * n
        return next_fast_len(n + 2 * max(1 << (int(reach) - 1).bit_length(), n // 64), real=True)

    lengths = [length_for(reach) for reach in reaches]
    start = 0
    for stop, length in enumerate(lengths, 1):
        if stop == len(lengths) or lengths[stop] != length or (stop + 1 - start) * length > budget:
            yield slice(start, stop), length
            start = stop


def _bands(
    xp: Array, frequencies: np.ndarray, wavelet: _Wavelet, length: int
) -> list[tuple[slice, Array]]:
    """The wavelets' gains on the bins where they matter. What lies past Nyquist is aliased, as
    sampling the wavelet would do; cutting it off would make the wavelet ring for ever."""
    low, high = wavelet.band()
    first = math.ceil(length * (low * frequencies).min())
    stop = math.floor(length * high * frequencies.max()) + 1
    centres = xp.asarray(length * frequencies[:, None])
    bands = []
    for offset in range(first // length * length, stop, length):
        a, b = max(first, offset), min(stop, offset + length)
        bands.append((slice(a - offset, b - offset), wavelet.response(xp.arange(a, b) / centres)))
    return bands
