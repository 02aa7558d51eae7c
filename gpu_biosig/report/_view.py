"""What is known of one channel, for the charts of its page."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpu_biosig.report._chart import Chart
from gpu_biosig.report._samples import Samples
from gpu_biosig.report._tables import Tables


@dataclass
class View:
    recording: str
    label: str
    duration_s: float | None
    tables: Tables
    steps: Mapping[str, Any]
    samples: Samples | None
    spectrogram: Any  # the stored Zarr array, or None
    _rows: dict[str, pd.DataFrame | None] = field(default_factory=dict)

    def rows(self, table: str) -> pd.DataFrame | None:
        if table not in self._rows:
            self._rows[table] = self.tables.rows(table, self.recording, self.label)
        return self._rows[table]

    @cached_property
    def unit(self) -> str:
        if self.samples:
            return self.samples.channel.unit
        stored = self.rows("format")
        return "file unit" if stored is None else stored.unit.iloc[0]

    def over_time(self, chart: Chart) -> Chart:
        """The chart, with the whole recording as its time axis."""
        chart.x_range = (0, self.duration_s) if self.duration_s else None
        return chart


def middles(windows: pd.DataFrame) -> np.ndarray:
    return (windows.start_s + windows.duration_s / 2).to_numpy()
