"""Each kind of signal, with what its `process` found."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_biosig.backend import Array, as_float, as_rows, to_host
from gpu_biosig.dsp._checks import check_positive
from gpu_biosig.dsp.events import Events
from gpu_biosig.report import _canvas as canvas
from gpu_biosig.report import _panels as panels
from gpu_biosig.report._thinning import trace
from gpu_biosig.report.plots._rows import per_event, row_of, samples_of

if TYPE_CHECKING:
    from gpu_biosig.signals.ecg import Heartbeats
    from gpu_biosig.signals.eda import Responses
    from gpu_biosig.signals.eeg import Features
    from gpu_biosig.signals.emg import Bursts
    from gpu_biosig.signals.ppg import Pulses
    from gpu_biosig.signals.resp import Breaths


def signal(
    x: Array, fs: float, *, events: Events | Array | None = None, row: int = 0, unit: str = ""
) -> Figure:
    """Any signal. `events` are `Events`, or sample indices of this row."""
    y, fs = row_of(x, row), check_positive("fs", fs)
    marks = {}
    if events is not None:
        at = samples_of(events, row) if isinstance(events, Events) else to_host(events)
        if at.size and (at.dtype.kind not in "iu" or at.min() < 0 or at.max() >= len(y)):
            raise ValueError(f"events must be sample indices from 0 to {len(y) - 1}")
        at = np.sort(at.astype(np.int64).ravel())
        marks["events"] = at / fs, y[at]
    figure, (ax,) = canvas.sheet([6], heights=[3])
    panels.signal(ax, trace(y, fs), "Signal", unit, marks)
    return figure


def ecg(
    x: Array, fs: float, found: "Heartbeats | None" = None, *, row: int = 0, unit: str = ""
) -> Figure:
    """The raw ECG, its R peaks, the heart rate and the beats' templates."""
    beats, row, raw = _processed("ecg", x, fs, found, row)
    figure, (*axes, rate, shapes) = canvas.sheet([6], [6], [4, 2])
    _raw_and_filtered(axes, raw, fs, beats, row, unit, {"R peaks": beats.rpeaks})
    _per_event(rate, axes[0], fs, beats.rpeaks, beats.rate_bpm, row, "Heart rate", "Rate (bpm)")
    cut = beats.templates
    panels.templates(shapes, to_host(cut.times_s), per_event(cut.values, cut.rpeaks, row), unit)
    return figure


def ppg(
    x: Array, fs: float, found: "Pulses | None" = None, *, row: int = 0, unit: str = ""
) -> Figure:
    """The raw pulse wave, its onsets and peaks, and the pulse rate."""
    pulses, row, raw = _processed("ppg", x, fs, found, row)
    figure, (*axes, rate) = canvas.sheet([6], [6], [6])
    marks = {"peaks": pulses.peaks, "onsets": pulses.onsets}
    _raw_and_filtered(axes, raw, fs, pulses, row, unit, marks)
    _per_event(rate, axes[0], fs, pulses.peaks, pulses.rate_bpm, row, "Pulse rate", "Rate (bpm)")
    return figure


def resp(
    x: Array, fs: float, found: "Breaths | None" = None, *, row: int = 0, unit: str = ""
) -> Figure:
    """The raw respiration, its zero crossings and peaks, and the breathing rate."""
    breaths, row, raw = _processed("resp", x, fs, found, row)
    figure, (*axes, rate) = canvas.sheet([6], [6], [6])
    marks = {"peaks": breaths.peaks, "crossings": breaths.crossings}
    _raw_and_filtered(axes, raw, fs, breaths, row, unit, marks)
    names = "Breathing rate", "Rate (1/min)"
    _per_event(rate, axes[0], fs, breaths.crossings, breaths.rate_per_min, row, *names)
    return figure


def eda(
    x: Array, fs: float, found: "Responses | None" = None, *, row: int = 0, unit: str = ""
) -> Figure:
    """The raw skin conductance, its responses' onsets and peaks, and their amplitudes."""
    rises, row, raw = _processed("eda", x, fs, found, row)
    figure, (*axes, size) = canvas.sheet([6], [6], [6])
    marks = {"peaks": rises.peaks, "onsets": rises.onsets}
    _raw_and_filtered(axes, raw, fs, rises, row, unit, marks)
    names = "Responses", canvas.in_unit("Rise", unit)
    _per_event(size, axes[0], fs, rises.onsets, rises.amplitudes, row, *names)
    return figure


