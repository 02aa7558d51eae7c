"""The panels of a page that need the result folder alone."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gpu_biosig.report import _canvas as canvas
from gpu_biosig.report import _panels as panels
from gpu_biosig.report._canvas import describe, in_unit
from gpu_biosig.report._view import Panel, View, middles

_FRAMES = 900
_READ_FRAMES = 1 << 13
_MOST_DOTS = 4000
_EEG_BANDS = ("theta", "alpha_low", "alpha_high", "beta", "gamma")


def rate_panels(view: View) -> Iterator[Panel]:
    def panel(table: str, values: Callable[[pd.DataFrame], pd.Series], *names: str) -> list[Panel]:
        def draw(events: pd.DataFrame, ax: Axes) -> None:
            panels.series(ax, (events.time_s.to_numpy(), values(events).to_numpy()), *names)
            view.over_time(ax)

        events = view.rows(table)
        return [] if events is None else [(4, partial(draw, events))]

    yield from panel("beats", lambda rows: 60 / rows.rr_s, "Heart rate", "Rate (bpm)")
    yield from panel("pulses", lambda rows: rows.rate_bpm, "Pulse rate", "Rate (bpm)")
    yield from panel("breaths", lambda rows: rows.rate_per_min, "Breathing rate", "Rate (1/min)")
    rise, peak = in_unit("Rise", view.unit), in_unit("Peak", view.unit)
    yield from panel("skin_responses", lambda rows: rows.amplitude, "Skin responses", rise)
    yield from panel("bursts", lambda rows: rows.peak, "Bursts", peak)


def window_panels(view: View) -> Iterator[Panel]:
    for table, width, draw in (
        ("eeg", 4, _eeg),
        ("noise", 2, _noise),
        ("clusters", 2, _clusters),
        ("bands", 2, _bands),
        ("modes", 2, _modes),
        ("features", 2, _features),
        ("cumulants", 2, _cumulants),
    ):
        if (rows := view.rows(table)) is not None:
            yield width, partial(draw, view, rows)
    if view.spectrogram is not None:
        yield 6, partial(_spectrogram, view)


def stored_shape_panels(view: View, windows: pd.DataFrame, one: pd.Series | None) -> list[Panel]:
    def quality(ax: Axes) -> None:
        points = middles(windows), windows.r_squared.to_numpy()
        panels.series(ax, points, "Wave-shape fit", "R² (0 to 1)", canvas.BLUE)
        view.over_time(ax)

    if one is None:
        return [(4, quality)]
    return [
        (4, quality),
        (2, lambda ax: panels.cycle(ax, np.column_stack([one.cosines, one.sines]))),
    ]


def _eeg(view: View, windows: pd.DataFrame, ax: Axes) -> None:
    powers = {band: windows[band].to_numpy() for band in _EEG_BANDS}
    panels.band_powers(ax, middles(windows), powers, view.unit)
    view.over_time(ax)


def _noise(view: View, windows: pd.DataFrame, ax: Axes) -> None:
    floors = windows.noise_floor.where(windows.status == "ok").to_numpy()
    panels.noise_floor(ax, (middles(windows), floors), view.unit)
    view.over_time(ax)


def _clusters(view: View, clusters: pd.DataFrame, ax: Axes) -> None:
    real = clusters[clusters.cluster >= 0].sort_values("cluster")
    for one, color in zip(real.itertuples(), canvas.COLORS[:5], strict=False):
        times_s = one.template_start_s + np.arange(len(one.template)) / one.template_rate_hz
        panels.line(ax, (times_s, one.template), color, linewidth=1.4, label=f"{one.share:.1%}")
    if real.empty:
        canvas.say(ax, "no cluster")
    describe(ax, "Beat clusters", "Time from the peak (s)", in_unit("Amplitude", view.unit))
    canvas.legend(ax, inside=True)


def _by_window(
    ax: Axes, view: View, table: pd.DataFrame, duration_s: float, **style: object
) -> None:
    """A cell for each window (the index of `table`, by its start) and each of its columns."""
    starts, end_s = table.index.to_numpy(), view.duration_s or table.index[-1] + duration_s
    times_s = (np.arange(_FRAMES) + 0.5) * end_s / _FRAMES
    at = np.maximum(np.searchsorted(starts, times_s, side="right") - 1, 0)
    values = np.fmax.reduceat(table.to_numpy(float), at, axis=0)  # of all that share a pixel
    values[(times_s < starts[at]) | (times_s > starts[at] + duration_s)] = np.nan
    panels.image(ax, values.T, (0, end_s, -0.5, table.shape[1] - 0.5), **style)


def _bands(view: View, rows: pd.DataFrame, ax: Axes) -> None:
    shares = rows.pivot(index="start_s", columns="high_hz", values="share")
    _by_window(ax, view, shares, rows.duration_s.max(), cmap="Blues", vmin=0)
    names = [f"{hz:.3g}" for hz in shares.columns]
    canvas.name_ticks(ax.yaxis, [place + 0.5 for place in range(len(names))], names, most=5)
    describe(ax, "Energy by wavelet band", panels.TIME, panels.FREQUENCY)


def _modes(view: View, rows: pd.DataFrame, ax: Axes) -> None:
    rows = rows[~rows.is_residue & (rows.frequency_hz > 0) & (rows.share > 0)]
    rows = rows.nlargest(_MOST_DOTS, "share") if len(rows) > _MOST_DOTS else rows
    if rows.empty:
        canvas.say(ax, "no mode")
    else:
        sizes = (2 + 60 * rows.share) * min(1, max(0.1, 150 / len(rows)))
        colors = np.array(canvas.COLORS)[(rows["mode"] - 1) % len(canvas.COLORS)]
        ax.scatter(middles(rows), rows.frequency_hz, sizes, colors.tolist(), lw=0, alpha=0.8)
        panels.logarithmic(ax)
    describe(ax, "Modes, sized by energy", panels.TIME, panels.FREQUENCY)
    view.over_time(ax)


def _features(view: View, rows: pd.DataFrame, ax: Axes) -> None:
    values = rows.set_index("start_s")[rows.status.to_numpy() == "ok"]
    values = values.drop(columns=["duration_s", "rate_hz", "status"]).dropna(axis=1, how="all")
    if values.empty:
        canvas.say(ax, "nothing measured")
    else:
        scores = (values - values.mean()) / values.std(ddof=0).replace(0, 1)
        _by_window(ax, view, scores, rows.duration_s.max(), cmap="RdBu_r", vmin=-4, vmax=4)
    describe(ax, "Features, ±4 deviations", panels.TIME, "Feature (index)")


def _cumulants(view: View, rows: pd.DataFrame, ax: Axes) -> None:
    diagonals = np.stack(rows.diagonal.iloc[:: -(-len(rows) // 60)].tolist())
    diagonals = diagonals[np.isfinite(diagonals).all(axis=1)]
    if len(diagonals):
        lags = np.arange(diagonals.shape[1]) - diagonals.shape[1] // 2
        panels.overlay(ax, lags, diagonals, canvas.BLUE)
        panels.line(ax, (lags, np.median(diagonals, axis=0)), canvas.INK, linewidth=1.4)
    else:
        canvas.say(ax, "nothing measured")
    describe(ax, "Cumulants by window", "Lag (samples)", "c₃(m, m) (σ³)")


def _spectrogram(view: View, ax: Axes) -> None:
    """The stored array on true time, a stretch in memory at a time."""
    array, about = view.spectrogram, view.spectrogram.attrs
    runs, rate_hz = np.array(about["runs"]), about["rate_hz"]
    end_s = runs[-1, 1] + (array.shape[1] - runs[-1, 0]) / rate_hz
    power = np.full((array.shape[0], max(1, min(_FRAMES, int(end_s * rate_hz + 0.5)))), np.nan)
    for first in range(0, array.shape[1], _READ_FRAMES):
        values = array[:, first : first + _READ_FRAMES]
        frames = first + np.arange(values.shape[1])
        run = runs[np.searchsorted(runs[:, 0], frames, side="right") - 1]
        times_s = run[:, 1] + (frames - run[:, 0] + 0.5) / rate_hz
        cells = np.minimum((times_s / end_s * power.shape[1]).astype(int), power.shape[1] - 1)
        cells, starts = np.unique(cells, return_index=True)
        power[:, cells] = np.fmax(power[:, cells], np.fmax.reduceat(values, starts, axis=1))
    title = "Spectrogram" if about["method"] == "stft" else "Scalogram"
    edges_hz = panels.edges(np.array(about["frequencies_hz"]))
    panels.power_image(ax, power, (0, end_s), edges_hz, f"{title} of the whole recording")
