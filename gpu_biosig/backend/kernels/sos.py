"""Cascades of second-order sections, parallel along time on both back ends.

The CPU takes eight samples a step: a section's next eight outputs are one small matrix times its
inputs and its two last outputs. CUDA runs short stretches from rest and joins them by a scan.
"""

from functools import lru_cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from gpu_biosig.backend import Array, backend_of
from gpu_biosig.backend.kernels._cuda import launch
from gpu_biosig.backend.kernels._jit import jit

_LANES = 8
_TERMS = _LANES + 4  # two earlier inputs, the inputs, two earlier outputs
_TILE = 512  # samples; every section's copy stays in the first-level cache
_TINY = 1e-290  # a tail is cut off here, since denormal numbers are a hundred times slower
_STRETCH, _SCAN_LEVELS = 15, 7  # as in sos.cu


def cascade(x: Array, sections: np.ndarray, *, steady: bool, both_ways: bool, pad: int) -> Array:
    """Filter the finite rows of `x` `(rows, n)` by host `sections` `(count, 6)` with a0 = 1.

    Each end is extended by its point reflection over `pad` < n samples. A pass starts from
    rest or, if `steady`, as if its first value had always been there.
    """
    backend = backend_of(x)
    rows, n = x.shape
    out = backend.xp.empty((rows, n))
    if n == 0:
        return out
    gain, steps, scans = _prepared(np.asarray(sections, np.float64).tobytes())
    if backend.on_device:
        tail, table = backend.xp.empty((rows, pad + 1)), backend.xp.asarray(scans)
        settings = (len(scans), gain, steady, both_ways, n, pad)
        launch("sos", "sos_cascade", x, out, tail, table, *settings, blocks=rows)
    else:
        x = x.view()
        x.flags.writeable = False  # one compiled signature, whoever owns the samples
        _cascade(x, out, steps, gain, bool(steady), bool(both_ways), int(pad))
    return out


@lru_cache(maxsize=256)
def _prepared(coefficients: bytes) -> tuple[float, np.ndarray, np.ndarray]:
    """The gain at 0 Hz, the CPU's step matrices, and CUDA's coefficients and state powers."""
    sections = np.frombuffer(coefficients).reshape(-1, 6).astype(np.longdouble)
    gain = np.prod(sections[:, :3].sum(axis=1) / sections[:, 3:].sum(axis=1))
    identity = np.array([[1, 0, 0, 1, 0, 0]] * (len(sections) % 2)).reshape(-1, 6)
    steps = [_step_matrix(section) for section in np.concatenate([sections, identity])]
    scans = [np.concatenate([section, *_state_powers(section)]) for section in sections]
    return float(gain), np.array(steps, np.float64, order="C"), np.array(scans, np.float64)


def _step_matrix(section: np.ndarray) -> np.ndarray:
    b0, b1, b2, _, a1, a2 = section
    x = np.eye(_TERMS, dtype=np.longdouble)
    y = [x[-2], x[-1]]
    for t in range(_LANES):
        y.append(b0 * x[t + 2] + b1 * x[t + 1] + b2 * x[t] - a1 * y[-1] - a2 * y[-2])
    return np.array(y[2:]).T


def _state_powers(section: np.ndarray) -> list[np.ndarray]:
    """What 1, 2, 4, ... stretches without input do to the state (s0, s0 + s1).

    With poles near 1, s1 is nearly -s0, and powers that act on (s0, s1) would cancel.
    """
    a1, a2 = section[4:]
    step = np.array([[-1 - a1, 1], [-1 - a1 - a2, 1]])
    powers = [np.linalg.matrix_power(step, _STRETCH)]
    for _ in range(_SCAN_LEVELS - 1):
        powers.append(powers[-1] @ powers[-1])
    return [power.ravel() for power in powers]


