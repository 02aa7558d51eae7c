import numpy as np

from gpu_biosig.analysis import ma
from gpu_biosig.backend.kernels import triples
from gpu_biosig.dsp import cumulants
from tests.equivalence.harness import Batch, case


def _rows():
    """Two MA processes, a flat row and a partly missing one."""
    x = ma.simulate(np.random.default_rng(0).exponential(size=(4, 600)), [1, -1.4, 0.6])
    x[2], x[3, 100] = 3.0, np.nan
    return x


ROWS = Batch(_rows)

CASES = [
    case(triples.triple_sums, Batch(lambda: _rows()[:2]), 3, 4),
    case(cumulants.third_order, ROWS, 3, segment_samples=64),
    case(cumulants.bispectrum, ROWS, 100.0, max_lag=4),
    case(ma.giannakis, ROWS, 2),
    case(ma.fit, ROWS, max_order=3, tolerance=1e-7),
    case(ma.fit, ROWS, order=3, tolerance=1e-7),
    case(ma.simulate, ROWS, [1.0, 0.5]),
    case(ma.nrmse, ROWS, Batch(lambda: _rows() ** 2)),
]
