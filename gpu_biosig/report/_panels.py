"""The panels that the plot functions and the report's pages share. They take host arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from gpu_biosig.analysis import waveshape
from gpu_biosig.dsp import stft
from gpu_biosig.report import _canvas as canvas
from gpu_biosig.report._canvas import BLUE, COLORS, FAINT, INK, ORANGE, TEAL, describe, in_unit
from gpu_biosig.report._thinning import pooled, thinned, trace

TIME, FREQUENCY = "Time (s)", "Frequency (Hz)"
Points = tuple[np.ndarray, np.ndarray]

_MOST_TEMPLATES = 60
_MOST_DOTS = 150
_RANGE_DB = 50.0
_CRITERIA = {"wang": "Wang", "gcv": "GCV", "risk": "Risk", "kavalieris": "Kavalieris"}


def line(ax: Axes, points: Points, color: str = BLUE, **style: Any) -> None:
    ax.plot(*thinned(*points), color=color, **{"linewidth": 0.9, **style})


def signal(
    ax: Axes, points: Points, title: str, unit: str, marks: Mapping[str, Points] | None = None
) -> None:
    line(ax, points)
    for (name, at), color, shape in zip((marks or {}).items(), (ORANGE, TEAL), "o^", strict=False):
        size = 4.5 if len(at[0]) <= _MOST_DOTS else 2
        line(ax, at, color, linestyle="", marker=shape, ms=size, mew=0, label=name)
    if not np.isfinite(points[1]).any():
        canvas.say(ax, "no samples")
    describe(ax, title, TIME, in_unit("Amplitude", unit))
    canvas.legend(ax)


def shade(ax: Axes, starts: np.ndarray, stops: np.ndarray, color: str, label: str) -> None:
    """Stretches of time, over the panel's whole height."""
    if len(starts):
        spans, across = np.column_stack([starts, stops - starts]), ax.get_xaxis_transform()
        style = {"color": color, "alpha": 0.16, "linewidth": 0.5, "label": label}
        ax.broken_barh(spans.tolist(), (0, 1), transform=across, **style)
        canvas.legend(ax)


def series(ax: Axes, points: Points, title: str, quantity: str, color: str = TEAL) -> None:
    """A value for each event or window. Dots show those that have no neighbour to join."""
    size = 3.5 if len(points[0]) <= _MOST_DOTS else 1.5
    line(ax, points, color, marker="o", ms=size, mew=0, linewidth=1.1)
    if not np.isfinite(points[1]).any():
        canvas.say(ax, "nothing measured")
    describe(ax, title, TIME, quantity)


def noise_floor(ax: Axes, points: Points, unit: str) -> None:
    series(ax, points, "Noise floor", in_unit("Noise", unit), COLORS[3])
    if top := np.max(points[1], where=np.isfinite(points[1]), initial=0):
        ax.set_ylim(0, 1.2 * top)


