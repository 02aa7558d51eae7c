"""Reading a task's pieces, and stacking their channels into batches."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gpu_biosig.backend import Array, Backend
from gpu_biosig.io._recording import Stored
from gpu_biosig.pipeline.block import Block, Chunk
from gpu_biosig.pipeline.plan import Piece, Source
from gpu_biosig.pipeline.step import Step

_Item = TypeVar("_Item")
Row = tuple[Piece, int]  # a channel of a piece


@dataclass(frozen=True)
class Batch:
    """Rows with the same chunk, still on the host and as the files store them."""

    rows: Sequence[Row]
    stored: Stored
    chunk: Chunk
    first: int

    def part(self, rows: slice) -> "Batch":
        s = self.stored
        stored = Stored(s.values[rows], s.baseline[rows], s.gain[rows], s.invalid[rows])
        return Batch(self.rows[rows], stored, self.chunk, self.first)

    def upload(self, backend: Backend) -> Array:
        """The one transfer of the batch; it becomes float64 on the back end."""
        s = self.stored
        if not backend.on_device:
            return s.physical_rows(slice(None))
        return Stored(backend.xp.asarray(s.values), s.baseline, s.gain, s.invalid).physical()

    def blocks(self, x: Array, name: str, step: Step) -> Iterator[Block]:
        """The rows and the span of the uploaded `x` that a step takes."""
        start, stop = step.span(self.chunk)
        groups = defaultdict(list)
        for at, (piece, index) in enumerate(self.rows):
            if start < stop and index in piece.source.picks[name]:
                groups[piece.source.channels[index].kind if step.by_kind else ""].append(at)
        for positions in groups.values():
            rows = [self.rows[at] for at in positions]
            span = x[:, start - self.first : stop - self.first]
            yield Block(
                span if len(rows) == len(x) else span[np.array(positions)],
                self.chunk,
                start,
                [piece.source.id for piece, _ in rows],
                [piece.source.channels[index] for piece, index in rows],
                np.array([piece.segment_start_s for piece, _ in rows]),
            )


def read_batches(
    pieces: Sequence[Piece],
    steps: Mapping[str, Step],
    budget_bytes: int,
    most_samples: float,
    on_failure: Callable[[Source, Exception], None],
) -> Iterator[Batch]:
    """Batches in order of time. Each piece is read once per sampling rate."""
    per_sample = 8 + max(step.working_bytes for step in steps.values())
    for chunk, members in _group_by_chunk(pieces, steps):
        spans = [span for step in steps.values() if (span := step.span(chunk))[0] < span[1]]
        if not spans:
            continue
        start, stop = min(span[0] for span in spans), max(span[1] for span in spans)
        capacity = max(1, int(min(budget_bytes // per_sample, most_samples)) // (stop - start))
        waiting: list[Batch] = []
        for piece, offset, indices in members:
            try:
                stored = piece.source.recording._read(indices, offset + start, offset + stop)
            except Exception as error:
                on_failure(piece.source, error)
                continue
            read = Batch([(piece, index) for index in indices], stored, chunk, start)
            if waiting and sum(len(b.rows) for b in waiting) + len(indices) > capacity:
                yield _stack(waiting)
                waiting = []
            if len(indices) <= capacity:
                waiting.append(read)
            elif any(step.needs_all_channels for step in steps.values()):
                yield read
            else:
                yield from (
                    read.part(slice(i, i + capacity)) for i in range(0, len(indices), capacity)
                )
        if waiting:
            yield _stack(waiting)


def _group_by_chunk(
    pieces: Sequence[Piece], steps: Iterable[str]
) -> Iterator[tuple[Chunk, list[tuple[Piece, int, list[int]]]]]:
    groups = defaultdict(list)
    for piece in pieces:
        by_shape = defaultdict(list)
        for index in sorted({index for name in steps for index in piece.source.picks[name]}):
            channel = piece.source.channels[index]
            by_shape[channel.fs, channel.n_samples].append(index)
        for indices in by_shape.values():
            offset, chunk = piece.locate(piece.source.channels[indices[0]])
            if chunk.start < chunk.stop:
                groups[piece.number, chunk].append((piece, offset, indices))
    for key in sorted(groups, key=lambda key: key[0]):
        yield key[1], groups[key]


def _stack(batches: list[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    fields = ("values", "baseline", "gain", "invalid")
    stored = Stored(*(np.concatenate([getattr(b.stored, f) for b in batches]) for f in fields))
    rows = [row for batch in batches for row in batch.rows]
    return Batch(rows, stored, batches[0].chunk, batches[0].first)


def read_ahead(items: Iterator[_Item]) -> Iterator[_Item]:
    """Make the next item in another thread while the caller works on this one."""
    with ThreadPoolExecutor(1, thread_name_prefix="read-ahead") as reader:
        coming = reader.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = reader.submit(next, items, None)
            yield item
