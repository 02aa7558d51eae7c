"""How a whole run's memory and time grow with a recording's length."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from benchmarks._cohorts import write_long
from benchmarks._measure import Row, command_cost, duration, gpu_biosig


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
