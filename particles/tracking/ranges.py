"""The plan's warnings that a group is outside the range of one of its models, from a sample of the flow."""

import math
from collections.abc import Iterator

import numpy as np

from particles.findpts.engine import Engine
from particles.findpts.interpolation import Field
from particles.physics.core.assembly import Physics
from particles.physics.core.case import Case
from particles.physics.core.scales import Scales
from particles.tracking.fluid import Fluid
from particles.tracking.release import Source
from solvers.arrays import Floats, Ints
from solvers.flows.live import LiveFlow
from solvers.mesh.basis import apply_along, derivative_matrix

SAMPLED_ELEMENTS = 200
SAMPLED_SIZES = 1000  # of a law's diameters, whose largest is taken


class _Survey:
    """The greatest speed, shear and acceleration at the nodes inside some elements. Making one is collective."""

    def __init__(self, engine: Engine, fluid: Fluid, time: float) -> None:
        mesh, self._backend = engine.mesh, engine.backend
        chosen = np.flatnonzero(engine.ids % max(1, engine.element_count // SAMPLED_ELEMENTS) == 0)
        u, rate = self._at_nodes(fluid.at(time), chosen), None
        if not isinstance(fluid.flow, LiveFlow):
            rate = fluid.rate(time)
        # A singular corner, as of a lid, would speak for the whole flow; so the nodes on faces are left out.
        inner = (slice(None), *[slice(1, -1) if mesh.order > 1 else slice(None)] * mesh.dim)
        gradient = _slopes(u)[inner] @ np.linalg.pinv(_slopes(mesh.nodes[chosen])[inner])
        velocity = np.moveaxis(u, 1, -1)[inner]
        acceleration = (gradient @ velocity[..., None])[..., 0]
        if rate is not None:
            acceleration += np.moveaxis(self._at_nodes(rate, chosen), 1, -1)[inner]
        sizes = (np.linalg.norm(velocity, axis=-1), np.linalg.norm(gradient, axis=(-2, -1)))
        greatest = [np.nan_to_num(a).max(initial=0) for a in (*sizes, np.linalg.norm(acceleration, axis=-1))]
        self.speed, self.shear, self.acceleration = engine.team.reduce(np.array(greatest), "max").tolist()

        corners = mesh.nodes[(slice(None), slice(None), *[slice(None, None, mesh.order)] * mesh.dim)]
        edges = [
            np.linalg.norm(np.diff(corners, axis=2 + a), axis=1).mean(axis=tuple(range(1, mesh.dim + 1)))
            for a in range(mesh.dim)
        ]
        self.spacing = float(engine.team.reduce(np.min(edges, initial=np.inf), "min")) / mesh.order

    def _at_nodes(self, field: Field, elements: Ints) -> Floats:
        backend, rows = self._backend, self._backend.upload(elements.astype(np.int32))
        return np.sum(
            [weight * backend.download(backend.take(values, rows)) for weight, values in field.terms],
            axis=0,
            dtype=float,
        )


def _slopes(field: Floats) -> Floats:
    """Of [element][component][t][s][r], as [element][t][s][r][component][reference axis]."""
    matrix = derivative_matrix(field.shape[-1])
    return np.moveaxis(
        np.stack([apply_along(matrix, field, a) for a in range(field.ndim - 2)], axis=-1), 1, -2
    )


def range_warnings(
    physics: Physics, sources: list[Source], engine: Engine, fluid: Fluid, time: float
) -> Iterator[str]:
    """Of the groups whose size is known. Collective."""
    sized = [case for case in physics.cases if case.group.density is not None and case.group.tau != 0]
    survey = _Survey(engine, fluid, time) if sized else None
    for case in sized:
        assert survey
        scales, name = _scales(case, sources[case.number], survey), case.group.name
        if scales.diameter > survey.spacing:
            yield (
                f"group {name!r} has diameters up to {scales.diameter:.3g}, larger than the grid's finest spacing, "
                f"{survey.spacing:.3g}; its forces take the flow at the centre alone"
            )
        for model in physics.groups[case.number]:
            yield from (f"in group {name!r}, {warning}" for warning in model.warnings(scales))


def _scales(case: Case, source: Source, survey: _Survey) -> Scales:
    group, fluid = case.group, case.fluid
    numbers = np.arange(max(1, min(source.total, SAMPLED_SIZES)))
    tau, diameter = source.material.response_times(numbers).max(), source.material.diameters(numbers).max()
    if math.isnan(diameter):
        diameter = math.sqrt(18 * fluid.viscosity * tau / group.density)
    settling = tau * abs(1 - case.density_ratio) * math.hypot(*(case.setting.config.gravity or ()))
    lagging = abs(1 - case.density_ratio * ("pressure-gradient" in group.forces))
    inertial = min(tau * lagging * survey.acceleration, survey.speed)
    thrown = 0.0 if group.velocity == "fluid" else max(math.hypot(*group.velocity), survey.speed)
    return Scales(diameter, max(settling + inertial, thrown), survey.shear, fluid.viscosity / fluid.density)
