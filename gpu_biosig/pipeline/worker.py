"""What a worker does with a task. Samples stay here; only file names go back."""

import math
import threading
import uuid
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from gpu_biosig.backend import Backend
from gpu_biosig.backend.device import (
    choose_backend,
    free_device_bytes,
    is_out_of_memory,
    release_memory,
)
from gpu_biosig.errors import GpuBiosigError, RecordingError, StoreError
from gpu_biosig.io._formats import open_quietly
from gpu_biosig.pipeline import dense, parts
from gpu_biosig.pipeline.batches import Batch, read_ahead, read_batches
from gpu_biosig.pipeline.block import Block, Dense, Output, Whole
from gpu_biosig.pipeline.cohort import Member
from gpu_biosig.pipeline.columns import texts
from gpu_biosig.pipeline.config import Config
from gpu_biosig.pipeline.plan import SUMMARY, Source, Task, fingerprint, make_source
from gpu_biosig.pipeline.receipts import Receipt
from gpu_biosig.pipeline.steps.annotations import AnnotationsStep
from gpu_biosig.pipeline.store import Layout

DEFAULT_BUDGET_BYTES = 192 << 20
# On a CPU, larger batches only leave the cache, and make the allocator fetch fresh pages.
_HOST_BATCH_SAMPLES = 1_500_000
_SUMMARY_SAMPLES = 200_000_000  # of signal behind the channels that are summarised at once


@dataclass(frozen=True)
class Job:
    """What every task of a run shares."""

    config: Config
    backend: str
    layout: Layout
    staging: Path
    workers_per_device: int = 1
    stop: threading.Event | None = None  # only where the workers are threads of the caller


@dataclass
class Result:
    """Staged parts for the caller to commit, and the causes of failure by recording."""

    folder: Path
    receipts: list[Receipt] = field(default_factory=list)
    errors: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, Sequence[str]] = field(default_factory=dict)
    ran_on: tuple[str, str] | None = None  # back end, device


def describe(error: BaseException, path: Path) -> str:
    if isinstance(error, GpuBiosigError):
        return str(error)
    return f"{path}: {type(error).__name__}: {error}"


def open_sources(job: Job, members: Sequence[Member]) -> dict[str, Source | str]:
    """The header of each member, or why it cannot be read."""
    opened: dict[str, Source | str] = {}
    for name, ordinal, path, in_memory in members:
        try:
            recording = in_memory or open_quietly(path, job.config.input.fs, job.staging)
            opened[name] = make_source(name, ordinal, recording, job.config)
        except StoreError:
            raise
        except Exception as error:
            opened[name] = describe(error, path)
    return opened


def task_bytes(config: Config, task: Task) -> int:
    """Roughly the most memory that a task takes on a CPU: a piece as read, and one batch."""
    per_sample = 8 + max(config.steps[name].working_bytes for name in task.steps)
    sizes = [p.samples({i for s in task.steps for i in p.source.picks[s]}) for p in task.pieces]
    budget = (config.execution.memory_mb or 0) * 2**20 or DEFAULT_BUDGET_BYTES
    row = max(p.samples([i]) for p in task.pieces for i in p.source.picks[task.steps[0]][:1])
    return int(
        8 * max(sizes)
        + max(per_sample * row, min(budget, per_sample * min(sum(sizes), _HOST_BATCH_SAMPLES)))
    )


def run_task(job: Job, task: Task) -> Result:
    return _TaskRun(job, task).run()


