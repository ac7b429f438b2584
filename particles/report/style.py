"""What all plots share."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from particles.report.tables import printable

WIDTH = 10.0  # inches
INK, GREY, PALE = "#1f2937", "#8792a2", "#e8ebf0"
PALETTE = ("#f5921e", "#22b8d4", "#ec5a9d", "#7cc242", "#a688f2", "#e3c21f", "#e5534b", "#3fc9a0")
LEGEND_ENTRIES = 24
COUNT = "{x:,.10g}"  # a tick's format

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # a user's $ is a dollar
    "figure.dpi": 160,
    "figure.constrained_layout.use": True,
    "font.size": 10,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "grid.color": PALE,
    "legend.frameon": False,
    "legend.borderaxespad": 0,
    "legend.handletextpad": 0.1,
    "legend.columnspacing": 1,
    "lines.linewidth": 1.8,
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


def group_colours(count: int) -> list[str]:
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    return [to_hex(matplotlib.colormaps["turbo"](0.15 + 0.75 * k / (count - 1))) for k in range(count)]


def label(name: str) -> str:
    text = printable(name)
    return text if len(text) <= 28 else text[:27] + "…"


def legend(axes: Axes, names: Sequence[str], colours: Sequence[str], beside: bool = False) -> None:
    """Above the axes at the right, or else `beside` them. One that would crowd them goes below the figure."""
    texts = [label(name) for name in names[:LEGEND_ENTRIES]]
    dots = [Line2D([], [], color=colour, marker="o", linestyle="") for colour in colours[: len(texts)]]
    blanks = ["?"] * len(texts)  # older releases of matplotlib drop a label that starts with _
    figure, inches = axes.figure, [0.5 + 0.08 * len(text) for text in texts]
    assert isinstance(figure, Figure)
    if beside and len(texts) <= 8:
        key = axes.legend(dots, blanks, loc="upper left", bbox_to_anchor=(1, 1))
    elif not beside and sum(inches) <= figure.get_figwidth() - 4.5:
        key = axes.legend(dots, blanks, loc="lower right", bbox_to_anchor=(1, 1), ncols=len(texts))
    else:
        columns = max(1, int(figure.get_figwidth() / max(inches)))
        title = f"first {len(texts)} of {len(names)}" if len(names) > len(texts) else None
        key = figure.legend(dots, blanks, loc="outside lower center", ncols=columns, title=title)
        figure.set_figheight(figure.get_figheight() + 0.22 * (2 + len(texts) // columns))
    for entry, text in zip(key.get_texts(), texts, strict=True):
        entry.set_text(text)


def plain_log_ticks(axis: Axis) -> None:
    """The default labels of a logarithmic axis need the maths parser."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5)))
    axis.set_major_formatter(COUNT)
    axis.set_minor_formatter(NullFormatter())
