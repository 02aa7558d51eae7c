"""Each preset on 256 channels. Needs 4 GB of scratch space."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks._cohorts import write_long
from benchmarks._growth import growth, run_cost
from benchmarks._measure import Row

# With 256 channels a chunk is four minutes, so these shorter recordings have several too.
_WIDE = {"ecg": ("ecg", 1 / 2), "quality": ("eeg", 1 / 6), "physio": ("eeg", 1 / 6)}
_WIDE_ONCE = ("features", "clusters", "timefreq", "waveshape")


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for preset, (kind, hours) in _WIDE.items():
            yield from growth(folder, preset, [kind] * 256, hours)
        wide = write_long(folder / "r.edf", ["ecg"] * 256, 360, 1 / 6)
        for preset in _WIDE_ONCE:
            peak = run_cost(wide, preset)[1]
            what = f"`{preset}`, 256 channels, 10 minutes: memory"
            yield Row(what, f"{peak:.0f} MB", target="< 1.5 GB", met=peak < 1500)
