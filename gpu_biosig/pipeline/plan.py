"""Cutting recordings into pieces and packing pieces into tasks, from headers alone."""

import dataclasses
import hashlib
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from gpu_biosig.io import Channel, Recording
from gpu_biosig.io._arrays import ArrayRecording
from gpu_biosig.io._sidecars import side_files
from gpu_biosig.pipeline.block import Chunk
from gpu_biosig.pipeline.config import Config, InputSettings
from gpu_biosig.pipeline.step import label_matches

SUMMARY = -1  # the chunk number of a recording's summary

# The chunk grid follows from the header alone. Steps, workers and memory have no say in it, so
# changing one of them neither moves a result nor redoes another step's work. Stored chunk
# numbers rest on these three figures: they are part of the result format.
_CHUNK_SECONDS = (3600, 1800, 1200, 600, 240, 120, 60, 30, 10, 1)
_ROW_SAMPLES = 2_000_000
_PIECE_SAMPLES = 24_000_000

_TASK_SECONDS = (0.05, 1.0)
_FEWEST_TASKS = 32
_TASK_PIECES = 512
_SUMMARY_HOURS, _LIGHT_SUMMARY_HOURS = 6, 48


def fingerprint(what: Recording | Iterable[str | Path], settings: InputSettings) -> str:
    """Changes when a file's size or time does, a side file appears, or `settings` differ."""
    files = [str(path) for path in (what._files if isinstance(what, Recording) else what)]
    if files:
        files += [path for path in side_files(files[0]) if path not in files]
    facts: object = [(found.st_size, found.st_mtime_ns) for found in map(os.stat, files)]
    if isinstance(what, ArrayRecording):
        facts = what._digest()
    return hashlib.sha256(f"{facts}{settings.fs}{settings.kinds}".encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Source:
    """A recording as one run sees it."""

    id: str
    ordinal: int
    recording: Recording
    fingerprint: str
    channels: Sequence[Channel]  # with the config's kinds
    picks: Mapping[str, Sequence[int]]  # step -> channel indices, for the steps that have any
    notes: Sequence[str]

    @cached_property
    def chunk_s(self) -> int:
        rates = [channel.fs for channel in self.channels if channel.usable] or [1.0]
        longest = min(_ROW_SAMPLES / max(rates), _PIECE_SAMPLES / sum(rates))
        return next((s for s in _CHUNK_SECONDS if s <= longest), _CHUNK_SECONDS[-1])

    def pieces(self) -> Iterator["Piece"]:
        number, stored_s = 0, 0.0
        for segment in self.recording.segments:
            # The last chunk takes up to a quarter more, rather than leave a sliver.
            count = max(1, int(segment.duration_s / self.chunk_s + 0.75))
            for i in range(count):
                stop_s = segment.duration_s if i == count - 1 else (i + 1) * self.chunk_s
                yield Piece(
                    self,
                    number + i,
                    segment.start_s,
                    (stored_s, stored_s + segment.duration_s),
                    (i * self.chunk_s, stop_s),
                )
            number += count
            stored_s += segment.duration_s


def make_source(name: str, ordinal: int, recording: Recording, config: Config) -> Source:
    channels = [_with_configured_kind(c, config.input.kinds) for c in recording.channels]
    picks, left_out = defaultdict(list), defaultdict(list)
    for step_name, step in config.steps.items():
        for index, channel in enumerate(channels):
            if channel.usable and channel.n_samples and step.takes(channel):
                if reason := step.unfit(channel):
                    left_out[step_name, reason].append(repr(channel.label))
                else:
                    picks[step_name].append(index)
    notes = [
        f"step {step_name} left out channel {labels[0]}"
        + (f" and {len(labels) - 1} more" if len(labels) > 1 else "")
        + f": {reason}"
        for (step_name, reason), labels in left_out.items()
    ]
    if not picks and not notes:
        kinds = ", ".join(sorted({channel.kind for channel in channels}))
        notes.append(
            f"no step takes its channels (kinds: {kinds}); see [input.kinds] in the config"
            if channels
            else "it holds no signals"
        )
    mark = fingerprint(recording, config.input)
    return Source(name, ordinal, recording, mark, channels, dict(picks), notes)


def _with_configured_kind(channel: Channel, kinds: Mapping[str, str]) -> Channel:
    for pattern, kind in kinds.items():
        if label_matches(channel.label, pattern):
            return dataclasses.replace(channel, kind=kind)
    return channel


@dataclass(frozen=True, slots=True)
class Piece:
    """One chunk of time in all channels of one recording: the unit of resuming."""

    source: Source
    number: int
    segment_start_s: float
    stored_s: tuple[float, float]  # the segment, on the file's gapless time axis
    within_s: tuple[float, float]  # the chunk, from the segment's start

    def locate(self, channel: Channel) -> tuple[int, Chunk]:
        """Where the segment starts in the channel's samples, and the chunk within it."""
        first, last = (min(round(s * channel.fs), channel.n_samples) for s in self.stored_s)
        start, stop = (min(round(s * channel.fs), last - first) for s in self.within_s)
        if self.stored_s[0] + self.within_s[1] >= self.stored_s[1]:
            stop = last - first
        return first, Chunk(channel.fs, start, stop, last - first)

    def samples(self, indices: Iterable[int]) -> float:
        rate = sum(self.source.channels[index].fs for index in indices)
        return rate * (self.within_s[1] - self.within_s[0])

    @property
    def is_whole(self) -> bool:
        only_segment = len(self.source.recording.segments) == 1
        return only_segment and self.within_s == (0, self.stored_s[1])


@dataclass(frozen=True)
class Task:
    """Steps to run on pieces. `summaries` are recordings whose stored chunks are all done."""

    steps: tuple[str, ...]
    pieces: Sequence[Piece] = ()
    summaries: Sequence[tuple[Source, Sequence[str]]] = ()  # each with its stored parts

    @property
    def sources(self) -> dict[str, Source]:
        every = [piece.source for piece in self.pieces] + [source for source, _ in self.summaries]
        return {source.id: source for source in every}

    def split(self) -> list["Task"]:
        """Two halves, to find the recording that kills a worker; none if there is only one."""
        names = list(self.sources)
        halves = [set(names[: len(names) // 2]), set(names[len(names) // 2 :])]
        return [
            Task(
                self.steps,
                [piece for piece in self.pieces if piece.source.id in half],
                [entry for entry in self.summaries if entry[0].id in half],
            )
            for half in halves
            if len(names) > 1
        ]


def pack(
    work: Iterable[tuple[Piece, tuple[str, ...]]],
    config: Config,
    sources: Iterable[Source],
    *,
    fill_device: bool,
) -> Iterator[Task]:
    """Tasks of about a second on a CPU; for a device, as large as host memory allows.

    A small cohort of `sources` gets shorter ones, so that every worker has some.
    """
    total_ns = sum(
        source.channels[index].n_samples * config.steps[step].cost_ns
        for source in sources
        for step, indices in source.picks.items()
        for index in indices
    )
    longest_s = min(max(1e-9 * total_ns / _FEWEST_TASKS, _TASK_SECONDS[0]), _TASK_SECONDS[1])
    waiting: dict[tuple[str, ...], tuple[list[Piece], float, float]] = {}
    for piece, steps in work:
        picks = piece.source.picks
        seconds = sum(piece.samples(picks[s]) * config.steps[s].cost_ns * 1e-9 for s in steps)
        samples = piece.samples({index for step in steps for index in picks[step]})
        pieces, seconds_so_far, samples_so_far = waiting.pop(steps, ([], 0.0, 0.0))
        full = samples_so_far + samples > _PIECE_SAMPLES * (8 if fill_device else 2)
        slow = not fill_device and seconds_so_far + seconds > longest_s
        if pieces and (full or slow or len(pieces) >= _TASK_PIECES):
            yield Task(steps, pieces)
            pieces, seconds_so_far, samples_so_far = [], 0.0, 0.0
        pieces.append(piece)
        waiting[steps] = pieces, seconds_so_far + seconds, samples_so_far + samples
    for steps, (pieces, _, _) in waiting.items():
        yield Task(steps, pieces)


def pack_summaries(
    step: str, ready: Iterable[tuple[Source, Sequence[str]]], *, light: bool
) -> Iterator[Task]:
    group, hours = [], 0.0
    for source, stored_parts in ready:
        group.append((source, stored_parts))
        hours += source.recording.duration_s / 3600
        if (
            hours >= (_LIGHT_SUMMARY_HOURS if light else _SUMMARY_HOURS)
            or len(group) >= _TASK_PIECES
        ):
            yield Task((step,), summaries=group)
            group, hours = [], 0.0
    if group:
        yield Task((step,), summaries=group)
