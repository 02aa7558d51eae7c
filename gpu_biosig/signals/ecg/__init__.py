"""R peaks of the electrocardiogram."""

from gpu_biosig.backend import Array, as_rows, backend_of
from gpu_biosig.dsp._checks import check_choice, check_positive
from gpu_biosig.dsp.events import Events

__all__ = ["detect_rpeaks"]


def detect_rpeaks(x: Array, fs: float, method: str = "default") -> Events:
    """The R peaks of raw ECG `(..., samples)`."""
    fs = check_positive("fs", fs)
    check_choice("method", method, ("default",))
    x, _ = as_rows(x)
    xp, ndimage = backend_of(x).xp, backend_of(x).ndimage
    x = xp.nan_to_num(x)
    smooth = ndimage.gaussian_filter1d(x, 0.008 * fs)
    band = xp.abs(smooth - ndimage.gaussian_filter1d(x, 0.02 * fs))
    level = ndimage.maximum_filter1d(band, round(2 * fs))
    level = ndimage.uniform_filter1d(level, round(8 * fs))
    is_peak = band == ndimage.maximum_filter1d(band, round(0.45 * fs))
    return Events(*xp.nonzero(is_peak & (band > 0.3 * level + 1e-9 * xp.abs(smooth))))
