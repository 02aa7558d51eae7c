"""Finding the recordings in a folder."""

import os
from collections.abc import Callable
from pathlib import Path

_SUFFIXES = {".edf", ".bdf", ".hea"}


def find_recordings(folder: Path, is_excluded: Callable[[Path], bool]) -> list[Path]:
    """Each recording under `folder` once, outside the subfolders that `is_excluded` names."""
    found: list[Path] = []
    for parent, subfolders, names in os.walk(folder):
        subfolders[:] = [name for name in subfolders if not is_excluded(Path(parent, name))]
        found += [Path(parent, name) for name in names if Path(name).suffix.lower() in _SUFFIXES]
    return sorted(found)
