"""r-adaptivity: the mesh optimiser, with the engine to remap its target and project its boundary."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from particles.transfer import plots
from particles.transfer.domain import Domain
from particles.transfer.files import chosen_variables
from particles.transfer.settings import AdaptSettings, Opened, evaluated
from solvers.arrays import Floats
from solvers.errors import InputError
from solvers.fem.optimiser import Optimised, optimise
from solvers.fem.quality import l2_error, target_areas
from solvers.fem.space import derivatives
from solvers.files.hdf5 import write_flow
from solvers.files.spacing import resample
from solvers.mesh import Mesh
from solvers.mesh.basis import gll_nodes, interpolation_matrix

ERROR_SAMPLES = 40  # a direction: a front may be far thinner than an element


class RemappedTarget:
    """The logarithm of the target area, [element][1][s][r] on the first mesh, at points that move."""

    def __init__(self, domain: Domain, log_area: Floats) -> None:
        # Derivatives by r and s are polynomials, so remapping them gives the gradient exactly.
        slopes = derivatives(np.concatenate([log_area, domain.mesh.nodes], axis=1))
        self._field = np.concatenate([log_area, np.moveaxis(slopes.reshape(*slopes.shape[:3], 6), 3, 1)], 1)
        self._domain = domain

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        value, f_r, f_s, x_r, x_s, y_r, y_s = self._domain.interpolate(
            self._field, self._domain.closest(points)
        ).T
        gradient = np.array([f_r * y_s - f_s * y_r, f_s * x_r - f_r * x_s]) / (x_r * y_s - x_s * y_r)
        return value, gradient.T


@dataclass(frozen=True)
class Adapted:
    """Pairs are of the first mesh and the adapted one. Fields are [element][component][s][r]."""

    meshes: tuple[Mesh, Mesh]
    fields: tuple[dict[str, Floats], dict[str, Floats]]
    optimised: Optimised
    errors: list[float]  # L2, of interpolating the formula on each mesh; empty with no formula
    node_gap: float  # from the first boundary to the farthest boundary node
    edge_gap: float  # the same, for points between the nodes

    def describe(self) -> str:
        measures, rounds = self.optimised.measures, len(self.optimised.measures) - 1
        end = "until it stopped falling" if self.optimised.converged else "and still falling; raise rounds"
        lines = [
            f"mesh       {self.meshes[0]}",
            f"measure    {measures[0]:.4g} to {measures[-1]:.4g} in {rounds} round{'s' * (rounds != 1)}, {end}",
            f"Jacobian   at least {self.optimised.least_jacobian:.3g} of its element's largest",
            f"boundary   nodes within {self.node_gap:.1e} of the first, edges within {self.edge_gap:.1e}",
        ]
        if self.errors:
            before, after = self.errors
            lines.append(f"L2 error   {before:.3e} to {after:.3e}")
        return "\n".join(lines)

    def write(self, mesh: Path, plot: Path) -> None:
        write_flow(mesh, self.meshes[1], [(0.0, self.fields[1])])
        names = list(self.fields[0])
        figure, axes = plots.panels(len(names), 2, self.meshes)
        for row, name in zip(axes, names, strict=True):
            limits = plots.limits(fields[name] for fields in self.fields)
            for ax, each, fields, title in zip(
                row, self.meshes, self.fields, ("first", "adapted"), strict=True
            ):
                colours = plots.draw_field(ax, each, fields[name], limits)
                plots.draw_edges(ax, each)
                ax.set_title(f"{title} mesh")
            plots.colour_bar(row[1], colours, name)
        plots.save(figure, plot)


def adapt(settings: AdaptSettings, opened: Opened) -> Adapted:
    """One process only."""
    domain, first = opened.domain, opened.domain.mesh
    if first.dim != 2:
        raise InputError(f"{domain.name}: is 3D, but adapt moves only 2D meshes")
    space, fields = domain.space(), {}
    formula = partial(evaluated, "solution", settings.solution) if settings.solution else None
    if formula:
        fields["solution"] = space.spread(formula(space.points)[:, None])
    elif settings.variable and (source := opened.source):
        chosen_variables(source, [settings.variable])
        fields["solution"] = source.read(len(source.times) - 1, settings.variable, np.arange(first.count))
    solution = resample(fields["solution"], first.order + 1) if fields else None
    log_area = space.spread(target_areas(space, solution, settings.size_ratio)[:, None])
    fields["target_area"] = np.exp(log_area)

    target = RemappedTarget(domain, log_area)
    project = partial(_projected, domain) if settings.boundary == "slide" else None
    optimised = optimise(space, target, project, settings.rounds)
    points = optimised.points
    mesh = Mesh(space.spread(points), ids=first.ids, tags=first.tags)
    Domain(mesh, f"{domain.name}, once adapted", "cpu")  # the engine's own test for folds

    moved, errors = {"target_area": space.spread(np.exp(target(points)[0])[:, None])}, []
    if formula:
        moved["solution"] = space.spread(formula(points)[:, None])
        errors = [
            l2_error(m, f["solution"][:, 0], formula, ERROR_SAMPLES)
            for m, f in ((first, fields), (mesh, moved))
        ]
    elif settings.variable:
        moved["solution"] = space.spread(domain.interpolate(fields["solution"], domain.closest(points)))
    edges = points[space.face_numbers]
    between = interpolation_matrix(gll_nodes(first.order + 1), np.linspace(-1, 1, 8 * first.order)) @ edges
    gaps = (float(domain.nearest_on_rim(x.reshape(-1, 2)).distance.max()) for x in (edges, between))
    return Adapted((first, mesh), (fields, moved), optimised, errors, *gaps)


def _projected(domain: Domain, points: Floats) -> tuple[Floats, Floats]:
    found = domain.nearest_on_rim(points)
    closest, tangents = domain.rim.geometry.evaluate(found.element, found.ref)
    return closest, tangents[:, 0] / np.linalg.norm(tangents[:, 0], axis=1, keepdims=True)
