"""The interface that every format implements."""

import math
import operator
import warnings
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpu_biosig.backend import Array, backend_of
from gpu_biosig.errors import RecordingError, RecordingWarning

AnnotationColumns = tuple[np.ndarray, np.ndarray, list[str]]  # onset_s, duration_s or NaN, text

_READ_AHEAD_SAMPLES = 16_000_000
_CACHED_SAMPLES = 1 << 15


@dataclass(frozen=True, slots=True)
class Channel:
    """One signal. Its label is unique in its recording; an unusable one cannot be read."""

    label: str
    unit: str
    fs: float
    n_samples: int
    kind: str
    usable: bool = True

    def __reduce__(self) -> tuple[Any, ...]:  # several times faster than a dataclass's own
        return Channel, (self.label, self.unit, self.fs, self.n_samples, self.kind, self.usable)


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
            # Integers compare faster than floats, and on the host a minimum is faster still.
            if xp is np and x.size and self.values.min() > np.nanmax(self.invalid):
                return x
            xp.copyto(x, np.nan, where=self.values == factors[2])
        return x

    def physical_row(self, row: int) -> np.ndarray:
        """One row of `physical()` on the host, in blocks that stay in the cache."""
        values, baseline, gain = self.values[row], self.baseline[row], self.gain[row]
        x = np.empty(len(values))
        for at in range(0, len(x), _CACHED_SAMPLES):
            block = x[at : at + _CACHED_SAMPLES]
            block[:] = values[at : at + _CACHED_SAMPLES]
            if baseline:
                block -= baseline
            if gain != 1:
                block /= gain
        if not math.isnan(self.invalid[row]):
            x[values == int(self.invalid[row])] = np.nan
        return x


class SignalHeader(NamedTuple):
    """What an EDF header says of a signal beyond `Channel`, for conversion to carry over."""

    transducer: str = ""
    prefilter: str = ""
    digital_range: tuple[float, ...] = ()


class _LastRead(NamedTuple):
    recording: "weakref.ref[Recording]"
    span: tuple[int, int]
    index: int
    ahead: Sequence[int]  # the channels in `stored`
    stored: Stored | None


_last_read: _LastRead | None = None  # one for the process, so memory is bounded


class Recording(ABC):
    """A recording whose samples stay in its file until they are read. It holds no open file."""

    format = ""

    def __init__(
        self,
        path: Path,
        channels: Sequence[Channel],
        *,
        files: Sequence[Path] | None = None,
        segments: Sequence[Segment] | None = None,
        start_time: datetime | None = None,
        warnings: Iterable[str] = (),
    ) -> None:
        """`warnings` come without the file's name, which is put before each."""
        self.path = path
        self.channels = tuple(channels)
        self.start_time = start_time
        self.warnings: tuple[str, ...] = ()
        self._note(warnings)
        if segments is None:
            durations = [c.n_samples / c.fs for c in channels if c.fs > 0]
            segments = [Segment(0.0, max(durations, default=0.0))]
        self.segments = tuple(segments)
        self._files = (path,) if files is None else tuple(files)

    def __repr__(self) -> str:
        return f"<Recording {self.path}: {len(self.channels)} channels, {self.duration_s:g} s>"

    @property
    def duration_s(self) -> float:
        """From the start to the end of the last segment, gaps included."""
        return self.segments[-1].start_s + self.segments[-1].duration_s if self.segments else 0.0

    @property
    def metadata(self) -> Mapping[str, Any]:
        """The free header of a BioSPPy text or HDF5 file; empty for other formats."""
        return {}

    @property
    def annotations(self) -> tuple[Annotation, ...]:
        """In order of onset, read from the file on each use. Damage gives a warning."""
        known = len(self.warnings)
        onsets, durations, texts = self._annotation_columns()
        for message in self.warnings[known:]:
            warnings.warn(message, RecordingWarning, stacklevel=2)
        lengths = [None if math.isnan(length) else length for length in durations.tolist()]
        return tuple(map(Annotation, onsets.tolist(), lengths, texts))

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
        return self._read_in_turn(channel_index % len(self.channels), (start, stop))

    def _read_in_turn(self, index: int, span: tuple[int, int]) -> np.ndarray:
        """Files interleave their channels, so a loop over them is served several at a time."""
        global _last_read
        last, ahead, stored = _last_read, [index], None
        if last and last.recording() is self and last.span == span and last.index < index:
            if index in last.ahead:
                ahead, stored = list(last.ahead), last.stored
            elif index == last.index + 1:
                like, most = self.channels[index], _READ_AHEAD_SAMPLES // (span[1] - span[0])
                ahead += [
                    i
                    for i, c in enumerate(self.channels[index + 1 : index + most], index + 1)
                    if c.usable and (c.fs, c.n_samples) == (like.fs, like.n_samples)
                ]
        last = _last_read = None
        stored = stored or self._read(ahead, *span)
        kept = (ahead, stored) if index < ahead[-1] else ((), None)
        _last_read = _LastRead(weakref.ref(self), span, index, *kept)
        return stored.physical_row(ahead.index(index))

    def _read(self, indices: Sequence[int], start: int, stop: int) -> Stored:
        try:
            return self._read_stored(indices, start, stop)
        except OSError as error:
            raise unreadable(self.path, error) from error

    @abstractmethod
    def _read_stored(self, indices: Sequence[int], start: int, stop: int) -> Stored:
        """A range that is not empty, of usable channels of one rate, in one pass over the file."""

    def _annotation_columns(self) -> AnnotationColumns:
        """`annotations` as columns. What cannot be read is added to `warnings`, never raised."""
        problems: list[str] = []
        try:
            onsets, durations, texts = self._read_annotations(problems)
        except (OSError, RecordingError) as error:
            problems.append(f"the annotations cannot be read ({error}); left out")
            onsets, durations, texts = no_annotations()
        self._note(problems)
        if (onsets[1:] < onsets[:-1]).any():
            order = np.argsort(onsets, kind="stable")
            return onsets[order], durations[order], [texts[i] for i in order.tolist()]
        return onsets, durations, texts

    def _read_annotations(self, problems: list[str]) -> AnnotationColumns:
        return no_annotations()

    def _signal_headers(self) -> Sequence[SignalHeader]:
        return [SignalHeader()] * len(self.channels)

    def _note(self, problems: Iterable[str]) -> None:
        named = [f"{self.path}: {problem}" for problem in problems]
        self.warnings = tuple(dict.fromkeys([*self.warnings, *named]))


def no_annotations() -> AnnotationColumns:
    return np.empty(0), np.empty(0), []


def unreadable(path: Path, error: OSError) -> RecordingError:
    return RecordingError(f"{error.filename or path}: {error.strerror or error}")


def some_of(names: Iterable[object]) -> str:
    """The first few names, for a message."""
    listed = [repr(name) for name in dict.fromkeys(names)]
    more = f" and {len(listed) - 4} more" if len(listed) > 4 else ""
    return ", ".join(listed[:4]) + more
