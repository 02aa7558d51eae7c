"""Noise floors, wave shapes and cumulants."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from gpu_biosig.analysis.waveshape import Fit, Sweep
from gpu_biosig.backend import Array, to_host
from gpu_biosig.dsp._checks import check_positive
from gpu_biosig.report import _canvas as canvas
from gpu_biosig.report import _panels as panels
from gpu_biosig.report._canvas import describe, in_unit
from gpu_biosig.report.plots._rows import row_of

if TYPE_CHECKING:
    from gpu_biosig.dsp.cumulants import Bispectrum


def noise_floor(times_s: Array, floors: Array, *, row: int = 0, unit: str = "") -> Figure:
    """The floors `(..., windows)` over their windows' times, as in the `noise` table."""
    times, values = row_of(times_s, 0), row_of(floors, row)
    if len(times) != len(values):
        raise ValueError(f"there are {len(times)} times for {len(values)} floors")
    figure, (ax,) = canvas.sheet([6], heights=[3])
    panels.noise_floor(ax, (times, values), unit)
    return figure


def waveshape(x: Array, fs: float, found: Fit, *, row: int = 0, unit: str = "") -> Figure:
    """The signal with its fit, the shape, the spectrogram with the ridge, and the criterion."""
    y, model, fs = row_of(x, row), row_of(found.reconstruction, row), check_positive("fs", fs)
    if len(y) != len(model):
        raise ValueError(f"x has {len(y)} samples, and the fit {len(model)}")
    order, r_squared = (to_host(v).ravel()[row] for v in (found.order, found.r_squared))
    figure, (fit, cycle, ridge, curve) = canvas.sheet([4, 2], [4, 2], heights=[2.6, 2.6])
    panels.fit(fit, y, model, fs, 0.0, f"Fit of order {order}, R² {r_squared:.3f}", unit)
    panels.cycle(cycle, row_of(found.coefficients, row, 2)[:order])
    points = to_host(found.ridge_times_s), row_of(found.ridge_hz, row)
    if drawn := panels.ridge(ridge, y, fs, points):
        canvas.color_scale(ridge, drawn, in_unit("Power", unit, "dB re {}²/Hz"))
    panels.criteria(curve, {"Lowest": row_of(found.scores, row)})
    return figure


def criteria(found: Sweep, *, row: int = 0, unit: str = "") -> Figure:
    """The criteria's curves with the orders that they pick, and the error of each order."""
    figure, (curves, error) = canvas.sheet([3, 3], heights=[3.4])
    panels.criteria(curves, {name: row_of(curve, row) for name, curve in found.criteria.items()})
    errors = np.sqrt(np.maximum(row_of(found.errors, row), 0))
    panels.line(error, (np.arange(len(errors)) + 1, errors), canvas.INK, linewidth=1.3)
    error.locator_params(axis="x", integer=True, nbins=6)
    describe(error, "Error of the fit", "Order (harmonics)", in_unit("RMS error", unit))
    return figure


def cumulants(
    found: Array,
    fs: float,
    *,
    bispectrum: "Bispectrum | None" = None,
    row: int = 0,
    unit: str = "",
) -> Figure:
    """Third-order cumulants `(..., lags, lags)`, their diagonal, and the bispectrum if given."""
    table, fs = row_of(found, row, 2), check_positive("fs", fs)
    if table.shape[0] != table.shape[1] or len(table) % 2 == 0:
        raise ValueError(f"expected the (..., lags, lags) of third_order, got {table.shape}")
    lags_ms = 1000 * (np.arange(len(table)) - len(table) // 2) / fs
    widths = [3, 3] if bispectrum is None else [2, 2, 2]
    figure, (plane, diagonal, *more) = canvas.sheet(widths, heights=[4.2 if len(widths) < 3 else 3])
    top, name = np.max(np.abs(table), where=np.isfinite(table), initial=0) or 1.0, "c₃"
    reach = panels.edges(lags_ms)[[0, -1]]
    drawn = panels.image(plane, table.T, (*reach, *reach), cmap="RdBu_r", vmin=-top, vmax=top)
    canvas.color_scale(plane, drawn, in_unit(name, unit, "{}³"))
    describe(plane, "Third-order cumulants", "Lag m (ms)", "Lag n (ms)")
    panels.line(diagonal, (lags_ms, table.diagonal()), linewidth=1.4)
    describe(diagonal, "Diagonal, m = n", "Lag (ms)", in_unit(name, unit, "{}³"))
    if bispectrum is not None:
        reach = panels.edges(to_host(bispectrum.frequencies_hz))[[0, -1]]
        size = row_of(abs(bispectrum.values), row, 2)
        drawn = panels.image(more[0], size.T, (*reach, *reach), cmap="magma")
        canvas.color_scale(more[0], drawn, in_unit("Magnitude", unit, "{}³/Hz²"))
        describe(more[0], "Bispectrum", "Frequency f₁ (Hz)", "Frequency f₂ (Hz)")
    return figure
