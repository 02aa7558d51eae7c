"""Penalised cubic B-splines that choose their own stiffness.

Sample i of a row lies at `i * pace[row]` on the knots' axis, and the four knots from the whole
part of that number on give the curve there. A row uses only as many knots as its pace needs.
"""

import numpy as np

from gpu_biosig.backend import Array, backend_of
from gpu_biosig.backend.kernels._cuda import launch, launch_each
from gpu_biosig.backend.kernels._jit import jit_reordered

_TRIALS = 16  # stiffnesses
_SUMS = 15  # per interval: 10 products of weighted bases, 4 with the residual, and its energy
_L1, _L2, _L3, _STEP, _LINE = (k * _TRIALS for k in range(1, 6))  # places in the work space
_RIDGE = 1e-9  # holds a knot that neither data nor penalty does; RIDGE in pspline.cu


def evaluate(knots: Array, pace: Array, n: int) -> Array:
    """The curves `(rows, n)` of `knots` `(rows, size)`, where size ≥ (n - 1) * pace + 4."""
    backend = backend_of(knots)
    rows, size = knots.shape
    out = backend.xp.empty((rows, n))
    if backend.on_device:
        launch_each("pspline", "pspline_evaluate", knots, pace, out, rows, n, size, count=rows * n)
    else:
        _evaluate(knots, pace, out)
    return out


def improve(
    knots: Array,
    pace: Array,
    gain: Array,
    residual: Array,
    differences: Array,
    stiffness: tuple[float, float],
    anchor: Array | None = None,
) -> Array:
    """Knots whose curve, by its change times `gain`, best explains `residual` `(rows, n)`.

    The penalty is on the first or second `differences` `(rows,)` of the new knots. Its weight,
    relative to the data's per knot, is the likeliest (by marginal likelihood) within `stiffness`.
    With `anchor`, the sum of its knots and the new ones is kept from falling.
    """
    backend = backend_of(knots)
    xp, (rows, size), n = backend.xp, knots.shape, gain.shape[1]
    softest, ratio = float(stiffness[0]), (stiffness[1] / stiffness[0]) ** (1 / (_TRIALS - 1))
    sums, out = xp.empty((rows, size, _SUMS)), knots.copy()
    rising = anchor is not None
    rules = differences, anchor if rising else knots, n, softest, ratio, int(rising)
    if backend.on_device:
        arguments = gain, residual, pace, sums, rows, n, size
        launch_each("pspline", "pspline_sums", *arguments, count=rows * size)
        work = xp.empty((rows, size + 6, 5, _TRIALS))
        solving = sums, pace, out, work, size, *rules
        launch("pspline", "pspline_solve", *solving, blocks=rows, threads=_TRIALS)
    else:
        _sums(gain, residual, pace, sums)
        _solve(sums, pace, out, *rules)
    return out


@jit_reordered
def _bases(u: float) -> tuple[float, float, float, float]:
    v = 1.0 - u
    return v * v * v / 6, 2 / 3 - u * u * (1 - u / 2), 2 / 3 - v * v * (1 - v / 2), u * u * u / 6


@jit_reordered
def _samples(interval: int, pace: float, n: int) -> tuple[int, int]:
    last = interval == int((n - 1) * pace)
    start, stop = int(np.ceil(interval / pace)), int(np.ceil((interval + 1) / pace))
    return min(n, start), n if last else min(n, stop)


@jit_reordered
def _evaluate(knots: np.ndarray, paces: np.ndarray, out: np.ndarray) -> None:
    rows, n = out.shape
    for row in range(rows):
        pace = paces[row]
        for k in range(int((n - 1) * pace) + 1):
            start, stop = _samples(k, pace, n)
            a, b, c, d = knots[row, k], knots[row, k + 1], knots[row, k + 2], knots[row, k + 3]
            level, slope = b + (a - 2 * b + c) / 6, (c - a) / 2
            bend, twist = (a - 2 * b + c) / 2, (d - a) / 6 + (b - c) / 2
            part, first = out[row, start:stop], start * pace - k
            for i in range(len(part)):
                u = first + np.int32(i) * pace
                part[i] = level + u * (slope + u * (bend + u * twist))


