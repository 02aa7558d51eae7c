"""EDF, EDF+, BDF and BDF+."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gpu_biosig.errors import RecordingError
from gpu_biosig.io._kinds import infer_kind, unique_labels
from gpu_biosig.io._recording import Annotation, Channel, Recording, Segment, Stored

_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefiltering": 80,
    "samples per record": 8,
}
_TIMED_LIST = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]+))?\x14([^\x00]*)")


class EdfRecording(Recording):
    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            fixed = file.read(256)
            if len(fixed) < 256 or fixed[:1] not in (b"0", b"\xff"):
                raise RecordingError(f"{path}: not an EDF or BDF file")
            count = int(self._number(fixed[252:256], "number of signals"))
            table = file.read(256 * count)
        fields, at = {}, 0
        for name, width in _SIGNAL_FIELDS.items():
            fields[name] = [table[at + i * width : at + (i + 1) * width] for i in range(count)]
            at += width * count

        def numbers(name: str) -> np.ndarray:
            return np.array([self._number(field, name) for field in fields[name]])

        self._width = 3 if fixed[0] == 255 else 2
        self._data_start = 256 * (count + 1)
        self._n_records = int(self._number(fixed[236:244], "number of records"))
        self._sizes = numbers("samples per record").astype(int)
        self._offsets = np.concatenate([[0], np.cumsum(self._sizes)]) * self._width
        record_s = self._number(fixed[244:252], "record duration")
        labels = [field.decode("latin-1").strip() for field in fields["label"]]
        units = [field.decode("latin-1").strip() for field in fields["unit"]]
        self._texts = [i for i, label in enumerate(labels) if label[1:] == "DF Annotations"]
        self._signals = [i for i in range(count) if i not in self._texts]
        low, digital_low = numbers("physical minimum"), numbers("digital minimum")
        self._gain = (numbers("digital maximum") - digital_low) / (
            numbers("physical maximum") - low
        )
        self._baseline = digital_low - low * self._gain
        names = unique_labels(labels[i] for i in self._signals)
        channels = [
            Channel(
                name,
                units[i],
                float(self._sizes[i] / record_s),
                int(self._sizes[i] * self._n_records),
                infer_kind(labels[i], units[i]),
            )
            for name, i in zip(names, self._signals, strict=True)
        ]
        gaps = fixed[193:197] == b"DF+D" and self._texts
        super().__init__(path, channels, segments=self._find_segments(record_s) if gaps else None)

    def _number(self, field: bytes, name: str) -> float:
        try:
            return float(field)
        except ValueError:
            raise RecordingError(f"{self.path}: the {name} is {field!r}, not a number") from None

    def _records(self, first: int, last: int) -> np.ndarray:
        size = int(self._offsets[-1])
        at = self._data_start + first * size
        data = np.fromfile(self.path, np.uint8, (last - first) * size, offset=at)
        if len(data) < (last - first) * size:
            raise RecordingError(f"{self.path}: the file ends before record {last}")
        return data.reshape(-1, size)

    def _read_stored(self, indices: Sequence[int], start: int, stop: int) -> Stored:
        signals = [self._signals[i] for i in indices]
        size = int(self._sizes[signals[0]])
        records = self._records(start // size, -(-stop // size))
        data = np.stack([records[:, self._offsets[i] : self._offsets[i + 1]] for i in signals])
        if self._width == 2:
            values = data.view("<i2")
        else:
            padded = np.zeros((data.size // 3, 4), np.uint8)
            padded[:, 1:] = data.reshape(-1, 3)
            values = padded.view("<i4") >> 8
        values = values.reshape(len(signals), -1)[:, start % size :][:, : stop - start]
        missing = np.full(len(signals), np.nan)
        return Stored(values, self._baseline[signals], self._gain[signals], missing)

    def _timed_lists(self) -> Iterator[list[tuple[bytes, bytes, bytes]]]:
        for index in range(self._n_records):
            record = self._records(index, index + 1)[0]
            texts = (record[self._offsets[i] : self._offsets[i + 1]] for i in self._texts)
            yield _TIMED_LIST.findall(b"\0".join(text.tobytes() for text in texts))

    def _find_segments(self, record_s: float) -> list[Segment]:
        onsets = np.array([float(lists[0][0]) for lists in self._timed_lists()])
        breaks = np.flatnonzero(np.abs(np.diff(onsets) - record_s) > 1e-6) + 1
        return [
            Segment(float(run[0] - onsets[0]), len(run) * record_s)
            for run in np.split(onsets, breaks)
        ]

    @property
    def annotations(self) -> tuple[Annotation, ...]:
        lists = [one for record in self._timed_lists() for one in record] if self._texts else []
        origin = float(lists[0][0]) if lists else 0.0
        return tuple(
            Annotation(
                float(onset) - origin,
                float(duration) if duration else None,
                text.decode(errors="replace"),
            )
            for onset, duration, texts in lists
            for text in texts.split(b"\x14")
            if text
        )
