"""Heartbeats, and their variability per window."""

import dataclasses
import math
from typing import Literal

import numpy as np
from pydantic import model_validator

from gpu_biosig.backend import Array, backend_of, to_host
from gpu_biosig.io import Channel
from gpu_biosig.pipeline.block import Block, Chunk, Output
from gpu_biosig.pipeline.step import Positive, WindowStep, status_codes, status_names
from gpu_biosig.signals import _variability
from gpu_biosig.signals._spans import without_flat
from gpu_biosig.signals.ecg import _default, _detection, _heartbeats, _peaks

_STATUSES = ("ok", "missing", "flat", "few_beats")
# In intervals at the slowest rate. A longer silence is a loss of signal, not an RR interval.
_LONGEST_RR, _MARGIN = 6, 15


class EcgStep(WindowStep):
    default_kinds = ("ecg",)
    cost_ns = 12
    working_bytes = 24

    method: Literal["default", "hamilton", "christov", "engzee", "gamboa", "ssf", "hht"] = "default"
    rate_range_bpm: tuple[Positive, Positive] = _peaks.HUMAN_RATES_BPM
    threshold: Positive | None = None
    window_s: Positive = 300.0
    keep_ectopic: bool = False
    nn_tolerance: Positive = _variability.TOLERANCE
    lf_hz: tuple[Positive, Positive] = _variability.LF_HZ
    hf_hz: tuple[Positive, Positive] = _variability.HF_HZ

    @model_validator(mode="after")
    def _options_fit_together(self) -> "EcgStep":
        rates = _peaks.check_rates(self.rate_range_bpm)
        _detection.check_options(self.method, rates, self.threshold)
        _variability.check_bands(self.lf_hz, self.hf_hz)
        return self

    def unfit(self, channel: Channel) -> str | None:
        needed = _peaks.lowest_fs(self.rate_range_bpm)
        if channel.fs < needed:
            return f"R peaks need {needed:g} Hz or more, and it has {channel.fs:g} Hz"
        return super().unfit(channel)

    def margin_s(self) -> float:
        return _MARGIN * 60 / min(self.rate_range_bpm[0], _peaks.HUMAN_RATES_BPM[0])

    def span(self, chunk: Chunk) -> tuple[int, int]:
        """Starts on the detector's grid, so that neighbouring chunks see the same beats."""
        margin = math.ceil(self.margin_s() * chunk.fs)
        start, stop = max(0, chunk.start - margin), max(chunk.stop, super().span(chunk)[1]) + margin
        period = _default.period(chunk.fs, self.rate_range_bpm)
        return start - start % period, min(stop, chunk.segment_samples)

    def process(self, block: Block) -> Output:
        xp, fs, (n_rows, n) = backend_of(block.x).xp, block.fs, block.x.shape
        beats = _detection.detect_rpeaks(
            block.x, fs, self.method, rate_range_bpm=self.rate_range_bpm, threshold=self.threshold
        )
        missing, unusable = _faults(block.x, fs)
        intervals = _variability.intervals(beats, fs, unusable)
        longest = _LONGEST_RR * 60 * fs / self.rate_range_bpm[0]
        intervals = xp.where(intervals <= longest, intervals, math.nan)
        tolerance = None if self.keep_ectopic else self.nn_tolerance
        is_normal = _variability.are_normal(beats, intervals, fs, tolerance)

        runs = self.grid(block.chunk)
        starts = np.array([at - block.first for some, _ in runs for at in some], dtype=np.int64)
        sizes = np.array([size for some, size in runs for _ in some], dtype=np.int64)
        first = (xp.arange(n_rows)[:, None] * n + xp.asarray(starts)).ravel()
        stop = (xp.arange(n_rows)[:, None] * n + xp.asarray(starts + sizes)).ravel()
        places = beats.rows * n + beats.samples
        found = _variability.measure(
            block.first + beats.samples,
            intervals,
            is_normal,
            xp.searchsorted(places, first),
            xp.searchsorted(places, stop),
            fs,
            (self.lf_hz, self.hf_hz),
        )
        codes = status_codes(
            _any_within(missing, first, stop),
            _any_within(unusable, first, stop),
            found.n_nn < _variability.FEWEST_INTERVALS,
        )
        own = xp.flatnonzero(block.owns(beats.samples))
        rows, window_rows = to_host(beats.rows[own]), np.repeat(np.arange(n_rows), len(starts))
        return {
            "beats": block.table(
                rows,
                time_s=block.time_s(rows, beats.samples[own]),
                rr_s=intervals[own] / fs,
                is_nn=is_normal[own],
            ),
            "hrv": block.table(
                window_rows,
                start_s=block.time_s(window_rows, np.tile(starts, n_rows)),
                duration_s=np.tile(sizes / fs, n_rows),
                **{field.name: getattr(found, field.name) for field in dataclasses.fields(found)},
                status=status_names(codes, _STATUSES),
            ),
        }


def _faults(x: Array, fs: float) -> tuple[Array | None, Array | None]:
    """Masks of what is missing, and of that and what is flat; None where there is nothing."""
    xp = backend_of(x).xp
    with np.errstate(invalid="ignore", over="ignore"):
        missing = None if bool(xp.isfinite(x.sum())) else ~xp.isfinite(x)
    alive = without_flat(x, fs, _heartbeats.FLAT_S)
    return missing, missing if alive is x else ~xp.isfinite(alive)


def _any_within(mask: Array | None, first: Array, stop: Array) -> Array:
    xp = backend_of(first).xp
    if mask is None:
        return xp.zeros(len(first), dtype=bool)
    places = xp.flatnonzero(mask)
    return xp.searchsorted(places, stop) > xp.searchsorted(places, first)
