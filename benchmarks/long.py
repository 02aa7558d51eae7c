"""Each preset on 3 and on 30 hours of four channels."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks._growth import growth
from benchmarks._measure import Row

_FOUR_CHANNELS = {
    "ecg": ["ecg"] * 4,
    "quality": ["ecg"] * 4,
    "features": ["ecg"] * 4,
    "physio": ["ecg", "resp", "eda", "emg"],
    "clusters": ["ecg"] * 4,
    "timefreq": ["ecg"] * 4,
    "waveshape": ["ecg", "ecg", "ppg", "resp"],
}


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for preset, kinds in _FOUR_CHANNELS.items():
            yield from growth(folder, preset, kinds, 3)
