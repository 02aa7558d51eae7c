"""Dense outputs: a file per stretch while chunks run, then one Zarr group per step."""

import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from gpu_biosig.backend import to_host
from gpu_biosig.pipeline.block import Block, Dense
from gpu_biosig.pipeline.parts import replacing, short_hash, storing

_ZARR_CHUNK_VALUES = 1 << 19


def node_name(label: str) -> str:
    """A channel's label as the name of a Zarr array; Zarr keeps `/`, `.` and `__` to itself."""
    name = quote(label, safe=" #+()").replace(".", "%2E")
    return f"%5F{name[1:]}" if name.startswith("__") else name


def save_stretch(
    folders: Sequence[Path], name: str, block: Block, dense: Dense, chunk: int
) -> None:
    """Keep each row's stretch in its recording's folder. Doing so twice changes nothing."""
    values = to_host(dense.values)
    starts = block.segment_start_s + (block.first + dense.first) / block.fs
    for folder, channel, row, start_s in zip(folders, block.channels, values, starts, strict=True):
        about = {
            "name": name,
            "channel": channel.label,
            "start_s": float(start_s),
            "attributes": {"rate_hz": dense.rate_hz, "unit": channel.unit, **dense.attributes},
        }
        file_name = f"{chunk}-{short_hash(f'{name}/{channel.label}/{dense.first}')}.npz"
        with replacing(folder / file_name) as file:
            np.savez(file, values=row, length=row.shape[-1], about=json.dumps(about))


def assemble(folder: Path, target: Path) -> None:
    """Join the stretches in `folder` into `target`/<name>/<channel>, one in memory at a time."""
    import zarr

    stretches = defaultdict(list)
    for path in folder.glob("[!.]*.npz"):
        with np.load(path) as saved:
            about = json.loads(saved["about"].item())
            entry = about["start_s"], int(saved["length"]), path, about["attributes"]
        stretches[about["name"], about["channel"]].append(entry)
    with storing(target):
        group = zarr.create_group(target)
        for (name, channel), entries in stretches.items():
            _write_array(group.require_group(name), channel, sorted(entries, key=lambda e: e[0]))


def _write_array(group: Any, channel: str, entries: list[tuple[float, int, Path, Any]]) -> None:
    attributes = entries[0][3]
    array, at, runs = None, 0, []  # a run is [its first index, its time]; gaps part them
    for start_s, length, path, _ in entries:
        with np.load(path) as saved:
            values = saved["values"]
        if array is None:
            inner, total = values.shape[:-1], sum(entry[1] for entry in entries)
            width = max(1, min(total, _ZARR_CHUNK_VALUES // max(1, int(np.prod(inner)))))
            array = group.create_array(
                node_name(channel),
                shape=(*inner, total),
                chunks=(*inner, width),
                dtype=values.dtype,
            )
            runs.append([0, start_s])
        elif abs((start_s - runs[-1][1]) * attributes["rate_hz"] - (at - runs[-1][0])) > 0.5:
            runs.append([at, start_s])
        array[..., at : at + length] = values
        at += length
    if array is not None:
        array.attrs.update({**attributes, "channel": channel, "runs": runs})
