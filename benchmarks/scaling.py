"""Whole runs as recordings grow longer, wider and more numerous. Needs 4 GB of scratch space."""

import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks._cohorts import write_long, write_many
from benchmarks._measure import Row, command_cost, duration, gpu_biosig

_FOUR_CHANNELS = {
    "ecg": ["ecg"] * 4,
    "quality": ["ecg"] * 4,
    "features": ["ecg"] * 4,
    "physio": ["ecg", "resp", "eda", "emg"],
    "clusters": ["ecg"] * 4,
    "timefreq": ["ecg"] * 4,
    "waveshape": ["ecg", "ecg", "ppg", "resp"],
}
# With 256 channels a chunk is four minutes, so these shorter recordings have several too.
_WIDE = {"ecg": ("ecg", 1 / 2), "quality": ("eeg", 1 / 6), "physio": ("eeg", 1 / 6)}
_WIDE_ONCE = ("features", "clusters", "timefreq", "waveshape")
_FILES = 10_000


def run_cost(path: Path, preset: str, workers: int = 2) -> tuple[float, float]:
    out = path.with_name("out")
    shutil.rmtree(out, ignore_errors=True)
    options = "--config", preset, "--out", out, "--workers", workers, "--backend", "numpy"
    return command_cost(gpu_biosig("run", path, *options))


def growth(folder: Path, preset: str, kinds: list[str], hours: float) -> Iterator[Row]:
    run_cost(write_long(folder / "r.edf", kinds[:4], 360, 1 / 6), preset)  # compiles
    (short_s, short_mb), (long_s, long_mb) = (
        run_cost(write_long(folder / "r.edf", kinds, 360, h), preset) for h in (hours, 10 * hours)
    )
    what = f"`{preset}`, {len(kinds)} channels, {10 * hours:.2g} hours"
    shorter = f"{hours:.2g} hours"
    yield Row(
        f"{what}: memory",
        f"{long_mb:.0f} MB",
        f"{shorter}: {short_mb:.0f} MB",
        f"{long_mb / short_mb:.2f}×",
        "≤ 1.3× and < 1.5 GB",
        long_mb <= 1.3 * short_mb and long_mb < 1500,
    )
    ratio = long_s / short_s
    times = duration(long_s), f"{shorter}: {duration(short_s)}", f"{ratio:.1f}×"
    yield Row(f"{what}: time", *times, "about 10× or less", ratio <= 11)


def two_workers(folder: Path) -> Iterator[Row]:
    path = write_long(folder / "r.edf", _FOUR_CHANNELS["waveshape"], 360, 4)
    one, two = (run_cost(path, "waveshape", workers)[0] for workers in (1, 2))
    times = duration(two), f"one worker: {duration(one)}", f"{one / two:.2f}×"
    yield Row("`waveshape`, 4 channels, 4 hours, two workers", *times, "≥ 1.7×", one / two >= 1.7)


def small_files(folder: Path) -> Iterator[Row]:
    """One worker, with a clock on reading and computing; all the rest is overhead."""
    import gpu_biosig as product
    from gpu_biosig.pipeline import coordinator, worker

    spent = dict.fromkeys(("work", "commit", "tasks"), 0.0)

    def clock(owner: object, name: str, account: str) -> None:
        function = getattr(owner, name)

        def timed(*arguments: object) -> object:
            started = time.perf_counter()
            result = function(*arguments)
            spent[account] += time.perf_counter() - started
            spent["tasks"] += account == "commit"
            return result

        setattr(owner, name, timed)

    clock(product.io.Recording, "_read", "work")
    clock(worker._TaskRun, "_compute", "work")
    clock(coordinator.Coordinator, "_commit", "commit")
    cohort, out = write_many(folder / "many", _FILES), folder / "many-out"
    product.run(cohort / "00/00000.edf", "ecg", folder / "warm", backend="numpy")
    spent.update(dict.fromkeys(spent, 0.0))
    total = product.run(cohort, "ecg", out, workers=1, backend="numpy").seconds
    each_ms = 1e3 * (total - spent["work"]) / _FILES
    yield Row(
        "10,000 ten-second 12-lead files, `ecg`, one worker: each, beyond reading and computing",
        f"{each_ms:.2f} ms",
        f"reading and computing: {1e3 * spent['work'] / _FILES:.2f} ms",
        target="≤ 3 ms",
        met=each_ms <= 3,
    )
    yield Row("Committing one task", duration(spent["commit"] / spent["tasks"]))
    again = product.run(cohort, "ecg", out, workers=1, backend="numpy").seconds
    yield Row("Finding one recording stored already", duration(again / _FILES))
    started = time.perf_counter()
    rows = sum(len(pd.read_parquet(table)) for table in (out / "tables").iterdir())
    loading, files = time.perf_counter() - started, len(list(out.glob("tables/*/*")))
    what = f"Loading their tables: {rows:,} rows in {files} files"
    yield Row(what, duration(loading), target="seconds", met=loading < 10)


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for preset, kinds in _FOUR_CHANNELS.items():
            yield from growth(folder, preset, kinds, 3)
        for preset, (kind, hours) in _WIDE.items():
            yield from growth(folder, preset, [kind] * 256, hours)
        wide = write_long(folder / "r.edf", ["ecg"] * 256, 360, 1 / 6)
        for preset in _WIDE_ONCE:
            peak = run_cost(wide, preset)[1]
            what = f"`{preset}`, 256 channels, 10 minutes: memory"
            yield Row(what, f"{peak:.0f} MB", target="< 1.5 GB", met=peak < 1500)
        yield from two_workers(folder)
        yield from small_files(folder)
