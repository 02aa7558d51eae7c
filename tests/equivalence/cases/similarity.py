import numpy as np

from gpu_biosig.backend import backend_of
from gpu_biosig.backend.kernels import matrix_profile
from gpu_biosig.dsp import similarity
from tests.equivalence.harness import Batch, case

SIZE = 12


def _rows(n=150, seed=0):
    """Ordinary, with a flat stretch, with a gap, and with a huge spike."""
    x = np.random.default_rng(seed).normal(size=(4, n)).cumsum(axis=1)
    x[1, 10:35], x[2, 40], x[3, 30] = 1.0, np.nan, 1e5
    return x


ROWS, OTHER = Batch(_rows), Batch(lambda: _rows(90, 1))


def _nearest(x, exclusion):
    windows = similarity._windows(x, SIZE)
    steps = similarity._steps(windows)
    return matrix_profile.nearest(windows, steps, windows, steps, exclusion)


def _distances(x):
    windows = similarity._windows(x, SIZE)
    partner = backend_of(x).xp.full(windows.lead.shape, 3, dtype=np.int64)
    return matrix_profile.distances(windows, windows, partner)


CASES = [
    case(matrix_profile.nearest, ROWS, exclusion=0, via=_nearest),
    case(matrix_profile.distances, ROWS, via=_distances),
    case(similarity.self_join, ROWS, SIZE),
    case(similarity.cross_join, ROWS, OTHER, SIZE),
    # Longer than one CUDA thread's stretch of a diagonal.
    case(similarity.cross_join, Batch(lambda: _rows(4200)[:1]), _rows(90)[0, :20], size=SIZE),
    case(similarity.distance_profile, ROWS, Batch(lambda: _rows()[:, 100:120])),
    case(similarity.distance_profile, ROWS, np.arange(5.0), metric="pearson"),
]
