"""What all plots share."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter
from matplotlib.transforms import blended_transform_factory

from particles.report.tables import printable

WIDTH = 7.2  # inches, without a legend: two columns of a journal
INK, GREY, PALE = "#1f2937", "#8792a2", "#e8ebf0"
# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000", "#f0e442")
STATE_COLOURS = {
    "in_flight": "#e69f00",
    "stuck": "#0b4f8a",
    "escaped": "#b6bfcc",
    "lost": "#000000",
    "evaporated": "#009e73",
}
LEGEND_ENTRIES = 32
LEGEND_LINE = 0.18  # inches
COUNT = "{x:,.10g}"  # a tick's format

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # a user's $ is a dollar
    "figure.dpi": 150,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "legend.fontsize": 9,
    "legend.labelspacing": 0.35,
    "legend.handlelength": 1.5,
    "figure.constrained_layout.use": True,
    "font.size": 10,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "grid.color": PALE,
    "legend.frameon": False,
    "legend.borderaxespad": 0,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1,
    "lines.linewidth": 1.5,
    **{f"{axis}tick.color": GREY for axis in "xy"},
    **{f"{axis}tick.labelcolor": INK for axis in "xy"},
}


@contextmanager
def styled() -> Iterator[None]:
    """Our settings in place of the user's matplotlibrc."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def panels(height: float, columns: int = 1, **options: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure((WIDTH, height))
    return figure, list(figure.subplots(1, columns, squeeze=False, **options)[0])


def facets(titles: Sequence[str], shape: float) -> tuple[Figure, list[Axes]]:
    """Small panels with common axes, in reading order. `shape` is each one's height over its width."""
    ideal = np.sqrt(1.6 * len(titles) * shape)  # columns, for a figure that is somewhat wider than tall
    columns = min(range(1, 6), key=lambda n: abs(np.log(n / ideal)) + 0.15 * (-len(titles) % n))
    columns = min(columns, len(titles))
    rows = -(-len(titles) // columns)
    width = min((WIDTH - 0.7) / columns, 4.2 / shape, 6.5 / (rows * shape))
    figure = Figure((width * columns + 0.7, rows * ((width - 0.15) * shape + 0.32) + 0.5))
    grid = list(figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True).flat)
    for number, axes in enumerate(grid):
        if number < len(titles):
            axes.set_title(label(titles[number]), fontsize=9, pad=3)
            axes.tick_params(labelsize=8, labelbottom=number + columns >= len(titles))
        else:
            axes.remove()
    return figure, grid[: len(titles)]


def outer_labels(grid: Sequence[Axes]) -> None:
    """Leaves an axis of `facets` its label only where it has numbers."""
    for axes in grid:
        axes.xaxis.label.set_visible(any(tick.label1.get_visible() for tick in axes.xaxis.get_major_ticks()))
        axes.yaxis.label.set_visible(any(tick.label1.get_visible() for tick in axes.yaxis.get_major_ticks()))


def distinct_colours(count: int) -> list[str]:
    """For things in no order. Beyond the palette, any scale is better than repeats."""
    return list(PALETTE[:count]) if count <= len(PALETTE) else ordered_colours(count)


def ordered_colours(count: int) -> list[str]:
    """Ever lighter, so the order survives colour blindness and a grey print. The end is too pale for lines."""
    places = np.linspace(0, 0.92 if count > 5 else 0.8, count)
    return [to_hex(colour) for colour in matplotlib.colormaps["viridis"](places)]


def label(name: str, most: int = 28) -> str:
    text = printable(name)
    return text if len(text) <= most else text[: most - 1] + "…"


def legend(axes: Axes, names: Sequence[str], keys: Sequence[str | Artist]) -> None:
    """To the right of the figure from the top of these axes, read downward. A key is a colour or a sample."""
    figure = axes.figure
    assert isinstance(figure, Figure)
    shown = spread_over(len(names), LEGEND_ENTRIES)
    samples = [keys[k] for k in shown]
    key = figure.legend(
        [Line2D([], [], color=k, marker="o", linestyle="") if isinstance(k, str) else k for k in samples],
        ["?"] * len(shown),  # older releases of matplotlib drop a label that starts with _
        loc="upper left",
        bbox_to_anchor=(1, 1),
        bbox_transform=blended_transform_factory(figure.transFigure, axes.transAxes),
        ncols=1 if len(shown) * LEGEND_LINE <= max(figure.get_figheight(), 2.6) else 2,
        title=f"{len(shown)} of {len(names)}" if len(shown) < len(names) else None,
    )
    for entry, number in zip(key.get_texts(), shown, strict=True):
        entry.set_text(label(names[number]))


def spread_over(count: int, most: int) -> list[int]:
    """Up to `most` of range(count), with both ends."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def plain_log_ticks(axis: Axis) -> None:
    """The default labels of a logarithmic axis need the maths parser."""
    low, high = sorted(axis.get_view_interval())
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 4 * low else (1, 1.5, 2, 3, 4, 5, 6, 8)
    axis.set_major_locator(LogLocator(subs=steps, numticks=12))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())
