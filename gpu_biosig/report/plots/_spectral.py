"""Filters, spectra, and signals split by frequency."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_biosig.backend import Array, to_host
from gpu_biosig.dsp import filters, hilbert, spectra
from gpu_biosig.dsp._checks import check_positive
from gpu_biosig.dsp.stft import Spectrogram
from gpu_biosig.report import _canvas as canvas
from gpu_biosig.report import _panels as panels
from gpu_biosig.report._canvas import describe, in_unit
from gpu_biosig.report._panels import FREQUENCY, TIME
from gpu_biosig.report._thinning import trace
from gpu_biosig.report.plots._rows import row_of

if TYPE_CHECKING:
    from gpu_biosig.dsp.cwt import Scalogram
    from gpu_biosig.dsp.wavelets import Bands

_LOWEST_GAIN = 1e-6
_HILBERT_BINS, _HILBERT_FRAMES = 64, 400


def filter_response(filter: filters.Filter) -> Figure:
    """The gain and phase of one causal pass. Zero-phase filtering doubles the dB."""
    nyquist = filter.fs / 2  # the geometric points resolve a low cutoff
    hz = np.union1d(np.linspace(0, nyquist, 8193), np.geomspace(1e-5 * nyquist, nyquist, 1024))
    response = filters.response(filter, hz)
    passes = np.abs(response) > _LOWEST_GAIN  # elsewhere the phase is rounding noise
    figure, (gain, phase) = canvas.sheet([6], [6], heights=[2.8, 2.2])
    panels.line(
        gain, (hz, 20 * np.log10(np.maximum(np.abs(response), _LOWEST_GAIN))), linewidth=1.5
    )
    angles = np.degrees(np.unwrap(np.angle(response[passes])))
    panels.line(phase, (hz[passes], angles), canvas.ORANGE, linewidth=1.5)
    describe(gain, "Filter response", FREQUENCY, "Gain (dB)")
    describe(phase, "Phase", FREQUENCY, "Phase (degrees)")
    phase.sharex(gain)
    return figure


def spectrum(
    x: Array, fs: float, *, window_s: float | None = None, row: int = 0, unit: str = ""
) -> Figure:
    """The periodogram; with `window_s`, Welch's density."""
    y = row_of(x, row)
    if window_s is None:
        found, form = spectra.power_spectrum(y, fs), "dB re {}²"
    else:
        found, form = spectra.welch(y, fs, window_s=window_s), "dB re {}²/Hz"
    figure, (ax,) = canvas.sheet([6], heights=[3.4])
    # Under this lies rounding noise, such as what is left of a mean that was taken out.
    visible = found.power > 1e-20 * found.power.max()
    panels.line(ax, (found.frequencies_hz, 10 * np.log10(np.where(visible, found.power, np.nan))))
    if not visible.any():
        canvas.say(ax, "the signal is flat or has missing samples")
    describe(ax, "Power spectrum", FREQUENCY, in_unit("Power", unit, form))
    return figure


def spectrogram(
    found: "Spectrogram | Scalogram", *, ridge_hz: Array | None = None, row: int = 0, unit: str = ""
) -> Figure:
    """A spectrogram or scalogram. `ridge_hz` `(..., frames)` is drawn over it."""
    power, times_s = row_of(found.power, row, 2), to_host(found.times_s)
    hz, is_stft = to_host(found.frequencies_hz), isinstance(found, Spectrogram)
    rising, borders = np.argsort(hz), panels.edges(times_s)
    span_s = borders[[0, -1]] + (0 if is_stft else times_s[0] - borders[0])
    figure, (ax,) = canvas.sheet([6], heights=[4])
    title, form = ("Spectrogram", "dB re {}²/Hz") if is_stft else ("Scalogram", "dB re {}²")
    drawn = panels.power_image(ax, power[rising], span_s, panels.edges(hz[rising]), title)
    canvas.color_scale(ax, drawn, in_unit("Power", unit, form))
    if ridge_hz is not None:
        ridge = row_of(ridge_hz, row)
        if len(ridge) != len(times_s):
            raise ValueError(f"ridge_hz has {len(ridge)} values for {len(times_s)} frames")
        panels.ridge_line(ax, (times_s, ridge))
    return figure


