"""Figures and axes in the house style. Nothing here touches pyplot or `rcParams`."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

INK, MUTED, GRID, FAINT = "#1c2733", "#5d6b7a", "#e8ecf0", "#b4bfca"
BLUE, ORANGE, TEAL, RED = "#2563a8", "#e8772e", "#14907f", "#cf3f4b"
COLORS = (BLUE, ORANGE, TEAL, "#8a5cc2", RED, "#c9a11c", "#4aa8d8", "#8c6246", "#d66fae", MUTED)
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}

WIDTH_IN, COLUMNS = 11.0, 6
_ROW_IN = 2.0
_MARGINS_IN = {"left": 0.8, "right": 0.12, "top": 0.3, "bottom": 0.47}
_LONGEST_LABEL = 40


def sheet(
    *rows: Sequence[int], heights: Sequence[float] | None = None, fitted: bool = True
) -> tuple[Figure, list[Axes]]:
    """Axes in reading order. Each row lists its panels' widths, which sum to `COLUMNS`.

    Margins that are not `fitted` to the labels are fixed, which halves the time to draw.
    """
    heights = heights or [_ROW_IN] * len(rows)
    total = sum(heights)
    figure = Figure((WIDTH_IN, total), facecolor="white", layout="constrained" if fitted else None)
    grid = figure.add_gridspec(len(rows), COLUMNS, height_ratios=heights)
    left, right, top, bottom = _MARGINS_IN.values()
    axes = []
    for row, widths in enumerate(rows):
        for place, width in enumerate(widths):
            column, inches = sum(widths[:place]), WIDTH_IN / COLUMNS
            box = (
                (column * inches + left) / WIDTH_IN,
                (sum(heights[row + 1 :]) + bottom) / total,
                (width * inches - left - right) / WIDTH_IN,
                (heights[row] - top - bottom) / total,
            )
            cell = grid[row, column : column + width]
            axes.append(_styled(figure.add_subplot(cell) if fitted else figure.add_axes(box)))
    return figure, axes


def _styled(ax: Axes) -> Axes:
    ax.set_facecolor("white")
    for side, spine in ax.spines.items():
        spine.set(visible=side == "bottom", color=FAINT)
    ax.tick_params(labelsize=8, labelcolor=MUTED, length=0, pad=4, grid_color=GRID)
    ax.yaxis.grid(True)
    ax.set_axisbelow(True)
    ax.locator_params(axis="y", nbins=4)
    ax.set_xmargin(0)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set(fontsize=8, color=MUTED)
    ax.ticklabel_format(useOffset=False)
    return ax


def printable(text: object) -> str:
    """One short line. Fonts have no glyphs for control characters or undecoded bytes."""
    line = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
    return line if len(line) <= _LONGEST_LABEL else f"{line[: _LONGEST_LABEL - 1]}…"


def in_unit(quantity: str, unit: str, form: str = "{}") -> str:
    """Such as "Power (mV²/Hz)", from the form "{}²/Hz"."""
    return f"{quantity} ({form.format(printable(unit) or 'a.u.')})"


def describe(ax: Axes, title: str, x: str, y: str) -> None:
    # A given `y` spares Matplotlib its search for a free place.
    ax.set_title(title, loc="left", y=1, pad=7, size=9.5, weight="bold", color=INK, **AS_TEXT)
    ax.set_xlabel(x, size=8.5, color=MUTED, labelpad=2, **AS_TEXT)
    ax.set_ylabel(y, size=8.5, color=MUTED, **AS_TEXT)


def name_ticks(axis: Any, places: Sequence[float], names: Sequence[object], most: int = 32) -> None:
    every = max(1, -(-len(names) // most))
    axis.set_ticks(list(places)[::every], [printable(name) for name in names[::every]], **AS_TEXT)


def legend(ax: Axes, *, inside: bool = False) -> None:
    """For labels of our own. Unless `inside`, it shares the title's line."""
    count = len(ax.get_legend_handles_labels()[1])
    if not count:
        return
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": count}
    ax.legend(
        fontsize=8,
        labelcolor=MUTED,
        frameon=inside,
        edgecolor="none",
        facecolor="white",
        handlelength=1.1,
        handletextpad=0.4,
        columnspacing=1.0,
        labelspacing=0.25,
        borderaxespad=0.1,
        **({"loc": "upper right"} if inside else place),
    )


def color_scale(ax: Axes, image: Any, label: str) -> None:
    bar = ax.figure.colorbar(image, ax=ax, pad=0.015, aspect=16)
    bar.ax.spines["outline"].set_visible(False)
    bar.ax.tick_params(labelsize=8, labelcolor=MUTED, length=0)
    bar.set_label(label, size=8.5, color=MUTED, **AS_TEXT)


def say(ax: Axes, text: str) -> None:
    """In place of data that there is none of."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", size=9, color=MUTED)
    ax.set_yticks([])
