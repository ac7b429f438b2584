"""How the particles of the frames are spread: concentration along an axis, and dispersion."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from particles.report.backdrop import slab_volumes
from particles.report.groups import Groups
from particles.report.page import Plot
from particles.report.study import Study
from particles.report.style import GREY, panels
from particles.report.tables import Table
from solvers.arrays import Floats
from solvers.mesh import Mesh

BANDS = 4  # groups, beyond which bands of error would hide the curves


@dataclass(frozen=True)
class Profile:
    """The particles of some frames, in slabs across an axis."""

    edges: Floats
    counts: Floats  # [group][slab]
    shares: Floats  # of the mesh's volume; NaN where it has a gap

    @classmethod
    def of(cls, study: Study, frames: Sequence[int], axis: int, mesh: Mesh | None) -> "Profile":
        """Slabs span the study's window. Without a mesh, all of its box counts as open to particles."""
        groups, window, turned = len(study.groups), study.window(), study.summary.get("axisymmetric", False)
        present = study.survey.in_flight[frames].max(axis=0)
        edges = even_edges(window.lower[axis], window.upper[axis], present)
        counts = np.zeros((groups, len(edges) - 1))
        for number in frames:
            for chunk in study.survey.frame(number):
                counts += by_group(chunk["group"], groups, chunk["x"][:, axis], edges)
        planes = np.concatenate([study.box[:1, axis], edges, study.box[1:, axis]])
        if mesh:
            volumes = slab_volumes(mesh, axis, planes, turned)
        else:
            volumes = np.diff(planes**2 if turned and axis == 1 else planes)
        shares = volumes[1:-1] / volumes.sum()
        return cls(edges, counts, np.where(shares > 1e-9 * shares.max(), shares, np.nan))

    def relative(self, counts: Floats) -> Floats:
        """Concentration over the group's mean in the whole mesh."""
        return counts / self.shares / np.maximum(1, self.counts.sum(axis=1))[:, None]


def even_edges(lower: float, upper: float, present: np.ndarray) -> Floats:
    """Of as many bins as a typical group, of those that have `present` particles, can fill."""
    bins = int(np.clip(np.sqrt(present.sum() / max(1, np.count_nonzero(present))) / 1.5, 12, 80))
    return np.linspace(lower, upper, bins + 1)


def by_group(group: np.ndarray, groups: int, values: Floats, edges: Floats) -> np.ndarray:
    """Counts as [group][bin]. Values beyond the edges count in the end bins."""
    bins = len(edges) - 1
    place = np.searchsorted(edges[1:-1], values, side="right")
    return np.bincount(group.astype(int) * bins + place, minlength=groups * bins).reshape(groups, bins)


def draw_profiles(
    axes: Axes,
    groups: Groups,
    shown: Sequence[int],
    edges: Floats,
    values: Floats,
    errors: Floats | None = None,
) -> None:
    """A curve through the middles of the bins for each of the groups shown. Arrays are [group][bin]."""
    middles, marker = (edges[1:] + edges[:-1]) / 2, "o" if len(edges) <= 41 else ""
    for group in shown:
        value, colour = values[group], groups.colours[group]
        axes.plot(middles, value, color=colour, marker=marker, markersize=2.5)
        if errors is not None and len(shown) <= BANDS:
            axes.fill_between(
                middles, value - errors[group], value + errors[group], color=colour, alpha=0.2, lw=0
            )
    axes.set_xlim(edges[0], edges[-1])


def plot_concentration(study: Study, axis: int, mesh: Mesh | None) -> Plot:
    """In the last frame; or, if most particles have left by then, over the whole run."""
    survey, groups, name = study.survey, study.groups, study.view.names[axis]
    present = survey.in_flight.sum(axis=1)
    lasting = 2 * present[-1] >= present.max()
    frames = [len(present) - 1] if lasting else list(range(len(present)))
    profile = Profile.of(study, frames, axis, mesh)
    values = profile.relative(profile.counts)
    errors = profile.relative(np.sqrt(profile.counts)) if lasting else None
    shown = groups.among(profile.counts.any(axis=1))

    figure, (axes,) = panels(3.0)
    axes.axhline(1, color=GREY, linewidth=1, linestyle="--")
    draw_profiles(axes, groups, shown, profile.edges, values, errors)
    when = f"at t = {survey.times[-1]:.6g}" if lasting else f"over all {len(frames)} frames"
    axes.set(title=f"Concentration {when}", xlabel=name, ylabel="over the group's mean", ylim=(0, None))
    groups.legend(axes, shown)

    numbers = {"group": groups.names[:, None], **bin_columns(name, profile.edges)}
    numbers |= {"count": profile.counts, "share_of_volume": profile.shares, "concentration": values}
    caption = (
        "Particles in each slab over the volume that the mesh has there; 1 is an even spread."
        if mesh
        else "Particles in each slab. Without the mesh, slabs are taken to have equal volumes."
    )
    if errors is not None and len(shown) <= BANDS:
        caption += " The band is the counting error, one standard deviation."
    return Plot(figure, Table.of(numbers), caption)


def bin_columns(name: str, edges: Floats) -> dict[str, np.ndarray]:
    return {f"{name}_lower": edges[:-1], f"{name}_upper": edges[1:]}


def plot_dispersion(study: Study) -> Plot:
    survey, groups = study.survey, study.groups
    variance, of = survey.variance(), "displacement" if survey.unwrapped else "position"
    figure, row = panels(2.7, variance.shape[2], sharex=True)
    marker = "o" if len(survey.times) <= 30 else ""
    for axis, axes in enumerate(row):
        for group in groups.order:
            axes.plot(
                survey.times, variance[:, group, axis], color=groups.colours[group], marker=marker, ms=2.5
            )
        # Rounding errors along an axis without motion would otherwise fill its panel.
        own, largest = np.nanmax(variance[..., axis]), np.nanmax(variance)
        top = own if own > 1e-16 * largest else largest or 1
        axes.set(title=f"Along {study.view.names[axis]}", xlabel="time", ylim=(0, 1.06 * top))
    row[0].set_ylabel(f"variance of {of}")
    groups.legend(row[-1])

    numbers = {"group": groups.names[:, None], "time": survey.times}
    numbers |= {f"variance_{name}": values for name, values in study.coordinates(variance).items()}
    if survey.unwrapped:
        caption = "Of the particles in flight, from their unwrapped displacement since release."
    else:
        caption = "Of the positions of the particles in flight, since the frames hold no displacement."
        caption += " Positions wrap at periodic faces, which caps the spread." * study.summary["periodic"]
        caption += " Add displacement to output.fields for the dispersion proper."
    if any(group["release"]["rate"] for group in groups.settings):
        caption += " A steadily released group mixes particles of all ages."
    return Plot(figure, Table.of(numbers), caption)
