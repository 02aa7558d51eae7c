"""The CUDA side of a kernel pair."""

import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gpu_biosig.backend.namespace import CUPY

THREADS = 128
COMPILE_OPTIONS = ("--std=c++17",)
_MAX_BLOCKS = 2**31 - 1


@cache
def _kernel(file: str, name: str) -> Any:
    source = Path(__file__).with_name(f"{file}.cu").read_text(encoding="utf-8")
    return CUPY.xp.RawModule(code=source, options=COMPILE_OPTIONS).get_function(name)


def launch(file: str, name: str, *arguments: Any, blocks: int, threads: int = THREADS) -> None:
    """Run kernel `name` of `file`.cu on a one-dimensional grid.

    CuPy passes raw bytes without looking at the kernel's signature. So every integer (and bool)
    goes as `long long`, every float as `double`, and arrays must be C-contiguous.
    """
    if blocks > _MAX_BLOCKS:
        raise MemoryError(f"{name}: {blocks} blocks are more than one launch can take")
    if blocks > 0:  # CUDA refuses an empty grid
        _kernel(file, name)((int(blocks),), (threads,), tuple(_raw(name, a) for a in arguments))


def launch_each(file: str, name: str, *arguments: Any, count: int) -> None:
    """Run a kernel with at least `count` threads; the kernel turns the surplus away."""
    launch(file, name, *arguments, blocks=math.ceil(count / THREADS))


def _raw(name: str, argument: Any) -> Any:
    if isinstance(argument, int | np.integer | np.bool_):
        return np.int64(argument)
    if isinstance(argument, float | np.floating):
        return np.float64(argument)
    if not isinstance(argument, CUPY.xp.ndarray) or not argument.flags.c_contiguous:
        raise TypeError(f"{name} takes numbers and contiguous device arrays")
    return argument
