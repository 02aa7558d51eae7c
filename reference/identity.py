"""The k-NN recogniser's decisions, and the grouping of beats, one sample at a time."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping

import numpy as np


def knn_score(sample: np.ndarray, templates: np.ndarray, k: int) -> float:
    """The least distance within which most of k templates lie."""
    return sorted(math.dist(sample, template) for template in templates)[k // 2]


def knn_identify(
    sample: np.ndarray, enrolled: Mapping[Hashable, np.ndarray], k: int, threshold: float
) -> Hashable:
    everyone = [(math.dist(sample, t), name) for name, some in enrolled.items() for t in some]
    nearest = sorted(everyone, key=lambda pair: pair[0])[:k]
    if sum(distance <= threshold for distance, _ in nearest) <= k // 2:
        return None
    votes = Counter(name for _, name in nearest)
    return next(name for _, name in nearest if votes[name] == max(votes.values()))


def shape_distance(a: np.ndarray, b: np.ndarray) -> float:
    return math.sqrt(np.sum((a - b) ** 2) / ((np.sum(a**2) + np.sum(b**2)) / 2))


def follow_shapes(shapes: np.ndarray, slots: int, radius: float) -> dict[int, list[np.ndarray]]:
    """The members of each slot, after each shape has joined a near mean or replaced a rare one."""
    members: dict[int, list[np.ndarray]] = {}
    for turn, shape in enumerate(shapes):
        apart = {s: shape_distance(shape, np.mean(some, axis=0)) for s, some in members.items()}
        if apart and min(apart.values()) <= radius:
            members[min(apart, key=lambda slot: apart[slot])].append(shape)
        else:
            in_turn = [(turn + wait) % slots for wait in range(slots)]
            members[min(in_turn, key=lambda slot: len(members.get(slot, [])))] = [shape]
    return members