class _TaskRun:
    def __init__(self, job: Job, task: Task) -> None:
        self.job, self.task = job, task
        self.steps = {name: job.config.steps[name] for name in task.steps}
        choice = choose_backend(job.backend)
        self.backend: Backend = choice.backend
        self.result = Result(job.staging / uuid.uuid4().hex)
        self.result.ran_on = choice.backend.name, choice.device
        self.tables: dict[str, dict[str, list[pa.Table]]] = {
            s: defaultdict(list) for s in task.steps
        }
        self.most_rows: int | None = None  # known to fit, after memory has run out

    def run(self) -> Result:
        most = math.inf if self.backend.on_device else _HOST_BATCH_SAMPLES
        batches = read_batches(self.task.pieces, self.steps, self._budget(), most, self._fail)
        for batch in read_ahead(batches) if self.backend.on_device else batches:
            if self.job.stop is not None and self.job.stop.is_set():
                return self.result
            self._process(batch)
        for source in self.task.sources.values():
            if source.recording._files:
                self._check_unchanged(source)
        for name in self.steps:
            self._finish(name)
        # Only now: a summary that fails withdraws its recording from every step of the task.
        for name in self.steps:
            self._stage(name)
        return self.result

    def _budget(self) -> int:
        megabytes = self.job.config.execution.memory_mb
        if megabytes is not None:
            return int(megabytes * 2**20)
        if self.backend.on_device:  # half, for FFT plans and solver workspaces
            return free_device_bytes() // (2 * self.job.workers_per_device)
        return DEFAULT_BUDGET_BYTES

    def _fail(self, source: Source, error: Exception) -> None:
        self.result.errors.setdefault(source.id, describe(error, source.recording.path))

    def _check_unchanged(self, source: Source) -> None:
        try:
            if fingerprint(source.recording._files, self.job.config.input) == source.fingerprint:
                return
            cause = "it changed during the run"
        except OSError as error:
            cause = str(error.strerror)
        self._fail(source, RecordingError(f"{source.recording.path}: {cause}"))

    def _process(self, batch: Batch) -> None:
        """Halve a batch that fails, until it fits in memory or one recording is to blame."""
        n_rows = len(batch.rows)
        names = [piece.source.id for piece, _ in batch.rows]
        cuts = [i for i in range(1, n_rows) if names[i] != names[i - 1]]
        divisible = not any(step.needs_all_channels for step in self.steps.values())
        by_size = cuts or (list(range(1, n_rows)) if divisible else [])
        if by_size and self.most_rows is not None and n_rows > self.most_rows:
            cuts = by_size
        else:
            try:
                outputs = self._compute(batch)
            except Exception as error:
                if is_out_of_memory(error):
                    cuts, self.most_rows = by_size, max(1, n_rows // 2)
                if not cuts:
                    self._fail(batch.rows[0][0].source, error)
                    return
            else:
                for name, block, output in outputs:
                    self._collect(name, block, output, batch)
                return
            release_memory(self.backend)  # here, where the traceback no longer holds the arrays
        cut = min(cuts, key=lambda i: abs(2 * i - n_rows))
        self._process(batch.part(slice(None, cut)))
        self._process(batch.part(slice(cut, None)))

    def _compute(self, batch: Batch) -> list[tuple[str, Block, Output]]:
        x = batch.upload(self.backend)
        return [
            (name, block, step.process(block))
            for name, step in self.steps.items()
            for block in batch.blocks(x, name, step)
        ]

    def _collect(self, name: str, block: Block, output: Output, batch: Batch) -> None:
        for key, value in output.items():
            if isinstance(value, pa.Table):
                self.tables[name][key].append(value)
                continue
            sources = {piece.source.id: piece.source for piece, _ in batch.rows}
            folders = [self._dense_folder(name, sources[r]) for r in block.recordings]
            for stretch in [value] if isinstance(value, Dense) else value:
                dense.save_stretch(folders, key, block, stretch, batch.rows[0][0].number)

    def _dense_folder(self, name: str, source: Source) -> Path:
        return self.job.layout.stretches(name, self.steps[name].key, source.id, source.fingerprint)

    def _finishing(self, name: str) -> list[Source]:
        step = self.steps[name]
        if not (step.has_summary or step.stores_arrays):
            return []
        sources = [piece.source for piece in self.task.pieces if piece.is_whole]
        sources += [source for source, _ in self.task.summaries]
        return [source for source in sources if source.id not in self.result.errors]

    def _finish(self, name: str) -> None:
        step, sources = self.steps[name], self._finishing(name)
        if isinstance(step, AnnotationsStep):
            self._copy_annotations(name, sources)
        elif step.has_summary and sources:
            fresh = {table: pa.concat_tables(some) for table, some in self.tables[name].items()}
            self._summarize(name, sources, fresh)
        for source in sources if step.stores_arrays else ():
            target = self.result.folder / parts.staged_arrays(name, source.id)
            dense.assemble(self._dense_folder(name, source), target)

    def _copy_annotations(self, name: str, sources: list[Source]) -> None:
        for source in sources:
            known = len(source.recording.warnings)
            try:
                if (table := AnnotationsStep.table(source.id, source.recording)) is not None:
                    self.tables[name][name].append(table)
            except Exception as error:
                self._fail(source, error)
            if damage := source.recording.warnings[known:]:
                self.result.warnings[source.id] = damage

    def _summarize(self, name: str, sources: list[Source], fresh: Mapping[str, pa.Table]) -> None:
        step = self.steps[name]
        rows = [(source, index) for source in sources for index in source.picks[name]]
        longest = max(source.channels[index].n_samples for source, index in rows)
        size = max(1, _SUMMARY_SAMPLES // longest) if step.summary_by_channel else len(rows)
        try:
            wholes = (self._whole(rows[i : i + size], fresh) for i in range(0, len(rows), size))
            outputs = [step.summarize(whole) for whole in wholes]
        except Exception as error:
            if len(sources) == 1:
                self._fail(sources[0], error)
            else:
                self._summarize(name, sources[: len(sources) // 2], fresh)
                self._summarize(name, sources[len(sources) // 2 :], fresh)
            return
        for output in outputs:
            for key, table in output.items():
                self.tables[name][key].append(table)

    def _whole(self, rows: Sequence[tuple[Source, int]], fresh: Mapping[str, pa.Table]) -> Whole:
        names = [source.id for source, _ in rows]
        channels = [source.channels[index] for source, index in rows]

        def load(table: str) -> pa.Table | None:
            if self.task.pieces:
                return fresh.get(table)
            stored = (
                self.job.layout.part(table, p) for _, some in self.task.summaries for p in some
            )
            return parts.read(dict.fromkeys(stored), names, [c.label for c in channels])

        sources = [(source.recording, index) for source, index in rows]
        return Whole(names, channels, sources, self.backend.xp.asarray, load)

    def _stage(self, name: str) -> None:
        failed = self.result.errors
        chunks = defaultdict(list)
        for piece in self.task.pieces:
            if piece.source.id not in failed:
                chunks[piece.source.id].append(piece.number)
        finished = [source.id for source in self._finishing(name)]
        for recording in finished:
            chunks[recording].append(SUMMARY)
        if not chunks:
            return
        tables = {table: pa.concat_tables(some) for table, some in self.tables[name].items()}
        if failed:
            names = texts(list(failed))
            tables = {
                k: t.filter(pc.invert(pc.is_in(t["recording"], names))) for k, t in tables.items()
            }
        sources = self.task.sources
        receipt = Receipt.new(
            name,
            self.steps[name].key,
            sources[next(iter(chunks))].ordinal,
            {r: (sources[r].fingerprint, numbers) for r, numbers in chunks.items()},
            list(tables),
            self.steps[name].stores_arrays,
        )
        for table, content in tables.items():
            parts.write(content, self.result.folder / parts.staged_table(name, table))
        self.result.receipts.append(receipt)
