"""The default R-peak detector and the pairing of beats, for one finite signal, all in float64."""

import math
from itertools import pairwise
from statistics import median

import numpy as np


def hann(half: int) -> np.ndarray:
    return np.hanning(2 * half + 3)[1:-1]


def detect_rpeaks(x: np.ndarray, fs: float) -> list[int]:
    """For 30 to 300 bpm, at 84 Hz or more, with no flat stretch."""
    factor = max(1, int(fs / 115 + 0.3))
    rate = fs / factor
    half, horizon = round(0.1 * rate), 6 * math.ceil(2 * rate)
    slow = np.array([sum(x[i : i + factor]) for i in range(0, len(x) - factor + 1, factor)])
    wide, narrow = (
        np.sinc(2 * hz * np.arange(-half, half + 1) / rate) * hann(half) for hz in (28, 7)
    )
    taps = wide / wide.sum() - narrow / narrow.sum()
    band = np.convolve(np.pad(slow, half, "edge"), taps, "valid")
    window = hann(round(0.07 * rate))
    envelope = np.sqrt(np.convolve(band**2, window / window.sum(), "same"))

    cell, block = min(round(0.065 * rate), int(0.2 * rate) // 2), math.ceil(rate)
    tops = [envelope[i : i + 2 * block].max() for i in range(0, len(envelope), block)]
    top = [median(tops[max(0, b - 5) : b + 6]) for b in range(len(tops))]
    peaks = [
        i
        for i, height in enumerate(envelope)
        if height == envelope[max(0, i - cell) : i + cell + 1].max()
        and height > 0.08 * top[i // block]
    ]
    shape, size, contrast = {}, {}, {}
    for i in peaks:
        piece = np.pad(band, 13)[i : i + 26]
        shape[i] = piece / np.linalg.norm(piece[1:-1])
        size[i] = math.log(envelope[i] * np.linalg.norm(np.diff(piece, 2))) / 2
        around = envelope[max(0, i - 16 * round(rate / 32)) : i + 16 * round(rate / 32)]
        background = around[around <= np.minimum(around, envelope[i]).mean()].mean()
        contrast[i] = math.log(min(envelope[i] / background, 1000))

    def hides(j: int, i: int) -> bool:
        apart = abs(i - j) / rate
        return apart < 0.9 * 0.4 and size[j] - size[i] > (math.log(2) if apart >= 0.2 else 0)

    beats = [
        i
        for i in peaks
        if envelope[i] > 0.45 * top[i // block] and not any(hides(j, i) for j in peaks)
    ]
    clarity = dict.fromkeys(peaks, math.inf)
    for _ in range(2):
        rr = {b: float(b - a) for a, b in pairwise(beats) if b - a <= horizon}
        usual = local_medians(rr, beats, horizon)
        wobble = local_medians({b: abs(rr[b] / usual[b] - 1) for b in rr}, beats, horizon)
        levels, contrasts = (local_medians(v, beats, horizon) for v in (size, contrast))
        events = []
        for i in peaks if beats else []:
            near = min(reversed(beats), key=lambda b: abs(b - i))
            if abs(near - i) > horizon:
                continue
            clarity[i] = min(clarity[i], contrasts[near])
            others = [b for b in beats if b < i][-5:] + [b for b in beats if b > i][:5]
            matches = [
                min(0.965, np.correlate(shape[b], shape[i][1:-1]).max())
                for b in others
                if abs(b - i) <= horizon
            ]
            likeness = sum(sorted([0.0, 0.0, *matches])[-2:]) / 2
            at_end = i < round(0.4 * rate) or i >= len(envelope) - round(0.4 * rate) // 2
            evidence = (
                3
                - (2.5 if at_end else 1.1) * max(0, levels[near] - size[i])
                - 1.5 * max(0, size[i] - levels[near] - math.log(6))
                - 1.5 * max(0, math.log(6) - contrast[i])
                - max(0, math.log(5) - clarity[i])
            )
            if evidence < -0.5:
                evidence = -math.inf
            evidence -= 0.33 * math.log((1 - likeness) / (1 - 0.965))
            weight = (0.2 + max(0, math.log(25) - clarity[i])) / (1 + 4 * wobble.get(near, 0))
            capped = min(size[i], levels[near] + math.log(1.5))
            events.append((i, evidence, capped, usual.get(near, rate), weight))
        beats = best_series(events, rate)
    return locate(x, [b * factor + factor // 2 for b in beats], fs)


def local_medians(values: dict[int, float], beats: list[int], horizon: int) -> dict[int, float]:
    """For each beat, the median of the values of five beats on each side and its own."""
    medians = {}
    for k, beat in enumerate(beats):
        near = [b for b in beats[max(0, k - 5) : k + 6] if abs(b - beat) <= horizon and b in values]
        if near:
            medians[beat] = median(values[b] for b in near)
    return medians


def best_series(events: list[tuple[int, float, float, float, float]], rate: float) -> list[int]:
    """Events are (place, evidence, size, usual interval, weight of the rhythm)."""
    best: list[tuple[float, list[int]]] = []
    for i, (at, evidence, size, usual, weight) in enumerate(events):
        rivals = [(s, -t) for t, _, s, _, _ in events if abs(t - at) <= round(rate)]
        if evidence > 2.5 and (size, -at) == max(rivals):
            evidence += 1000  # an anchor
        options: list[tuple[float, list[int]]] = [(-1.6 * weight, [])]
        for j in range(i):
            interval, rise = at - events[j][0], size - events[j][2]
            if interval < int(0.2 * rate):
                continue
            stretch = math.log(interval / usual)
            cost = weight * (0.5 * stretch if stretch > 0 else -1.8 * stretch)
            shadow = 0.4 * rate * math.sqrt(min(usual / rate, 1.2))
            cost += np.clip(3 * (1 - interval / shadow), 0, 1) * (7 if rise > 0 else -4.5) * rise
            if interval > 3 * math.ceil(2 * rate) // 2:
                cost = 1.6 * weight
            options.append((best[j][0] - cost, best[j][1]))
        score, series = max(options)
        best.append((score + evidence, [*series, at]))
    return max([(0.0, []), *best])[1]


def locate(x: np.ndarray, places: list[int], fs: float) -> list[int]:
    reach, blur = round(0.055 * fs), int(0.006 * fs + 0.3)
    extremes, balance = {}, {}
    for at in places:
        centred = x - x[max(0, at - 2 * reach) : at + 2 * reach + 1].mean()
        near = range(max(0, at - reach), min(len(x), at + reach + 1))
        sums = [centred[max(0, i - blur) : i + blur + 1].sum() for i in near]
        extremes[at] = near[np.argmax(sums)], near[np.argmin(sums)]
        balance[at] = (max(sums) + min(sums)) / (abs(max(sums)) + abs(min(sums)))
    habit = local_medians(balance, places, 6 * math.ceil(2 * fs))
    peaks = [extremes[at][int(balance[at] + 0.2 * np.sign(habit[at]) < 0)] for at in places]
    return [peak for peak in peaks if blur < peak < len(x) - 1 - blur]


def pair_beats(reference: list[int], test: list[int], tolerance: int) -> list[tuple[int, int]]:
    """Index pairs, one to one, the closest first."""
    options = [(abs(a - b), i, j) for i, a in enumerate(reference) for j, b in enumerate(test)]
    pairs: dict[int, int] = {}
    for distance, i, j in sorted(options):
        if distance <= tolerance and i not in pairs and j not in pairs.values():
            pairs[i] = j
    return sorted(pairs.items())
