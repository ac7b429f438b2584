"""A picture of probes, from the few values that it picks as the blocks go by."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from particles.transfer import plots
from particles.transfer.layouts import Grid, Listed
from particles.transfer.probe import Block, Probes, component_names
from solvers.arrays import Floats, Ints

MAX_HISTORIES, MAX_ALONG, MAX_ACROSS, MAX_VARIABLES = 8, 4000, 600, 8


class ProbePlot:
    """Histories for listed points in a series; else the last snapshot, as curves or as a plane of a grid."""

    def __init__(self, probes: Probes) -> None:
        self._probes, layout, snapshots = probes, probes.layout, len(probes.source.times)
        self._history = snapshots > 1 and (isinstance(layout, Listed) or probes.count == 1)
        if self._history:
            self._shown: Ints = np.arange(min(probes.count, MAX_HISTORIES))
        elif isinstance(layout, Grid) and sum(n > 1 for n in layout.shape) > 1:
            picks = [_thinned(n, MAX_ACROSS) for n in layout.shape]
            if min(layout.shape) > 1 and len(picks) == 3:
                picks[0] = np.array([layout.shape[0] // 2])
            self._shown = np.asarray(np.ravel_multi_index(np.ix_(*picks), layout.shape)).squeeze()
        else:
            self._shown = _thinned(probes.count, MAX_ALONG)
        self._values = {
            name: np.empty((snapshots if self._history else 1, self._shown.size, count))
            for name, count in list(probes.variables.items())[:MAX_VARIABLES]
        }

    def watch(self, blocks: Iterable[Block]) -> Iterator[Block]:
        shown = self._shown.ravel()
        for block in blocks:
            here = slice(*np.searchsorted(shown, [block.index[0], block.index[-1] + 1]))
            for name, kept in self._values.items():
                kept[block.snapshot * self._history, here] = block.values[name][shown[here] - block.index[0]]
            yield block

    def save(self, path: Path) -> None:
        figure, axes = plots.panels(len(self._values), 1)
        draw = self._histories if self._history else self._plane if self._shown.ndim == 2 else self._curves
        for (ax,), (name, values) in zip(axes, self._values.items(), strict=True):
            draw(ax, name, values)
        if not self._history:
            figure.suptitle(f"time {self._probes.source.times[-1]:g}")
        plots.save(figure, path)

    def _histories(self, ax: Axes, name: str, values: Floats) -> None:
        ax.plot(self._probes.source.times, plots.scalar(values.swapaxes(1, 2)))
        ax.legend([f"point {index}" for index in self._shown], fontsize="small", ncols=2)
        ax.set_xlabel("time")
        ax.set_ylabel(_label(name, values), parse_math=False)

    def _curves(self, ax: Axes, name: str, values: Floats) -> None:
        layout = self._probes.layout
        if isinstance(layout, Listed):
            ax.plot(self._shown, values[0], ".")
        else:
            points = layout.at(self._shown)
            ax.plot(np.linalg.norm(points - points[0], axis=1), values[0])
        ax.set_xlabel("point" if isinstance(layout, Listed) else "distance along the line")
        ax.set_ylabel(name, parse_math=False)
        if values.shape[2] > 1:
            ax.legend([label[1:] for label in component_names("", values.shape[2], self._probes.dim)])

    def _plane(self, ax: Axes, name: str, values: Floats) -> None:
        layout, shape = self._probes.layout, self._shown.shape
        across, up = np.flatnonzero(np.array(layout.shape[::-1]) > 1)[:2]
        points = layout.at(self._shown.ravel()).reshape(*shape, -1)
        colours = ax.pcolormesh(
            points[0, :, across], points[:, 0, up], plots.scalar(values[0]).reshape(shape), rasterized=True
        )
        others = [f"{'xyz'[axis]} = {x:g}" for axis, x in enumerate(points[0, 0]) if axis not in (across, up)]
        ax.set(xlabel="xyz"[across], ylabel="xyz"[up], title="".join(others), aspect="equal")
        plots.colour_bar(ax, colours, _label(name, values))


def _thinned(count: int, most: int) -> Ints:
    return np.arange(0, count, -(-count // most))


def _label(name: str, values: Floats) -> str:
    return name if values.shape[2] == 1 else f"|{name}|"
