"""The benchmarks' results as Markdown tables and plots."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from particles.bench.timing import Row
from particles.report.style import GREY, PALETTE, label, panels, styled


def table(rows: list[Row]) -> str:
    columns = list(dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row))
    cells = [columns, *([_cell(key, row.get(key, "")) for key in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in cells)


def _cell(key: str, value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0%}" if "share" in key else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else value


def plot(part: str, rows: list[Row], path: Path) -> None:
    if part in _PLOTS:
        with styled():
            _PLOTS[part](rows).savefig(path)


def _bars(rows: list[Row], name: str, titles: dict[str, str], unit: str = "") -> Figure:
    figure, axes = panels(1 + 0.3 * len(rows), len(titles), sharey=True)
    for panel, (key, title), colour in zip(axes, titles.items(), PALETTE, strict=False):
        values = [row[key] * (100 if unit == "%" else 1) for row in rows]
        bars = panel.barh(range(len(rows)), values, color=colour)
        panel.bar_label(bars, [f"{_cell('', value)}{unit}" for value in values], padding=3)
        panel.set(
            title=title, xlim=(0, 1.25 * max(values)), yticks=range(len(rows)), ylim=(len(rows) - 0.5, -0.5)
        )
        panel.set_yticklabels([label(row[name]) for row in rows])
        panel.grid(False, axis="y")
    return figure


def _engine(rows: list[Row]) -> Figure:
    if "find x" in rows[0]:
        return _bars(
            rows, "mesh", {f"{c} x": f"{c}: speed over gslib" for c in ("setup", "find", "interpolate")}, "x"
        )
    return _bars(rows, "mesh", {f"{call} ns": f"{call}: ns a point" for call in ("find", "interpolate")})


def _step(rows: list[Row]) -> Figure:
    against = {"step x": "Speed over gslib's find and evaluations"} if "step x" in rows[0] else {}
    return _bars(rows, "case", {"step ns": "ns a particle-step"} | against)


def _limits(rows: list[Row]) -> Figure:
    return _bars(
        rows[1:], "kernel", {"share of limit": "Share of the core's arithmetic or memory limit"}, "%"
    )


def _points(rows: list[Row]) -> Figure:
    meshes = list(dict.fromkeys(row["mesh"] for row in rows))
    figure, axes = panels(3.6, len(meshes), sharey=True)
    for panel, mesh in zip(axes, meshes, strict=True):
        own = [row for row in rows if row["mesh"] == mesh]
        for call, colour in (("find", PALETTE[0]), ("interpolate", PALETTE[1]), ("setup", GREY)):
            points, seconds = np.log10([[row["points"], row[f"{call} s"]] for row in own]).T
            panel.plot(points, seconds, "o-", color=colour, label=call)
        panel.set(
            title=f"{mesh}: {own[-1]['iterations']:.1f} iterations a point", xlabel="points", xticks=points
        )
        panel.xaxis.set_major_formatter("1e{x:.0f}")
        panel.yaxis.set_major_formatter(lambda power, _: f"{10**power:g}")
        panel.locator_params("y", integer=True)
    axes[0].set_ylabel("seconds")
    axes[0].legend()
    return figure


_PLOTS: dict[str, Callable[[list[Row]], Figure]] = {
    "engine": _engine,
    "step": _step,
    "limits": _limits,
    "points": _points,
}
