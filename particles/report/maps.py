"""Maps of sample paths and of deposits."""

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, LogNorm, to_rgba_array
from matplotlib.figure import Figure

from particles.output.storage import Columns
from particles.report.style import COUNT, PALE, PALETTE, WIDTH, group_colours, legend, plain_log_ticks
from particles.report.survey import STUCK, Survey, chosen
from particles.report.window import Window
from solvers.arrays import Bools, Floats

HEAT = LinearSegmentedColormap.from_list("heat", ["#fbd9a0", "#f5921e", "#d23c4e", "#6d1f78", "#1a1040"])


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


def plot_paths(survey: Survey, window: Window, speed: Floats | None, sides: Floats | None) -> Figure:
    """`sides` are those of the mesh's box if it has periodic faces. `speed` only tells where the mesh is."""
    figure, axes = window.figure()
    colours = group_colours(len(survey.groups))
    if speed is not None:
        outside = np.isnan(speed)[..., None] * to_rgba_array(PALE) * (0.92, 0.92, 0.92, 1)
        axes.imshow(outside, extent=window.limits, origin="lower", aspect="auto")
    for number, path in enumerate(survey.paths()):
        points = path["x"][:, [window.across, window.up]]
        colour = colours[path["group"][0]] if len(colours) > 1 else PALETTE[number % len(PALETTE)]
        cuts = np.flatnonzero(jumps(path, sides)) + 1 if sides is not None else np.zeros(0, int)
        line = np.insert(points, cuts, np.nan, axis=0)
        axes.plot(*line.T, ".-", color=colour, linewidth=1.1, markersize=2.5, alpha=0.85)
        axes.plot(
            *points[-1],
            "o",
            color=colour,
            markersize=5,
            markeredgecolor="white",
            markeredgewidth=0.6,
            zorder=3,
        )
    axes.set_title("Sample paths")
    if len(colours) > 1:
        legend(axes, survey.groups, colours)
    return figure


def plot_deposits(survey: Survey, windows: list[Window]) -> Figure:
    """Counts of stuck particles as seen through each window, and by group along the first one's width."""
    cells = int(np.clip(1.5 * np.sqrt(survey.totals[:, STUCK - 1].sum()), 110, 180))
    edges, groups = [window.edges(cells) for window in windows], len(survey.groups)
    counts = [np.zeros((len(across) - 1, len(up) - 1)) for across, up in edges]
    along = np.zeros((groups, len(counts[0])))
    for chunk in survey.fates():
        stuck = chosen(chunk, chunk["fate"] == STUCK)
        x = np.clip(stuck["x"], windows[0].lower, windows[0].upper)
        for window, bins, total in zip(windows, edges, counts, strict=True):
            total += np.histogram2d(x[:, window.across], x[:, window.up], bins)[0]
        along += np.histogram2d(
            stuck["group"], x[:, windows[0].across], [np.arange(groups + 1), edges[0][0]]
        )[0]

    heights = [window.height - 0.95 for window in windows] + [1.5]
    figure = Figure((WIDTH, sum(heights) + 0.85 * len(heights)))
    *maps, profile = figure.subplots(len(heights), height_ratios=heights)
    scale = LogNorm(1, max(10, *(total.max() for total in counts)))
    for axes, window, bins, total in zip(maps, windows, edges, counts, strict=True):
        image = axes.pcolormesh(*bins, np.ma.masked_equal(total.T, 0), cmap=HEAT, norm=scale)
        window.frame(axes)
        axes.set_title("Deposits" + ("" if window.normal is None else f", seen along {'xyz'[window.normal]}"))
        plain_log_ticks(figure.colorbar(image, window.beside(axes), label="in a cell").ax.yaxis)
    for total, colour in zip(along, group_colours(groups), strict=True):
        profile.stairs(total / np.diff(edges[0][0]), edges[0][0], baseline=None, color=colour, linewidth=1.5)
    profile.set(title="Deposits per unit length", xlabel="xyz"[windows[0].across], xlim=windows[0].limits[:2])
    profile.set_ylim(bottom=0)
    profile.yaxis.set_major_formatter(COUNT)
    legend(profile, survey.groups, group_colours(groups))
    return figure
