"""Clusterings, and tests of a recogniser."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_biosig.backend import Array, as_float, to_host
from gpu_biosig.dsp._checks import check_positive
from gpu_biosig.report import _canvas as canvas
from gpu_biosig.report import _panels as panels

if TYPE_CHECKING:
    from gpu_biosig.identity.rates import Assessment

_MOST_CLUSTERS, _MOST_MEMBERS, _MOST_SUBJECTS = 11, 100, 40


def clustering(x: Array, labels: Array, *, fs: float | None = None, unit: str = "") -> Figure:
    """The members and mean of each cluster of `x` `(points, features)`; negative labels are outliers.

    With `fs`, the features are samples in time. The largest clusters are drawn.
    """
    points, labels = to_host(as_float(x)), to_host(labels)
    if points.ndim != 2 or not points.size or labels.shape != points.shape[:1]:
        raise ValueError(
            f"expected (points, features) and a label each, got {points.shape} and {labels.shape}"
        )
    numbers, sizes = np.unique(labels[labels >= 0], return_counts=True)
    largest = np.sort(numbers[np.argsort(-sizes, kind="stable")[:_MOST_CLUSTERS]])
    groups = [
        (f"Cluster {number}", points[labels == number], canvas.COLORS[place % len(canvas.COLORS)])
        for place, number in enumerate(largest)
    ]
    if (labels < 0).any():
        groups.append(("Outliers", points[labels < 0], canvas.MUTED))
    across = 2 if len(groups) == 4 else min(len(groups), 3)
    rows = [[6 // across] * len(groups[at : at + across]) for at in range(0, len(groups), across)]
    figure, axes = canvas.sheet(*rows, heights=[2.7] * len(rows))
    places = np.arange(points.shape[1]) / (1 if fs is None else check_positive("fs", fs))
    for ax, (name, members, color) in zip(axes, groups, strict=True):
        panels.overlay(ax, places, members[:: -(-len(members) // _MOST_MEMBERS)], color)
        panels.line(ax, (places, members.mean(axis=0)), canvas.INK, linewidth=1.4, label="mean")
        names = "Feature (index)" if fs is None else panels.TIME, canvas.in_unit("Value", unit)
        canvas.describe(ax, f"{name}: {len(members):,} of {len(points):,}", *names)
        if ax is not axes[0]:
            ax.sharey(axes[0])
    canvas.legend(axes[0])
    if len(numbers) > len(largest):
        figure.suptitle(f"The {len(largest)} largest of {len(numbers)} clusters", size=9.5)
    return figure


def biometrics(found: "Assessment") -> Figure:
    """Error rates by threshold, over all subjects and faintly for each, and the confusions."""
    figure, (claims, names, confusion) = canvas.sheet([2, 2, 2], heights=[3.5])
    for ax, task, rates in (
        (
            claims,
            "authentication",
            {"false_accept": "false accepts", "false_reject": "false rejects"},
        ),
        (names, "identification", {"miss": "misses", "reject": "rejects"}),
    ):
        _error_rates(ax, found, task, rates)
    count = len(found.subjects)
    extent = (-0.5, found.confusion.shape[1] - 0.5, count - 0.5, -0.5)
    drawn = panels.image(confusion, found.confusion[::-1], extent, cmap="Blues", vmin=0)
    canvas.color_scale(confusion, drawn, "Samples (count)")
    for axis in (confusion.xaxis, confusion.yaxis):
        canvas.name_ticks(axis, range(count), found.subjects, most=16)
    confusion.tick_params(axis="x", labelrotation=90)
    canvas.describe(confusion, f"Accuracy {found.accuracy:.1%}", "Taken for", "Subject")
    return figure


def _error_rates(ax: Axes, found: "Assessment", task: str, rates: Mapping[str, str]) -> None:
    overall, each = getattr(found, task), getattr(found, f"subject_{task}")
    finite = np.isfinite(overall.thresholds)
    thresholds = overall.thresholds[finite]
    for (rate, label), color in zip(rates.items(), (canvas.ORANGE, canvas.BLUE), strict=True):
        for curve in getattr(each, f"{rate}_rate")[:_MOST_SUBJECTS]:
            panels.line(ax, (thresholds, 100 * curve[finite]), color, alpha=0.15, linewidth=0.7)
        curve = 100 * getattr(overall, f"{rate}_rate")[finite]
        panels.line(ax, (thresholds, curve), color, linewidth=1.8, label=label)
    equal = float(overall.equal_error_rate)
    ax.plot(overall.equal_error_threshold, 100 * equal, "o", color=canvas.INK, ms=5, clip_on=False)
    canvas.describe(ax, f"{task.capitalize()}: EER {equal:.1%}", "Threshold (score)", "Rate (%)")
    ax.set_ylim(-3, 122)  # room for the legend
    ax.set_yticks([0, 25, 50, 75, 100])
    canvas.legend(ax, inside=True)
