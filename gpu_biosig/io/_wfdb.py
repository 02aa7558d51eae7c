"""WFDB records, through the `wfdb` package."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpu_biosig.errors import RecordingError
from gpu_biosig.io._kinds import infer_kind, unique_labels
from gpu_biosig.io._recording import Channel, Recording, Stored


class WfdbRecording(Recording):
    def __init__(self, path: Path) -> None:
        import wfdb

        self._name = str(path.with_suffix(""))
        try:
            header = wfdb.rdheader(self._name, rd_segments=True)
        except (ValueError, IndexError) as error:
            raise RecordingError(f"{path}: not a WFDB header ({error})") from error
        parts = [part for part in getattr(header, "segments", [header]) if part is not None]
        layout = parts[0]
        self._per_frame = layout.samps_per_frame
        signals = zip(unique_labels(layout.sig_name), layout.units, self._per_frame, strict=True)
        channels = [
            Channel(label, unit, float(header.fs * n), header.sig_len * n, infer_kind(label, unit))
            for label, unit, n in signals
        ]
        data = {path.with_name(name) for part in parts for name in part.file_name if name != "~"}
        super().__init__(path, channels, files=[path, *sorted(data)])

    def _read_stored(self, indices: Sequence[int], start: int, stop: int) -> Stored:
        import wfdb

        size = self._per_frame[indices[0]]
        try:
            record = wfdb.rdrecord(
                self._name, start // size, -(-stop // size), list(indices), smooth_frames=False
            )
        except ValueError as error:
            raise RecordingError(f"{self.path}: the samples cannot be read ({error})") from error
        values = np.stack(record.e_p_signal)
        return Stored.of_physical(values[:, start % size :][:, : stop - start])
