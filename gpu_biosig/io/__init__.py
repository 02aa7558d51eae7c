"""Recordings in files, behind one lazy interface. See docs/formats.md."""

from typing import TYPE_CHECKING

from gpu_biosig._lazy import lazy_exports
from gpu_biosig.io._formats import open_recording
from gpu_biosig.io._recording import Annotation, Channel, Recording, Segment

if TYPE_CHECKING:
    from gpu_biosig.io._arrays import from_array
    from gpu_biosig.io._convert.convert import Conversion, ConvertedChannel, convert
    from gpu_biosig.io._writers import write_hdf5, write_text

__all__ = [
    "Annotation",
    "Channel",
    "Conversion",
    "ConvertedChannel",
    "Recording",
    "Segment",
    "convert",
    "from_array",
    "open_recording",
    "write_hdf5",
    "write_text",
]

# A run needs none of these, and should not wait for them to load.
_, __getattr__ = lazy_exports(
    __name__,
    names={"from_array": "_arrays", "write_hdf5": "_writers", "write_text": "_writers"}
    | dict.fromkeys(("Conversion", "ConvertedChannel", "convert"), "_convert.convert"),
)