@jit_reordered
def _sums(gain: np.ndarray, residual: np.ndarray, paces: np.ndarray, sums: np.ndarray) -> None:
    rows, n = gain.shape
    for row in range(rows):
        pace = paces[row]
        for k in range(int((n - 1) * pace) + 1):
            start, stop = _samples(k, pace, n)
            g, r, first = gain[row, start:stop], residual[row, start:stop], start * pace - k
            aa = bb = cc = dd = ab = bc = cd = ac = bd = ad = ar = br = cr = dr = rr = 0.0
            for i in range(len(g)):
                a, b, c, d = _bases(first + np.int32(i) * pace)
                a, b, c, d, e = a * g[i], b * g[i], c * g[i], d * g[i], r[i]
                aa, bb, cc, dd = aa + a * a, bb + b * b, cc + c * c, dd + d * d
                ab, bc, cd = ab + a * b, bc + b * c, cd + c * d
                ac, bd, ad = ac + a * c, bd + b * d, ad + a * d
                ar, br, cr, dr, rr = ar + a * e, br + b * e, cr + c * e, dr + d * e, rr + e * e
            for j, total in enumerate((aa, bb, cc, dd, ab, bc, cd, ac, bd, ad, ar, br, cr, dr, rr)):
                sums[row, k, j] = total


@jit_reordered
def _equations(
    sums: np.ndarray, knots: np.ndarray, stencil: tuple[float, float, float], out: np.ndarray
) -> float:
    """Fill a line of `out` per knot, scaled to a mean diagonal of 1; gives the residual's energy.

    A line is G's band (4), the right side, P's band (3), P times the knots, and the difference.
    """
    used, (s0, s1, s2), reach = len(out), stencil, 2 if stencil[2] else 1
    out[:] = 0.0
    mean, energy = 0.0, 0.0
    for k in range(used - 3):
        mean += (sums[k, 0] + sums[k, 1] + sums[k, 2] + sums[k, 3]) / used
        energy += sums[k, 14]
    for k in range(used - 3):
        for column, first, terms in ((0, 0, 4), (1, 4, 3), (2, 7, 2), (3, 9, 1), (4, 10, 4)):
            for a in range(terms):
                out[k + a, column] += sums[k, first + a] / mean
    for k in range(used - reach):
        rough = s0 * knots[k] + s1 * knots[k + 1] + s2 * knots[k + reach]
        out[k, 9] = rough
        for a in range(reach + 1):
            out[k + a, 8] += stencil[a] * rough
            for b in range(a, reach + 1):
                out[k + a, 5 + b - a] += stencil[a] * stencil[b]
    return energy / mean


@jit_reordered
def _eliminate(lines: np.ndarray, weight: np.ndarray, work: np.ndarray, logs: np.ndarray) -> None:
    """LDLᵀ and the forward solve, for all stiffnesses at once; pspline.cu has the layout."""
    product = np.ones(len(weight))
    for k in range(len(lines)):
        g0, g1, g2, g3, right = lines[k, 0], lines[k, 1], lines[k, 2], lines[k, 3], lines[k, 4]
        p0, p1, p2, pull = lines[k, 5], lines[k, 6], lines[k, 7], lines[k, 8]
        near = work[k * _LINE : (k + 4) * _LINE]
        for t in range(len(weight)):
            w, far, middle, last, own = weight[t], t, t + _LINE, t + 2 * _LINE, t + 3 * _LINE
            a, b, c = near[last + _L1], near[middle + _L2], near[far + _L3]
            ad, bd, cd = a * near[last], b * near[middle], c * near[far]
            pivot = g0 + _RIDGE + w * p0 - a * ad - b * bd - c * cd
            y = right - w * pull - ad * near[last + _STEP] - bd * near[middle + _STEP]
            y -= cd * near[far + _STEP]
            below = g1 + w * p1 - ad * near[last + _L2] - bd * near[middle + _L3]
            further, inverse = g2 + w * p2 - ad * near[last + _L3], 1.0 / pivot
            near[own], near[own + _L1], near[own + _L2] = pivot, below * inverse, further * inverse
            near[own + _L3], near[own + _STEP] = g3 * inverse, y * inverse
            product[t] *= pivot
        if k % 16 == 15 or k == len(lines) - 1:  # few logarithms, yet no overflow
            for t in range(len(weight)):
                logs[t] += np.log(product[t])
                product[t] = 1.0