@intrinsic
def _run_pair(typing_context: Any, steps: Any, tiles: Any, first: Any, count: Any) -> Any:
    """`count` steps of sections `first` and `first + 1`; section s turns tile s into tile s + 1.

    Numba has no vector type, so this loop is given in LLVM's. Two sections share it because
    each waits for its own last result.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector, lane = ir.VectorType(ir.DoubleType(), _LANES), ir.IntType(32)
        steps, tiles = (
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[:2], arguments, strict=False)
        )
        first, count = arguments[2:]

        def at(base: Any, index: Any, stride: int, offset: int = 0) -> Any:
            scaled = builder.mul(index, index.type(stride))
            return builder.gep(base, [builder.add(scaled, index.type(offset))])

        def whole(pointer: Any) -> Any:
            return builder.bitcast(pointer, vector.as_pointer())

        def spread(value: Any) -> Any:
            one = builder.insert_element(vector(ir.Undefined), value, lane(0))
            return builder.shuffle_vector(one, one, ir.VectorType(lane, _LANES)([0] * _LANES))

        tile = [at(tiles, first, _TILE + _LANES, k * (_TILE + _LANES)) for k in range(3)]
        matrices = [
            builder.load(whole(at(steps, first, _TERMS * _LANES, k * _LANES)), align=8)
            for k in range(2 * _TERMS)
        ]
        last = [cgutils.alloca_once_value(builder, builder.load(whole(t), align=8)) for t in tile]
        with cgutils.for_range(builder, count) as loop:
            for s in range(2):
                before = builder.load(last[s + 1])
                values = [
                    builder.load(at(tile[s], loop.index, _LANES, _LANES - 2 + k))
                    for k in range(_LANES + 2)
                ] + [builder.extract_element(before, lane(_LANES - k)) for k in (2, 1)]
                total = None
                for column, value in zip(matrices[s * _TERMS :], values, strict=False):
                    term = builder.fmul(column, spread(value), flags=["contract"])
                    total = term if total is None else builder.fadd(total, term, flags=["contract"])
                builder.store(total, last[s + 1])
                builder.store(total, whole(at(tile[s + 1], loop.index, _LANES, _LANES)), align=8)

    return numba.void(steps, tiles, numba.int64, numba.int64), generate


@jit
def _advance(steps: np.ndarray, tiles: np.ndarray, count: int) -> None:
    """Filter `count` samples of the first tile into the last. A tile opens with its history."""
    run_pair: Any = _run_pair
    for first in range(0, len(steps), 2):
        run_pair(steps, tiles, first, (count + _LANES - 1) // _LANES)
    for tile in tiles:
        for k in range(_LANES - 2, _LANES):
            tile[k] = tile[count + k] if abs(tile[count + k]) > _TINY else 0.0


@jit
def _cascade(
    x: np.ndarray,
    out: np.ndarray,
    steps: np.ndarray,
    gain: float,
    steady: bool,
    both_ways: bool,
    pad: int,
) -> None:
    n, size = x.shape[1], (len(steps) + 1) * (_TILE + _LANES)
    memory = np.zeros(size + _LANES)
    skip = np.int64(-(memory.ctypes.data // 8) % _LANES)  # whole cache lines
    tiles = memory[skip : skip + size].reshape(len(steps) + 1, _TILE + _LANES)
    given, got, tail = tiles[0, _LANES:], tiles[-1, _LANES:], np.empty(pad)
    for row in range(len(x)):
        s, y = x[row], out[row]
        # Filtering the distance from the first value is the steady start, and exact if flat.
        level = 2.0 * s[0] - s[pad] if steady else 0.0
        tiles[:, :_LANES] = 0.0
        for start in range(0, pad, _TILE):
            count = min(_TILE, pad - start)
            for k in range(count):
                given[k] = (2.0 * s[0] - s[pad - start - k]) - level
            _advance(steps, tiles, count)
        for start in range(0, n, _TILE):
            source, target = s[start : start + _TILE], y[start : start + _TILE]
            for k in range(len(source)):
                given[k] = source[k] - level
            _advance(steps, tiles, len(source))
            for k in range(len(source)):
                target[k] = got[k] + gain * level
        if not both_ways:
            continue
        for start in range(0, pad, _TILE):
            count = min(_TILE, pad - start)
            for k in range(count):
                given[k] = (2.0 * s[n - 1] - s[n - 2 - start - k]) - level
            _advance(steps, tiles, count)
            for k in range(count):
                tail[start + k] = got[k] + gain * level
        level = (tail[pad - 1] if pad else y[n - 1]) if steady else 0.0
        tiles[:, :_LANES] = 0.0
        for part in (tail, y):
            for stop in range(len(part), 0, -_TILE):
                count = min(_TILE, stop)
                last = np.uint64(stop - 1)  # unsigned indices need no test for wrapping
                for k in range(count):
                    given[k] = part[last - np.uint64(k)] - level
                _advance(steps, tiles, count)
                for k in range(count):
                    part[last - np.uint64(k)] = got[k] + gain * level
