"""The short-time Fourier transform, its inverse and the spectrogram.

Frame k is centred on sample k * hop, and its phase refers to that sample. The signal counts as
zero beyond its ends. A sample that is not finite spoils only the frames that hold it.
"""

from dataclasses import dataclass

from gpu_biosig.backend import Array, as_rows, backend_of
from gpu_biosig.dsp._frames import Framing, choose_framing, power

__all__ = ["Spectrogram", "Stft", "istft", "spectrogram", "stft"]


@dataclass(frozen=True)
class Stft:
    values: Array  # (..., frequencies, frames): plain windowed sums, not scaled
    frequencies_hz: Array
    times_s: Array
    _framing: Framing
    _n_samples: int


@dataclass(frozen=True)
class Spectrogram:
    power: Array  # (..., frequencies, frames): one-sided density, in unit² / Hz
    frequencies_hz: Array
    times_s: Array


def stft(
    x: Array,
    fs: float,
    *,
    window_s: float,
    hop_s: float | None = None,
    window: str = "hann",
    n_fft: int | None = None,
) -> Stft:
    """The transform of `x` `(..., samples)`.

    `window` is "hann", "hamming", "blackman", "bartlett", "boxcar" or "gaussian", whose deviation
    is an eighth of `window_s`. The hop defaults to a quarter of the window, `n_fft` to its length.
    """
    rows, leading = as_rows(x)
    framing = choose_framing(fs, window_s, hop_s, window, n_fft)
    values = framing.map_spectra(rows, lambda spectra: spectra)
    return Stft(_laid_out(values, leading), *framing.axes(rows, fs), framing, rows.shape[1])


def istft(transform: Stft) -> Array:
    """The signal `(..., samples)` whose transform is nearest to this one.

    To filter, pass `dataclasses.replace(transform, values=changed)`.
    """
    framing, n, values = transform._framing, transform._n_samples, transform.values
    expected = (framing.n_fft // 2 + 1, framing.count(n))
    if tuple(values.shape[-2:]) != expected:
        raise ValueError(f"values must end in the shape {expected}, got {tuple(values.shape)}")
    return framing.invert(backend_of(values).xp.swapaxes(values, -1, -2), n)


def spectrogram(
    x: Array,
    fs: float,
    *,
    window_s: float,
    hop_s: float | None = None,
    window: str = "hann",
    n_fft: int | None = None,
) -> Spectrogram:
    """The power spectral density of each frame of `stft`, which has the same options."""
    rows, leading = as_rows(x)
    framing = choose_framing(fs, window_s, hop_s, window, n_fft)
    scale = backend_of(rows).xp.asarray(framing.sides() / (fs * (framing.taper() ** 2).sum()))
    density = framing.map_spectra(rows, lambda spectra: power(spectra) * scale)
    return Spectrogram(_laid_out(density, leading), *framing.axes(rows, fs))


def _laid_out(by_frame: Array, leading: tuple[int, ...]) -> Array:
    return by_frame.reshape(*leading, *by_frame.shape[1:]).swapaxes(-1, -2)
