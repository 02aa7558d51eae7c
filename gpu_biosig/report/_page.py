"""What a recording's page shows."""

import base64
import io
import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from gpu_biosig.pipeline.results import Results
from gpu_biosig.report import _canvas as canvas
from gpu_biosig.report import _signal_panels, _table_panels
from gpu_biosig.report._cohort import Cohort, Member
from gpu_biosig.report._measures import MEASURES
from gpu_biosig.report._samples import Samples, open_samples
from gpu_biosig.report._tables import Tables
from gpu_biosig.report._view import Panel, View

_log = logging.getLogger("gpu_biosig")
_DPI = 130
_ROW_IN = 1.9
_MOST_ANNOTATIONS = 200


def describe_recording(
    member: Member, cohort: Cohort, tables: Tables, results: Results, max_channels: int
) -> dict[str, Any]:
    entry, config = member.entry, results.run.get("config", {})
    samples, why_not = open_samples(entry, config)
    found = {label: rest for label, *rest in cohort.channels_of(entry.recording)}
    keys = [k for k in cohort.shown if any(v[k] == v[k] for v, _ in found.values())]  # type: ignore[call-overload]
    channels: list[dict[str, Any]] = []
    for label in {**samples, **found}:
        values, reasons = found.get(label, ({}, []))
        channels.append(
            {
                "label": label,
                "about": samples[label].channel if label in samples else None,
                "cells": [(values.get(key), MEASURES[key].digits) for key in keys],  # type: ignore[union-attr]
                "reasons": reasons,
                "analysed": label in found,
            }
        )
    for channel in _most_telling(channels)[:max_channels]:
        label = channel["label"]
        stored = _stored_spectrogram(results, entry.recording, label)
        steps, source = config.get("steps", {}), samples.get(label)
        channel |= _figure(
            View(entry.recording, label, entry.duration, tables, steps, source, stored)
        )
    annotations = tables.rows("annotations", entry.recording, "", _MOST_ANNOTATIONS + 1)
    return {
        "why_no_samples": why_not,
        "measures": [MEASURES[key] for key in keys],
        "channels": channels,
        "left_out": max(0, len(_most_telling(channels)) - max_channels),
        "annotations": [] if annotations is None else annotations.to_dict("records"),
        "most_annotations": _MOST_ANNOTATIONS,
    }


def _most_telling(channels: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The analysed channels, if any were: the doubtful ones, then one of each kind in turn."""
    seen: Counter[str] = Counter()
    ranked = []
    for channel in [one for one in channels if one["analysed"]] or channels:
        kind = channel["about"].kind if channel["about"] else ""
        seen[kind] += 1
        ranked.append(((not channel["reasons"], seen[kind]), channel))
    return [channel for _, channel in sorted(ranked, key=lambda item: item[0])]


def _stored_spectrogram(results: Results, recording: str, label: str) -> Any:
    if "spectrogram" not in results.run.get("config", {}).get("steps", {}):
        return None
    try:
        return results.array(recording, "spectrogram/power", label)
    except KeyError:
        return None


def _figure(view: View) -> Mapping[str, Any]:
    """A channel's picture. What goes wrong with its samples still leaves its tables to draw."""
    found: dict[str, Any] = {}
    for attempt in (view, replace(view, samples=None)) if view.samples else (view,):
        try:
            return found | _draw(list(_panels(attempt, attempt.samples)))
        except Exception as error:
            _log.warning("%s: cannot draw channel %r: %s", view.recording, view.label, error)
            found["problem"] = f"{type(error).__name__}: {error}"
    return found


def _panels(view: View, samples: Samples | None) -> Iterator[Panel]:
    if samples:
        yield from _signal_panels.signal_panels(view, samples)
    yield from _table_panels.rate_panels(view)
    if samples:
        yield from _signal_panels.template_panels(view, samples)
    if (windows := view.rows("waveshape")) is not None:
        fitted = windows[windows.status == "ok"].sort_values("r_squared")
        fitted = fitted[fitted.duration_s == fitted.duration_s.max()]
        typical = fitted.iloc[len(fitted) // 2] if len(fitted) else None
        if samples and typical is not None:
            yield from _signal_panels.waveshape_panels(view, samples, typical)
        else:
            yield from _table_panels.stored_shape_panels(view, windows, typical)
    yield from _table_panels.window_panels(view)


def _draw(panels: list[Panel]) -> dict[str, Any]:
    if not panels:
        return {}
    rows: list[list[int]] = []
    for width, _ in panels:
        if not rows or sum(rows[-1]) + width > canvas.COLUMNS:
            rows.append([])
        rows[-1].append(width)
    if len(rows) > 1 and rows[-2:] == [[2, 2, 2], [2]]:
        rows[-2:] = [[2, 2], [2, 2]]
    widths = [[width * canvas.COLUMNS // sum(row) for width in row] for row in rows]
    figure, axes = canvas.sheet(*widths, heights=[_ROW_IN] * len(rows), fitted=False)
    for ax, (_, draw) in zip(axes, panels, strict=True):
        draw(ax)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=_DPI)
    return {
        "picture": base64.b64encode(picture.getvalue()).decode(),
        "size": (figure.get_size_inches() * _DPI).round().astype(int).tolist(),
        "panels": [ax.get_title("left") for ax in axes],
    }