def emg(
    x: Array, fs: float, found: "Bursts | None" = None, *, row: int = 0, unit: str = ""
) -> Figure:
    """The raw EMG, its bursts, and the detector's test signal."""
    bursts, row, raw = _processed("emg", x, fs, found, row)
    figure, (*axes, activity) = canvas.sheet([6], [6], [6])
    _raw_and_filtered(axes, raw, fs, bursts, row, unit, {})
    panels.line(activity, trace(row_of(bursts.activity, row), fs), canvas.TEAL)
    canvas.describe(activity, "Detector", panels.TIME, "Test signal (a.u.)")
    activity.sharex(axes[0])
    starts, stops = (samples_of(events, row) / fs for events in (bursts.onsets, bursts.offsets))
    for ax in (axes[1], activity):
        panels.shade(ax, starts, stops, canvas.ORANGE, "bursts")
    return figure


def eeg(
    x: Array,
    fs: float,
    found: "Features | None" = None,
    *,
    labels: Sequence[str] | None = None,
    unit: str = "",
) -> Figure:
    """Raw and filtered `(channels, samples)`, each band's power, and each pair's phase locking."""
    rows, leading = as_rows(x)
    if len(leading) > 1 or 0 in rows.shape:
        raise ValueError(f"x must be one recording's (channels, samples), got {as_float(x).shape}")
    names = [str(i) for i in range(len(rows))] if labels is None else list(labels)
    if len(names) != len(rows):
        raise ValueError(f"there are {len(names)} labels for {len(rows)} channels")
    fs = check_positive("fs", fs)
    features = found or import_module("gpu_biosig.signals.eeg").process(rows, fs)
    powers, locking = features.powers, features.locking
    grid = [[3, 3]] * (1 + -(-(len(powers.names) + 1) // 2))
    heights = [min(1.6 + 0.3 * len(rows), 9), *[min(1.5 + 0.1 * len(rows), 4)] * (len(grid) - 1)]
    figure, (raw, filtered, *axes) = canvas.sheet(*grid, heights=heights)
    panels.stacked(raw, to_host(rows), fs, names, "Raw", unit)
    panels.stacked(filtered, to_host(as_rows(features.filtered)[0]), fs, names, "Filtered", unit)

    def by_time(ax: Axes, values: np.ndarray, ticks: list[str], title: str, scale: str) -> None:
        if values.size:
            drawn = panels.image(ax, values[::-1], (0, rows.shape[1] / fs, len(ticks) - 0.5, -0.5))
            canvas.name_ticks(ax.yaxis, range(len(ticks)), ticks, most=16)
            canvas.color_scale(ax, drawn, scale)
        else:
            canvas.say(ax, "nothing measured")
        canvas.describe(ax, title, panels.TIME, "")

    values = to_host(powers.values).reshape(len(rows), len(powers.start_s), len(powers.names))
    levels = 10 * np.log10(np.where(values > 0, values, np.nan))
    for band, name in enumerate(powers.names):
        title = f"Power: {canvas.printable(name).replace('_', ' ')}"
        scale = f"dB re {canvas.printable(unit) or 'a.u.'}²/Hz"
        by_time(axes[band], levels[..., band], names, title, scale)
    pairs = [f"{names[one]} – {names[other]}" for one, other in to_host(locking.pairs)]
    last, *spare = axes[len(powers.names) :]
    by_time(last, to_host(locking.values).T, pairs, "Phase locking", "Locking (0 to 1)")
    for ax in spare:
        ax.remove()
    return figure


def _processed(kind: str, x: Array, fs: float, found: Any, row: int) -> tuple[Any, int, np.ndarray]:
    """The result, the row in it, and the raw row. With no result, that row alone is processed."""
    raw, fs = row_of(x, row), check_positive("fs", fs)
    if found is None:
        return import_module(f"gpu_biosig.signals.{kind}").process(raw, fs), 0, raw
    if found.filtered.shape != (shape := as_float(x).shape):
        raise ValueError(f"x has the shape {shape}, and the result is of {found.filtered.shape}")
    return found, row, raw


def _raw_and_filtered(
    axes: Sequence[Axes],
    raw: np.ndarray,
    fs: float,
    found: Any,
    row: int,
    unit: str,
    events: Mapping[str, Events],
) -> None:
    filtered = row_of(found.filtered, row)
    places = {name: samples_of(some, row) for name, some in events.items()}
    marks = {name: (at / fs, filtered[at]) for name, at in places.items()}
    panels.signal(axes[0], trace(raw, fs), "Raw", unit)
    panels.signal(axes[1], trace(filtered, fs), "Filtered", unit, marks)
    axes[0].set_xlim(0, len(raw) / fs)
    axes[1].sharex(axes[0])


def _per_event(
    ax: Axes, above: Axes, fs: float, events: Events, values: Array, row: int, *names: str
) -> None:
    panels.series(ax, (samples_of(events, row) / fs, per_event(values, events, row)), *names)
    ax.sharex(above)
