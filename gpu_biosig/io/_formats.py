"""Opening a file with the reader for its format."""

import os
import warnings
from pathlib import Path

from gpu_biosig.errors import RecordingError, RecordingWarning
from gpu_biosig.io._edf import EdfRecording
from gpu_biosig.io._recording import Recording
from gpu_biosig.io._wfdb import WfdbRecording


def open_recording(path: str | os.PathLike[str], fs: float | None = None) -> Recording:
    """Open a recording, reading its header only. `fs` is for files that state no rate.

    Each repair of an irregular file gives a `RecordingWarning`, and stays in `.warnings`.
    """
    recording = open_quietly(Path(path), fs)
    for message in recording.warnings:
        warnings.warn(message, RecordingWarning, stacklevel=2)
    return recording


def open_quietly(path: Path, fs: float | None, scratch: Path | None = None) -> Recording:
    """`scratch` is a folder, seen by all workers, for files that have to be parsed whole."""
    try:
        if not path.exists() and Path(f"{path}.hea").exists():
            path = Path(f"{path}.hea")
        return WfdbRecording(path) if path.suffix == ".hea" else EdfRecording(path)
    except OSError as error:
        raise RecordingError(f"{error.filename or path}: {error.strerror}") from error
