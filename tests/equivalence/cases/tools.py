import numpy as np

from gpu_biosig.dsp import alignment, crossings, sliding, spectra, statistics
from tests.equivalence.harness import Batch, case


def _rows(seed=0):
    """Ordinary, quantised, flat and partly missing."""
    x = np.sin(0.2 * np.arange(201)) + np.random.default_rng(seed).normal(size=(4, 201))
    x[1], x[2], x[3, 50:60] = x[1].round(), 0.5, np.nan
    return x


ROWS, OTHERS = Batch(_rows), Batch(lambda: _rows(1))
WAVES = Batch(lambda: _rows()[:, :200].reshape(4, 10, 20))
TIMES = np.arange(201.0)


def _alpha(x):
    return spectra.band_power(spectra.welch(x, 50.0), (8, 13))


CASES = [
    case(spectra.analytic_signal, ROWS),
    case(spectra.analytic_signal, ROWS, n_fft=256),
    case(spectra.phase_locking, ROWS, OTHERS),
    case(spectra.power_spectrum, ROWS, 50.0),
    case(spectra.welch, ROWS, 50.0, via=lambda *a: spectra.welch(*a).power_db[::4]),
    case(spectra.welch, ROWS, 50.0, n_fft=64),
    case(spectra.band_power, ROWS, via=_alpha),
    case(statistics.describe, ROWS),
    case(statistics.normalize, ROWS),
    case(crossings.zero_crossings, ROWS, remove_mean=True),
    case(crossings.extrema, ROWS, kind="max"),
    case(crossings.intersections, TIMES, ROWS, 0.7 * TIMES + 3, OTHERS, or_closest=True),
    case(sliding.map_windows, ROWS, lambda w: w.sum(axis=-1), size=20, hop=7, window="hann"),
    case(sliding.finite_difference, ROWS),
    case(sliding.mean_waves, WAVES, size=4, hop=3),
    case(sliding.median_waves, WAVES, size=4),
    case(alignment.synchronize, ROWS, Batch(lambda: _rows()[:, 17:150])),
]
