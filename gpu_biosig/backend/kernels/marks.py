"""The strongest chain of marks that are about a given period apart."""

import numpy as np

from gpu_biosig.backend import Array, backend_of
from gpu_biosig.backend.kernels._cuda import launch
from gpu_biosig.backend.kernels._jit import jit


def best_chain(
    strength: Array, period: Array, nearest: Array, farthest: Array, penalty: float
) -> tuple[Array, Array]:
    """For each sample, the last mark up to it (or -1) and the first one after it (or n).

    A mark earns its `strength` `(rows, n)`. A gap d, from `nearest` (at least 1) to `farthest`
    `(rows,)` samples, costs `penalty * (d / p + p / d - 2)`, where p is the `period` at its end.
    """
    backend = backend_of(strength)
    rows, n = strength.shape
    totals = strength.copy()
    before, after = (backend.xp.empty((rows, n), dtype=np.int64) for _ in range(2))
    arguments = totals, period, nearest, farthest, before, after, float(penalty)
    if backend.on_device:
        launch("marks", "marks_best_chain", *arguments, n, blocks=rows, threads=32)
    else:
        _best_chain(*arguments)
    return before, after


@jit
def _best_chain(
    totals: np.ndarray,
    periods: np.ndarray,
    nearest: np.ndarray,
    farthest: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    penalty: float,
) -> None:
    rows, n = totals.shape
    for row in range(rows):
        total, link = totals[row], before[row]
        for i in range(n):
            p = periods[row, i]
            best, most = -1, 0.0 if i < farthest[row] else -np.inf
            for d in range(nearest[row], min(i, farthest[row]) + 1):
                if total[i - d] > most:  # no cost is negative, so the others cannot win
                    worth = total[i - d] - penalty * ((d - p) * (d - p) / (d * p))
                    if worth > most:
                        best, most = i - d, worth
            link[i] = best
            total[i] += most
        mark, later = n - 1, n
        for i in range(n - 2, max(-1, n - 1 - farthest[row]), -1):
            if total[i] > total[mark]:
                mark = i
        for i in range(n - 1, -1, -1):
            earlier = link[i]
            before[row, i], after[row, i] = mark, later
            if i == mark:
                mark, later = earlier, i
