"""Files that are slow to make, kept between test runs under the hash of what made them."""

import hashlib
from pathlib import Path

from filelock import FileLock

FOLDER = Path(__file__).parents[2] / ".standin_cache"


def cached_file(source, make):
    FOLDER.mkdir(exist_ok=True)
    path = FOLDER / hashlib.sha256(source.encode()).hexdigest()[:24]
    with FileLock(f"{path}.lock"):
        if not path.exists():
            make(f"{path}.new")
            Path(f"{path}.new").replace(path)
    return path
