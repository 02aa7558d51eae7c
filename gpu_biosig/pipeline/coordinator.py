"""The caller's side of a run: deciding what is missing, and committing what workers staged."""

import dataclasses
import logging
import os
import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from gpu_biosig.errors import StoreError
from gpu_biosig.pipeline import store
from gpu_biosig.pipeline.cohort import IN_MEMORY, Member, in_shard
from gpu_biosig.pipeline.executors import Executor
from gpu_biosig.pipeline.plan import SUMMARY, Piece, Source, Task, fingerprint, pack, pack_summaries
from gpu_biosig.pipeline.receipts import Receipts
from gpu_biosig.pipeline.roster import Entry, Roster
from gpu_biosig.pipeline.steps.annotations import NAME as ANNOTATIONS
from gpu_biosig.pipeline.worker import Job, Result, open_sources, run_task, task_bytes

_log = logging.getLogger("gpu_biosig")

_HEADERS_PER_WORKER = 2048  # held at a time, however large the cohort
_HEADERS_PER_TASK = 128
_GONE = "its file is gone; the results are kept"


@dataclass
class Estimate:
    backend: str
    workers: int
    recordings: int = 0
    unchanged: int = 0
    hours: float = 0.0
    tasks: int = 0
    worker_bytes: int = 0
    channels: Counter[str] = field(default_factory=Counter)  # by step
    problems: dict[str, str] = field(default_factory=dict)


