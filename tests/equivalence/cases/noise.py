import numpy as np

from gpu_biosig.analysis import noise, quality, quantization
from gpu_biosig.backend import backend_of
from gpu_biosig.backend.kernels import hankel
from tests.equivalence.harness import Batch, case


def _rows():
    """Ordinary, nearly noiseless, clipped, flat and partly missing."""
    rng = np.random.default_rng(0)
    sine = np.sin(0.05 * np.arange(900))
    x = sine + rng.normal(size=(5, 900)) * np.array([[0.1], [1e-6], [0.1], [0], [0.1]])
    x[2], x[3], x[4, 100:120] = np.round(x[2].clip(-0.8, 0.8), 2), 3.0, np.nan
    return x


ROWS = Batch(_rows)
FINITE = Batch(lambda: _rows()[[0, 2]])


def _formats(x):
    return backend_of(x).xp.asarray([f == "bdf" for f in quantization.choose_format(x).formats])


CASES = [
    case(hankel.gram, FINITE, Batch(lambda: _rows()[[0, 2], :30])),
    case(hankel.exact_factor, FINITE, 30),
    *(case(noise.analyze, ROWS, method=m) for m in ("calibrated", "svd", "fft", "both")),
    case(noise.analyze, ROWS, method="both", rank=2, noise_band=(0.3, 0.5)),
    case(noise.analyze, Batch(lambda: _rows()[:, :7])),
    case(noise.elbow, FINITE),
    case(quality.faults, ROWS, 100.0),
    case(quality.mains, ROWS, 200.0),
    case(quantization.rounding_error, ROWS, bits=16),
    case(quantization.grid_step, ROWS),
    case(quantization.choose_format, ROWS, via=_formats),
]
