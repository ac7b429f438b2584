"""A map of sample paths."""

import numpy as np
from matplotlib.colors import to_rgba_array

from particles.output.storage import Columns
from particles.report.page import Plot
from particles.report.study import Study
from particles.report.style import PALETTE
from particles.report.tables import Table
from solvers.arrays import Bools, Floats

INSIDE = "#f1f3f6"


def jumps(path: Columns, sides: Floats) -> Bools:
    """Which steps of a path may have crossed a periodic face, in a mesh whose box has these sides."""
    step, unwrapped = np.diff(path["x"], axis=0), np.diff(path["displacement"], axis=0)
    interval, speed = np.diff(path["time"]), np.linalg.norm(path["v"], axis=1)
    tiny = 1e-6 * sides.max()
    miss = abs(step - interval[:, None] * (path["v"][1:] + path["v"][:-1]) / 2)
    allowed = abs(interval) * np.maximum(speed[1:], speed[:-1]) / 2 + tiny
    unexplained = (np.linalg.norm(miss, axis=1) > allowed) | (miss > sides / 4).any(axis=1)
    # After a rotated crossing the two steps differ in direction for good, but not in length.
    stretched = abs(np.linalg.norm(step, axis=1) - np.linalg.norm(unwrapped, axis=1)) > tiny
    return stretched | (unexplained & ~(abs(step - unwrapped) <= tiny).all(axis=1))


def plot_paths(study: Study, paths: list[Columns], speed: Floats | None, caption: str) -> Plot:
    """`speed` only tells where the mesh is."""
    window, groups, view = study.window(), study.groups, study.view
    figure, axes = window.figure(study.outline)
    if speed is not None:
        inside = np.isfinite(speed)[..., None] * to_rgba_array(INSIDE)
        axes.imshow(inside, extent=window.limits, origin="lower", aspect="auto")
    for number, path in enumerate(paths):
        points = path["x"][:, window.axes]
        colour = groups.colours[path["group"][0]] if len(groups) > 1 else PALETTE[number % 6]
        line = points
        if study.summary["periodic"]:
            line = np.insert(
                points, np.flatnonzero(jumps(path, np.ptp(study.box, axis=0))) + 1, np.nan, axis=0
            )
        axes.plot(*line.T, color=colour, linewidth=1)
        axes.plot(*points[-1], "o", color=colour, markersize=5, markeredgecolor="white", zorder=3)
    axes.set_title("Sample paths" + f", seen from {view.seen_from}" * bool(view.seen_from))
    groups.legend(axes)
    numbers = Table.joined(
        Table.of(
            {"group": groups.names[path["group"]], "id": path["id"], "time": path["time"]}
            | study.coordinates(path["x"])
        )
        for path in paths
    )
    caption += " A large dot marks where each particle was last."
    if view.normal is not None:
        caption += f" Paths at every {'xyz'[view.normal]} are shown, over the walls of the slice."
    if study.summary["periodic"]:
        caption += " A path is broken where it crosses a periodic face."
    return Plot(figure, numbers, caption)
