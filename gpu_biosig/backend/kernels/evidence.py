"""How likely each peak of an ECG's envelope is a beat, judged by the beats around it.

The peaks of all rows lie on one rising int64 axis, `times`, with the rows too far apart to meet.
Sizes, contrasts and clarities are logarithms.
"""

from typing import NamedTuple

import numpy as np

from gpu_biosig.backend import Array, backend_of
from gpu_biosig.backend.kernels._cuda import launch_each
from gpu_biosig.backend.kernels._jit import jit, jit_reordered
from gpu_biosig.backend.kernels.rhythm import NEIGHBOURS


class Scoring(NamedTuple):
    """A perfect peak loses a weight per log unit short of each ideal. The .cu has this order."""

    perfect: float
    hopeless: float  # under this before its shape is looked at, a peak is dropped
    huge: float  # over the beats' size by this much is an artefact
    huge_weight: float
    contrast: float  # of the peak to its background
    contrast_weight: float
    clarity: float  # the beats' own contrast: noise alone has none
    clarity_weight: float
    likeness: float  # the mean of the two best correlations with the beats
    likeness_weight: float
    rhythm_weight: float  # in a clean signal; it grows as clarity falls under `clean`
    clean: float
    irregularity_weight: float
    darkest: float  # a peak that is larger than the beats by more casts no darker shadow
    shadow: float  # where T and P waves lie, in seconds at 60 bpm
    slowest_shadow: float  # the interval, in seconds, beyond which the shadow grows no longer


def stand_out(times: Array, size: Array, tall: Array, close: float, near: float) -> Array:
    """Which `tall` peaks none under `close` away exceeds, and none under `near` away doubles."""
    backend = backend_of(times)
    count, reach = len(times), (float(close), float(near))
    arrays = times, size, tall, backend.xp.empty(count, dtype=bool)
    if backend.on_device:
        launch_each("evidence", "evidence_stand_out", *arrays, count, *reach, count=count)
    else:
        _stand_out(*arrays, *reach)
    return arrays[-1]


def judge(
    times: Array,
    peaks: Array,
    shapes: Array,
    beats: Array,
    context: Array,
    scoring: Scoring,
    second: float,
    horizon: int,
) -> Array:
    """The `events` for `rhythm.best_path`, and as a sixth row the clarity at each peak.

    The rows of `peaks` are size, contrast, the weight of size and a limit on clarity. `beats` are
    indices of peaks, and the rows of `context` their usual interval, its irregularity, their
    usual contrast and their usual size. A peak takes the context of the nearest beat.
    """
    backend = backend_of(times)
    xp, count = backend.xp, len(times)
    arrays = times, peaks, shapes, beats, context, xp.empty((6, count))
    if backend.on_device:
        rest = xp.asarray(np.array(scoring)), float(second), horizon, count, len(beats)
        launch_each("evidence", "evidence_judge", *arrays, *rest, count=count)
    else:
        _judge(*arrays, scoring, float(second), horizon)
    return arrays[-1]


@jit
def _stand_out(
    times: np.ndarray,
    size: np.ndarray,
    tall: np.ndarray,
    out: np.ndarray,
    close: float,
    near: float,
) -> None:
    for i in range(len(times)):
        clear, j = tall[i], i
        while clear and j > 0 and times[i] - times[j - 1] < near:
            j -= 1
        while clear and j < len(times) and times[j] - times[i] < near:
            clear = size[j] - size[i] <= (0.0 if abs(times[j] - times[i]) < close else np.log(2.0))
            j += 1
        out[i] = clear


@jit_reordered
def _judge(
    times: np.ndarray,
    peaks: np.ndarray,
    shapes: np.ndarray,
    beats: np.ndarray,
    context: np.ndarray,
    out: np.ndarray,
    s: Scoring,
    second: float,
    horizon: int,
) -> None:
    before, n_beats = 0, len(beats)
    for i in range(len(times)):
        while before < n_beats and beats[before] < i:
            before += 1
        to_left = times[i] - times[beats[before - 1]] if before else horizon + 1
        to_right = times[beats[before]] - times[i] if before < n_beats else horizon + 1
        if min(to_left, to_right) > horizon:
            out[0, i] = out[1, i] = -np.inf
            out[2, i] = out[3, i] = out[4, i] = 1.0
            out[5, i] = np.inf
            continue
        k = before - 1 if to_left < to_right else before
        usual = context[0, k] if context[0, k] > 0 else second
        irregularity = context[1, k] if context[1, k] > 0 else 0.0
        clarity, level, size = min(context[2, k], peaks[3, i]), context[3, k], peaks[0, i]
        evidence = (
            s.perfect
            - peaks[2, i] * max(level - size, 0.0)
            - s.huge_weight * max(size - level - s.huge, 0.0)
            - s.contrast_weight * max(s.contrast - peaks[1, i], 0.0)
            - s.clarity_weight * max(s.clarity - clarity, 0.0)
        )
        if evidence < s.hopeless:
            evidence = -np.inf
        else:
            after, best, next_best = before + (to_right == 0), 0.0, 0.0
            for turn in range(2 * NEIGHBOURS):
                k = after + turn // 2 if turn % 2 else before - 1 - turn // 2
                if not 0 <= k < n_beats or abs(times[beats[k]] - times[i]) > horizon:
                    continue
                other = np.uint64(beats[k])
                early = aligned = late = np.float32(0)
                for j in range(shapes.shape[1] - 2):
                    value = shapes[i, j + 1]
                    early += value * shapes[other, j]
                    aligned += value * shapes[other, j + 1]
                    late += value * shapes[other, j + 2]
                match = min(np.float64(max(early, aligned, late)), s.likeness)
                next_best, best = max(next_best, min(match, best)), max(best, match)
                if next_best >= s.likeness:
                    break
            if next_best < s.likeness:
                unlikeness = (1 - 0.5 * (best + next_best)) / (1 - s.likeness)
                evidence -= s.likeness_weight * np.log(unlikeness)
        weight = s.rhythm_weight + max(s.clean - clarity, 0.0)
        out[0, i], out[1, i], out[2, i] = evidence, min(size, level + s.darkest), usual
        out[3, i] = weight / (1 + s.irregularity_weight * irregularity)
        out[4, i] = s.shadow * np.sqrt(second * min(usual, s.slowest_shadow * second))
        out[5, i] = clarity
