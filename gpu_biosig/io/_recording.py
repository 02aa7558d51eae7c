"""The interface that every format implements."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from gpu_biosig.backend import Array, backend_of
from gpu_biosig.errors import RecordingError


@dataclass(frozen=True, slots=True)
class Channel:
    """One signal. Its label is unique in its recording; an unusable one cannot be read."""

    label: str
    unit: str
    fs: float
    n_samples: int
    kind: str
    usable: bool = True


@dataclass(frozen=True, slots=True)
class Segment:
    """A continuous stretch. A channel's samples run through all segments without the gaps."""

    start_s: float
    duration_s: float


@dataclass(frozen=True, slots=True)
class Annotation:
    onset_s: float
    duration_s: float | None
    text: str


@dataclass(frozen=True)
class Stored:
    """Rows of samples as the file holds them: physical = (values - baseline) / gain.

    `invalid` is each row's code for a missing sample, or NaN if it has none.
    """

    values: Array
    baseline: np.ndarray
    gain: np.ndarray
    invalid: np.ndarray

    @classmethod
    def of_physical(cls, values: np.ndarray) -> "Stored":
        rows = len(values)
        return cls(values, np.zeros(rows), np.ones(rows), np.full(rows, np.nan))

    def physical(self) -> Array:
        """A new float64 array, on the back end that holds `values`."""
        xp = backend_of(self.values).xp
        factors = xp.asarray(np.stack([self.baseline, self.gain, self.invalid])[:, :, None])
        x = self.values - factors[0]
        x /= factors[1]
        if not np.isnan(self.invalid).all():
            xp.copyto(x, np.nan, where=self.values == factors[2])
        return x


class Recording(ABC):
    """A recording whose samples stay in its file until they are read. It holds no open file."""

    def __init__(
        self,
        path: Path,
        channels: Sequence[Channel],
        *,
        files: Sequence[Path] = (),
        segments: Sequence[Segment] | None = None,
        start_time: datetime | None = None,
        warnings: Sequence[str] = (),
    ) -> None:
        self.path = path
        self.channels = tuple(channels)
        self.start_time = start_time
        self.warnings = tuple(warnings)
        whole = Segment(0.0, max((c.n_samples / c.fs for c in channels if c.fs > 0), default=0.0))
        self.segments = (whole,) if segments is None else tuple(segments)
        self._files = tuple(files) or (path,)

    def __repr__(self) -> str:
        return f"<Recording {self.path}: {len(self.channels)} channels, {self.duration_s:g} s>"

    @property
    def duration_s(self) -> float:
        """From the start to the end of the last segment, gaps included."""
        return self.segments[-1].start_s + self.segments[-1].duration_s if self.segments else 0.0

    @property
    def annotations(self) -> tuple[Annotation, ...]:
        """Read from the file on each use."""
        return ()

    def read(self, channel_index: int, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Samples `start` to `stop` (exclusive) in physical units, NaN where they are missing.

        As in a slice, a range that passes the channel's end stops there.
        """
        if not -len(self.channels) <= operator.index(channel_index) < len(self.channels):
            raise IndexError(
                f"{self.path}: no channel {channel_index}; it has {len(self.channels)}"
            )
        channel = self.channels[channel_index]
        if not channel.usable:
            raise RecordingError(f"{self.path}: channel {channel.label!r} is unusable")
        start, stop, _ = slice(start, stop).indices(channel.n_samples)
        if stop <= start:
            return np.empty(0)
        return self._read([channel_index % len(self.channels)], start, stop).physical()[0]

    def _read(self, indices: Sequence[int], start: int, stop: int) -> Stored:
        try:
            return self._read_stored(indices, start, stop)
        except OSError as error:
            raise RecordingError(f"{error.filename or self.path}: {error.strerror}") from error

    @abstractmethod
    def _read_stored(self, indices: Sequence[int], start: int, stop: int) -> Stored:
        """A range that is not empty, of usable channels of one rate, in one pass over the file."""