def features(x: Array, fs: float, *, row: int = 0, unit: str = "", **settings: Any) -> Figure:
    """The spectral block's graphs for the window `x`. `settings` are the `features` step's keys."""
    from gpu_biosig.pipeline.config import load_config

    window, fs = row_of(x, row), check_positive("fs", fs)
    config = load_config({"steps": {"features": {"window_s": len(window) / fs, **settings}}})
    step: Any = config.steps["features"]
    size = step.window_and_hop(fs)[0]
    if size > len(window):
        raise ValueError(f"window_s needs {size} samples, and x has {len(window)}")
    graphs = step.graphs(window[:size], fs)
    amplitude = in_unit("Amplitude", unit)
    power = in_unit("Power", unit, "log₁₀ {}²" if step.log else "{}²")
    names = {
        "filter_response": (FREQUENCY, "Gain (dB)"),
        "after_filter": (TIME, amplitude),
        "spectral_power": (FREQUENCY, power),
        "wavelet_function": ("Time (samples)", "Height (relative)"),
        "wavelet_approximation": (TIME, amplitude),
    }
    figure, axes = canvas.sheet(*[[6]] * len(graphs))
    for ax, color, (name, points) in zip(axes, canvas.COLORS, graphs.items(), strict=False):
        dot = "o" if name == "spectral_power" and len(points[0]) <= 128 else ""
        panels.line(ax, points, color, linewidth=1.3, marker=dot, ms=4, mew=0, clip_on=not dot)
        describe(ax, name.replace("_", " ").capitalize(), *names[name])
    return figure


def bands(found: "Bands", fs: float, *, row: int = 0, unit: str = "") -> Figure:
    """The signal and its wavelet bands, from the highest down."""
    signals = row_of(found.signals, row, 2)
    names = [
        f"{name}\n{low:.3g}–{high:.3g} Hz"
        for name, (low, high) in zip(found.names, to_host(found.edges_hz), strict=True)
    ]
    return _parts(signals[::-1], fs, names[::-1], "Wavelet bands", unit)[0]


def modes(found: Array, fs: float, *, row: int = 0, unit: str = "") -> Figure:
    """The signal, the modes `(..., modes, samples)` of `emd.sift`, and their Hilbert spectrum."""
    signals = row_of(found, row, 2)
    names = [*(f"IMF {number}" for number in range(1, len(signals))), "Residue"]
    figure, (ax,) = _parts(signals, fs, names, "Empirical modes", unit, below=[2.8])
    duration_s = signals.shape[1] / fs
    if len(signals) < 2 or signals.shape[1] < 8:
        canvas.say(ax, "no mode")
        describe(ax, "Hilbert spectrum", TIME, FREQUENCY)
        return figure
    edges_hz = np.geomspace(max(2 / duration_s, fs / 2000), fs / 2, _HILBERT_BINS + 1)
    hop_s = max(duration_s / _HILBERT_FRAMES, 1 / fs)
    power = hilbert.spectrum(signals[:-1], fs, edges_hz=edges_hz.tolist(), hop_s=hop_s).power
    drawn = panels.power_image(ax, power, (0, duration_s), edges_hz, "Hilbert spectrum")
    canvas.color_scale(ax, drawn, in_unit("Power", unit, "dB re {}²"))
    return figure


def _parts(
    signals: np.ndarray,
    fs: float,
    names: Sequence[str],
    title: str,
    unit: str,
    below: Sequence[float] = (),
) -> tuple[Figure, list[Axes]]:
    """Signals under their sum, each on its own scale; and the axes of the heights `below`."""
    fs, count = check_positive("fs", fs), len(signals) + 1
    heights = [1.3, *[0.8] * len(signals), *below]
    figure, axes = canvas.sheet(*[[6]] * len(heights), heights=heights)
    rows = zip(axes, [signals.sum(axis=0), *signals], ["Signal", *names], strict=False)
    for place, (ax, y, name) in enumerate(rows):
        panels.line(ax, trace(y, fs), canvas.BLUE if place else canvas.INK, linewidth=0.8)
        last, label = place == count - 1, canvas.printable(unit) or "a.u."
        describe(ax, "" if place else title, TIME if last else "", label)
        beside: dict[str, Any] = {"transform": ax.transAxes, "va": "center", "size": 8.5}
        ax.text(1.012, 0.5, name, color=canvas.INK, **beside, **canvas.AS_TEXT)
        ax.set_xlim(0, len(y) / fs)
        ax.locator_params(axis="y", nbins=2)
        ax.tick_params(labelbottom=last)
        ax.spines["bottom"].set_visible(last)
    figure.align_ylabels(axes[:count])
    return figure, axes[count:]
