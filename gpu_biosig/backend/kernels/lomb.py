"""Lomb-Scargle periodograms of many short, unevenly sampled series."""

import numpy as np

from gpu_biosig.backend import Array, backend_of
from gpu_biosig.backend.kernels._cuda import launch_each
from gpu_biosig.backend.kernels._jit import jit_reordered

_SINGULAR = 1e-9  # where the samples hardly see one of the two phases; lomb.cu has the same


def periodograms(
    times_s: Array, values: Array, bounds: Array, first_hz: float, step_hz: float, bins: int
) -> Array:
    """`(series, bins)`: half the energy of the best sinusoid at `first_hz` + k `step_hz`.

    Series i is `bounds[i]` to `bounds[i + 1]`, and has zero mean.
    """
    backend = backend_of(values)
    count, grid = len(bounds) - 1, (float(first_hz), float(step_hz))
    out = backend.xp.empty((count, bins))
    if backend.on_device:
        arrays = times_s, values, bounds, out
        launch_each("lomb", "lomb_power", *arrays, count, bins, *grid, count=count * bins)
    else:
        _periodograms(times_s, values, bounds, out, *grid)
    return out


@jit_reordered
def _periodograms(
    times: np.ndarray,
    values: np.ndarray,
    bounds: np.ndarray,
    out: np.ndarray,
    first_hz: float,
    step_hz: float,
) -> None:
    """Turns each sample's phasor from bin to bin, in place of a sine and a cosine."""
    for series in range(len(out)):
        t, y = times[bounds[series] : bounds[series + 1]], values[bounds[series] :]
        n = len(t)
        cos, sin, turn_cos, turn_sin = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
        for i in range(n):
            angle = 2 * np.pi * (t[i] - t[0])
            cos[i], sin[i] = np.cos(angle * first_hz), np.sin(angle * first_hz)
            turn_cos[i], turn_sin[i] = np.cos(angle * step_hz), np.sin(angle * step_hz)
        for k in range(out.shape[1]):
            yc = ys = cc = cs = 0.0
            for i in range(n):
                c, s = cos[i], sin[i]
                yc, ys, cc, cs = yc + y[i] * c, ys + y[i] * s, cc + c * c, cs + c * s
                cos[i], sin[i] = (
                    c * turn_cos[i] - s * turn_sin[i],
                    s * turn_cos[i] + c * turn_sin[i],
                )
            ss = n - cc
            determinant = cc * ss - cs * cs
            energy = (ss * yc * yc - 2 * cs * yc * ys + cc * ys * ys) / determinant
            out[series, k] = 0.5 * energy if determinant > _SINGULAR * n * n else 0.0