def templates(ax: Axes, times_s: np.ndarray, beats: np.ndarray, unit: str) -> None:
    beats = beats[np.isfinite(beats).all(axis=1)]
    if len(beats):
        shown = beats[:: -(-len(beats) // _MOST_TEMPLATES)]
        overlay(ax, times_s, shown, BLUE)
        line(ax, (times_s, np.median(beats, axis=0)), INK, linewidth=1.4, label="median")
        canvas.legend(ax)
    else:
        canvas.say(ax, "no whole beat")
    describe(ax, f"{len(beats):,} beats", "Time from the peak (s)", in_unit("Amplitude", unit))


def overlay(ax: Axes, x: np.ndarray, rows: np.ndarray, color: str) -> None:
    curves = [np.column_stack(thinned(x, row)) for row in rows]
    alpha = float(np.clip(4 / max(len(rows), 1), 0.12, 0.6))
    ax.add_collection(LineCollection(curves, colors=color, linewidths=0.7, alpha=alpha))


def stacked(
    ax: Axes, rows: np.ndarray, fs: float, names: Sequence[object], title: str, unit: str
) -> None:
    """Signals one under the other, on one scale."""
    traces = [trace(row, fs) for row in rows]
    ranges = np.array([_finite_range(y) for _, y in traces])
    step = 1.05 * float(np.ptp(ranges, axis=1).max()) or 1.0
    for place, ((t, y), middle) in enumerate(zip(traces, ranges.mean(axis=1), strict=True)):
        line(ax, (t, y - middle - place * step), linewidth=0.7)
    canvas.name_ticks(ax.yaxis, [-place * step for place in range(len(rows))], names)
    describe(ax, title, TIME, in_unit("Amplitude", unit, f"rows {step:.3g} {{}} apart"))


def _finite_range(y: np.ndarray) -> tuple[float, float]:
    finite = y[np.isfinite(y)]
    return (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)


def logarithmic(ax: Axes) -> None:
    """A log scale on y whose labels need no mathtext, which is slow to start."""
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    ax.yaxis.set_major_locator(LogLocator(subs=(1,) if high > 30 * low else (1, 2, 5), numticks=6))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.yaxis.set_minor_locator(NullLocator())


def image(ax: Axes, values: np.ndarray, extent: Sequence[float], **style: Any) -> Any:
    """`values` has its first row at the bottom, and is thinned to about the screen's pixels."""
    ax.yaxis.grid(False)
    left, right, bottom, top = extent
    return ax.imshow(
        pooled(pooled(values, 1, 900), 0, 400),
        extent=(left, right, bottom, top),
        **{"origin": "lower", "aspect": "auto", "interpolation": "nearest", **style},
    )


def power_image(
    ax: Axes, power: np.ndarray, span_s: Sequence[float], edges_hz: np.ndarray, title: str
) -> Any:
    """Power `(frequencies, frames)` in dB, down to `_RANGE_DB` under its peak."""
    power = pooled(power, 1, 900)
    top = np.max(power, where=np.isfinite(power), initial=0) or 1.0
    levels = 10 * np.log10(np.maximum(power, top * 10 ** (-_RANGE_DB / 10)))
    style = {"cmap": "magma", "vmax": 10 * np.log10(top), "vmin": 10 * np.log10(top) - _RANGE_DB}
    steps = np.diff(edges_hz)
    if np.allclose(steps, steps[0], rtol=1e-3):
        drawn = image(ax, levels, (*span_s, edges_hz[0], edges_hz[-1]), **style)
    else:
        times = np.linspace(span_s[0], span_s[1], levels.shape[1] + 1)
        ax.yaxis.grid(False)
        drawn = ax.pcolormesh(times, edges_hz, levels, rasterized=True, **style)  # type: ignore[arg-type]
        if edges_hz[0] > 0:
            logarithmic(ax)
    describe(ax, title, TIME, FREQUENCY)
    return drawn


def edges(centres: np.ndarray) -> np.ndarray:
    """The borders of the cells around rising centres."""
    if len(centres) < 2:
        return centres[0] + np.array([-0.5, 0.5])
    half = np.diff(centres) / 2
    return np.concatenate([[centres[0] - half[0]], centres[:-1] + half, [centres[-1] + half[-1]]])


def ridge_line(ax: Axes, points: Points) -> None:
    line(ax, points, "#3fe0d0", linewidth=1.3, label="ridge", scalex=False, scaley=False)
    canvas.legend(ax)


def ridge(ax: Axes, x: np.ndarray, fs: float, points: Points, start_s: float = 0.0) -> Any:
    """The spectrogram around the first harmonics of a fundamental's ridge."""
    known = points[1][np.isfinite(points[1])]
    if not len(known) or not np.isfinite(x).all():
        canvas.say(ax, "no oscillation")
        describe(ax, "Spectrogram", TIME, FREQUENCY)
        return None
    rate_hz, duration_s = float(np.median(known)), len(x) / fs
    window_s = min(6 / rate_hz, duration_s)
    found = stft.spectrogram(
        x - x.mean(),
        fs,
        window_s=window_s,
        hop_s=max(window_s / 12, duration_s / 900, 1 / fs),
        n_fft=1 << int(np.ceil(np.log2(3 * window_s * fs))),
    )
    low = found.frequencies_hz <= max(4.6 * rate_hz, 1.1 * known.max())
    span_s, hz = (start_s, start_s + duration_s), edges(found.frequencies_hz[low])
    drawn = power_image(ax, found.power[low], span_s, hz, "Spectrogram")
    ridge_line(ax, (start_s + points[0], points[1]))
    return drawn


def fit(
    ax: Axes, x: np.ndarray, model: np.ndarray, fs: float, start_s: float, title: str, unit: str
) -> None:
    line(ax, trace(x, fs, start_s), FAINT, linewidth=1.8, label="signal")
    line(ax, trace(model, fs, start_s), BLUE, linewidth=1.0, label="fit")
    describe(ax, title, TIME, in_unit("Amplitude", unit))
    canvas.legend(ax)


def cycle(ax: Axes, coefficients: np.ndarray) -> None:
    """`coefficients` is `(orders, 2)`."""
    if len(coefficients) and np.isfinite(coefficients).all():
        shape = waveshape.cycle(coefficients, points=512)
        line(ax, (np.arange(512) / 512 - 0.5, shape), ORANGE, linewidth=1.7)
    else:
        canvas.say(ax, "no fit")
    describe(ax, "Wave shape", "Phase (cycles)", "Height (relative)")


def criteria(ax: Axes, curves: Mapping[str, np.ndarray]) -> None:
    """Each curve is scaled to run from 0 to 1, with a dot on the order that it picks."""
    for (name, curve), color in zip(curves.items(), COLORS, strict=False):
        if np.isfinite(curve).any():
            low, high = _finite_range(curve)
            best, scaled = int(np.nanargmin(curve)), (curve - low) / (high - low or 1.0)
            label = f"{_CRITERIA.get(name, name)}: {best + 1}"
            ax.plot(np.arange(len(curve)) + 1, scaled, color=color, linewidth=1.2, label=label)
            ax.plot(best + 1, 0, "o", color=color, ms=5, mew=0, clip_on=False)
    if not ax.lines:
        canvas.say(ax, "no fit")
    ax.locator_params(axis="x", integer=True, nbins=6)
    describe(ax, "Order criteria", "Order (harmonics)", "Score (scaled)")
    canvas.legend(ax, inside=True)


def band_powers(ax: Axes, times_s: np.ndarray, powers: Mapping[str, np.ndarray], unit: str) -> None:
    for (name, power), color in zip(powers.items(), COLORS, strict=False):
        levels = 10 * np.log10(np.where(power > 0, power, np.nan))
        dot = "o" if len(times_s) < 30 else ""
        label = name.replace("_", " ")
        line(ax, (times_s, levels), color, linewidth=1.1, marker=dot, ms=3, mew=0, label=label)
    describe(ax, "Band power", TIME, in_unit("Power", unit, "dB re {}²/Hz"))
    canvas.legend(ax)