class Coordinator:
    def __init__(
        self, job: Job, executor: Executor, progress: Callable[[float, int], None] | None
    ) -> None:
        self._job, self._executor, self._progress = job, executor, progress
        self._steps = job.config.steps
        self._keys = {name: step.key for name, step in self._steps.items()}
        self._receipts = Receipts(job.layout)
        self.roster = Roster(job.layout)
        self.unchanged = 0
        self._ran_on: set[tuple[str, str]] = set()
        self._left: dict[str, int] = {}  # (step, chunk) pairs, by recording in hand
        self._done, self._total = 0.0, 0

    def run(self, cohort: Sequence[Member], shard: tuple[int, int]) -> None:
        self._total = len(cohort)
        try:
            self._tidy_others({member.id for member in cohort}, shard)
            todo = [member for member in cohort if not self._is_current(member)]
            self.unchanged = sum(
                self.roster.entries[name].status == "ok"
                for name in {m.id for m in cohort} - {m.id for m in todo}
            )
            for member in todo:
                self.roster.put(Entry(member.id, str(member.path)))
            self.roster.save()
            store.describe_run(self._job.layout, self._job.config.resolved(), set())
            self._advance(len(cohort) - len(todo))
            for sources in self._opened(todo, self._fail_to_open):
                self._process(sources)
        except BaseException:
            with suppress(StoreError):
                self.roster.save()
            raise
        self.roster.save()

    def estimate(self, cohort: Sequence[Member]) -> Estimate:
        found = Estimate(self._executor.description, self._executor.workers, len(cohort))
        todo = [member for member in cohort if not self._is_current(member)]
        found.unchanged = len(cohort) - len(todo)
        for sources in self._opened(todo, found.problems.__setitem__):
            for source in sources:
                found.hours += source.recording.duration_s / 3600
                found.channels.update({step: len(picks) for step, picks in source.picks.items()})
                if not source.picks:
                    found.problems[source.id] = "; ".join(source.notes)
            for task in self._chunk_tasks(sources):
                found.tasks += 1
                found.worker_bytes = max(found.worker_bytes, task_bytes(self._job.config, task))
        return found

    def _is_current(self, member: Member) -> bool:
        name, _, path, in_memory = member
        entry = self.roster.entries.get(name)
        if entry is None or entry.status not in ("ok", "skipped") or entry.path != str(path):
            return False
        try:
            mark = fingerprint(in_memory or entry.files, self._job.config.input)
        except OSError:
            return False
        return mark == entry.fingerprint and all(
            tuple(entry.chunks.get(step, ()))
            == (key, len(self._receipts.done(name, step, key, mark)))
            for step, key in self._keys.items()
        )

    def _tidy_others(self, mine: set[str], shard: tuple[int, int]) -> None:
        """Recordings in the folder that this run was not given keep their rows, unless stale."""
        others = {r for r in self.roster.entries if r not in mine and in_shard(r, shard)}
        outdated = others & self._receipts.recordings_with_other_settings(self._keys)
        dropped: dict[str, str | None] = dict.fromkeys(outdated)
        for name in sorted(others):
            entry = self.roster.entries[name]
            gone = entry.path != str(IN_MEMORY) and not os.path.exists(entry.path)
            if gone and (entry.status != "ok" or name in outdated):
                self.roster.forget(name)
                dropped[name] = "gone"
            elif name in outdated:
                self.roster.put(Entry(name, entry.path))
            elif gone and _GONE not in entry.warnings:
                self.roster.put(dataclasses.replace(entry, warnings=[*entry.warnings, _GONE]))
        if outdated:
            _log.warning("dropping rows of %d other recording(s): settings differ", len(outdated))
        self._drop_stale(dropped)

    def _drop_stale(self, fingerprints: dict[str, str | None]) -> None:
        with self._job.layout.lock():
            self._receipts.drop_stale(fingerprints, self._keys)

    def _opened(
        self, members: Sequence[Member], on_failure: Callable[[str, str], None]
    ) -> Iterator[list[Source]]:
        """The cohort's headers, a slice at a time."""
        opened: dict[str, Source | str] = {}

        def on_crash(group: Sequence[Member]) -> list[Sequence[Member]]:
            if len(group) > 1:
                return [group[: len(group) // 2], group[len(group) // 2 :]]
            opened[group[0].id] = f"{group[0].path}: opening it crashed its worker each time"
            return []

        size = min(_HEADERS_PER_WORKER * self._executor.workers, 50_000)
        for start in range(0, len(members), size):
            some = members[start : start + size]
            n = max(1, min(_HEADERS_PER_TASK, len(some) // (4 * self._executor.workers)))
            self._executor.map(
                partial(open_sources, self._job),
                (some[i : i + n] for i in range(0, len(some), n)),
                lambda _, found: opened.update(found),
                on_crash,
            )
            sources = []
            for name, *_ in some:
                found = opened.pop(name)
                on_failure(name, found) if isinstance(found, str) else sources.append(found)
            yield sources

    def _fail_to_open(self, name: str, cause: str) -> None:
        self._fail(name, cause)
        self._advance(1)
        entry = self.roster.entries[name]
        if os.path.exists(entry.path):  # else it may only be out of reach for now
            self._drop_stale({name: "unreadable"})

    def _process(self, sources: Sequence[Source]) -> None:
        self._drop_stale({source.id: source.fingerprint for source in sources})
        for source in sources:
            self._begin(source)
        work = partial(run_task, self._job)
        self._executor.map(work, self._chunk_tasks(sources), self._commit, self._crashed)
        self._executor.map(work, self._summary_tasks(sources), self._commit, self._crashed)
        self._left.clear()

    def _stored(self, source: Source, step: str) -> set[int]:
        return self._receipts.done(source.id, step, self._keys[step], source.fingerprint)

    def _needs_summary(self, step: str) -> bool:
        return self._steps[step].has_summary or self._steps[step].stores_arrays

    def _begin(self, source: Source) -> None:
        recording = source.recording
        n_pieces = sum(1 for _ in source.pieces())
        counts = {s: n_pieces + self._needs_summary(s) for s in source.picks} | {ANNOTATIONS: 1}
        entry = Entry(
            source.id,
            self.roster.entries[source.id].path,
            warnings=[*recording.warnings, *source.notes],
            duration=recording.duration_s,
            files=[str(path) for path in recording._files],
            fingerprint=source.fingerprint,
            chunks={step: (key, counts.get(step, 0)) for step, key in self._keys.items()},
        )
        for message in recording.warnings:
            _log.warning("%s", message)
        for note in source.notes if source.picks else ():
            _log.warning("%s: %s", source.id, note)
        self.roster.put(entry)
        self._left[source.id] = sum(counts.values())
        self._count(source.id, sum(len(self._stored(source, step)) for step in counts))

    def _chunk_tasks(self, sources: Sequence[Source]) -> Iterator[Task]:
        def missing() -> Iterator[tuple[Piece, tuple[str, ...]]]:
            for source in sources:
                stored = {step: self._stored(source, step) for step in source.picks}
                for piece in source.pieces():
                    if steps := tuple(s for s, done in stored.items() if piece.number not in done):
                        yield piece, steps

        return pack(missing(), self._job.config, sources, fill_device=self._executor.on_device)

    def _summary_tasks(self, sources: Sequence[Source]) -> Iterator[Task]:
        for step in filter(self._needs_summary, self._steps):
            ready = (
                (source, self._receipts.parts_of(source.id, step))
                for source in sources
                if (step in source.picks or step == ANNOTATIONS)
                and self.roster.entries[source.id].status == "pending"
                and SUMMARY not in self._stored(source, step)
            )
            yield from pack_summaries(step, ready, light=step == ANNOTATIONS)

    def _commit(self, task: Task, result: Result) -> None:
        for name, messages in result.warnings.items():
            entry = self.roster.entries[name]
            self.roster.put(dataclasses.replace(entry, warnings=[*entry.warnings, *messages]))
            _log.warning("%s", "; ".join(messages))
        for name, cause in result.errors.items():
            self._fail(name, cause)
        if result.receipts and result.ran_on and result.ran_on not in self._ran_on:
            self._ran_on.add(result.ran_on)
            store.describe_run(self._job.layout, self._job.config.resolved(), self._ran_on)
        for receipt in result.receipts:
            self._receipts.commit(receipt, result.folder)
            for name, (_, numbers) in receipt.chunks.items():
                self._count(name, len(numbers))
        shutil.rmtree(result.folder, ignore_errors=True)
        self.roster.save_now_and_then()

    def _crashed(self, task: Task) -> list[Task]:
        halves = task.split()
        for name, source in () if halves else task.sources.items():
            self._fail(name, f"{source.recording.path}: it crashed its worker each time")
        return halves

    def _count(self, name: str, n_done: int) -> None:
        entry = self.roster.entries[name]
        if entry.status == "pending":
            self._left[name] -= n_done
            self._advance(n_done / sum(count for _, count in entry.chunks.values()))
            if self._left[name] == 0:
                analysed = any(n for step, (_, n) in entry.chunks.items() if step != ANNOTATIONS)
                self.roster.put(dataclasses.replace(entry, status="ok" if analysed else "skipped"))

    def _fail(self, name: str, cause: str) -> None:
        entry = self.roster.entries[name]
        if entry.status != "failed":
            _log.error("%s failed: %s", name, cause)
            self.roster.put(dataclasses.replace(entry, status="failed", error=cause))
            if name in self._left:
                self._advance(self._left[name] / sum(count for _, count in entry.chunks.values()))

    def _advance(self, recordings: float) -> None:
        self._done += recordings
        if self._progress is not None:
            self._progress(min(round(self._done, 6), self._total), self._total)