@jit_reordered
def _substitute(
    lines: np.ndarray,
    weight: np.ndarray,
    stencil: tuple[float, float, float],
    work: np.ndarray,
    cost: np.ndarray,
) -> None:
    """Finish the steps, and add what each changes in the misfit, and its penalty, to `cost`."""
    s0, s1, s2 = stencil
    for k in range(len(lines) - 1, -1, -1):
        g0, g1, g2, g3, right = lines[k, 0], lines[k, 1], lines[k, 2], lines[k, 3], lines[k, 4]
        rough = lines[k, 9]
        inside = 1.0 if k < len(lines) - (2 if s2 else 1) else 0.0
        near = work[(k + 3) * _LINE : (k + 7) * _LINE]
        for t in range(len(weight)):
            at = t + _STEP
            a, b, c = near[at + _LINE], near[at + 2 * _LINE], near[at + 3 * _LINE]
            step = near[at] - near[t + _L1] * a - near[t + _L2] * b - near[t + _L3] * c
            near[at] = step
            left = inside * (rough + s0 * step + s1 * a + s2 * b)
            coupled = g1 * a + g2 * b + g3 * c - right
            cost[t] += step * (g0 * step + 2 * coupled) + weight[t] * left * left


@jit_reordered
def _solve(
    sums: np.ndarray,
    paces: np.ndarray,
    all_knots: np.ndarray,
    differences: np.ndarray,
    anchors: np.ndarray,
    n: int,
    softest: float,
    ratio: float,
    rising: int,
) -> None:
    size = all_knots.shape[1]
    work, lines = np.empty((size + 6) * _LINE), np.empty((size, 10))
    weight, cost, logs = np.empty(_TRIALS), np.empty(_TRIALS), np.empty(_TRIALS)
    for row in range(len(all_knots)):
        knots, used, order = all_knots[row], int((n - 1) * paces[row]) + 4, differences[row]
        stencil = (-1.0, 1.0, 0.0) if order == 1 else (1.0, -2.0, 1.0)
        energy = _equations(sums[row], knots, stencil, lines[:used])
        if not 0.0 < energy < np.inf:
            continue
        for t in range(_TRIALS):
            weight[t], cost[t], logs[t] = softest * ratio**t, energy, 0.0
        for i in range(3 * _LINE):
            work[i] = work[(used + 3) * _LINE + i] = 0.0
        _eliminate(lines[:used], weight, work, logs)
        _substitute(lines[:used], weight, stencil, work, cost)
        best, lowest = -1, np.inf
        for t in range(_TRIALS):
            misfit = np.log(max(cost[t], 1e-12 * energy))
            score = (n - order) * misfit + logs[t] - (used - order) * np.log(weight[t])
            if score < lowest:
                best, lowest = t, score
        if best < 0:
            continue
        for k in range(used):
            knots[k] += work[(k + 3) * _LINE + _STEP + best]
        if rising:  # midway between the lowest rising curve above and the highest one below
            top, bottom = -np.inf, np.inf
            for k in range(used):
                work[k] = top = max(top, knots[k] + anchors[row, k])
            for k in range(used - 1, -1, -1):
                bottom = min(bottom, knots[k] + anchors[row, k])
                knots[k] = 0.5 * (work[k] + bottom) - anchors[row, k]
