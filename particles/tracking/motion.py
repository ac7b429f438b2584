"""Puts together what moves a run's particles: its physics, its scheme, and a cloud with the columns that they need."""

import numpy as np

from particles.config.flows import symmetry_of
from particles.findpts.engine import Engine
from particles.physics.core.assembly import Physics
from particles.physics.core.case import Setting
from particles.physics.core.vocabulary import Needs
from particles.schema import Config
from particles.tracking.boundaries import Walls
from particles.tracking.cloud import Cloud, Counter
from particles.tracking.dynamics import Dynamics
from particles.tracking.fluid import Fluid
from particles.tracking.layout import Layout
from particles.tracking.ranges import range_warnings
from particles.tracking.release import Source
from particles.tracking.sampling import Sampler
from particles.tracking.schedule import Schedule
from particles.tracking.schemes import SCHEMES
from solvers.errors import InputError
from solvers.flows.live import LiveFlow


class Motion:
    """Making one is collective."""

    def __init__(
        self,
        config: Config,
        engine: Engine,
        fluid: Fluid,
        sources: list[Source],
        walls: Walls,
        schedule: Schedule,
        coupled: bool,
    ) -> None:
        self._team, self.scheme = engine.team, SCHEMES[config.time.scheme]
        swirl = symmetry_of(config.flow)[1] if engine.axisymmetric else None
        setting = Setting(
            config, engine.mesh.dim, Needs(fluid.scalar_names), engine.axisymmetric, swirl, coupled
        )
        self.physics = physics = Physics(setting)
        self.shortest = {  # each group's response time, with its added mass
            source.group.name: source.shortest_response() * case.inertia
            for source, case in zip(sources, physics.cases, strict=True)
        }
        self.require_stable(schedule.sign * schedule.longest_step())

        self.warnings = list(range_warnings(physics, sources, engine, fluid, schedule.start))

        materials = [source.material for source in sources]
        displacement = "displacement" in config.output.fields
        layout = Layout(
            setting.dim,
            physics.row,
            self.scheme.history,
            stiffness=physics.has("stiffens"),
            diameters=physics.has("resizes") or any(material.slips for material in materials),
            ages=setting.needs.age or any(each.mentions("age") for each in config.statistics),
            ends=physics.has("ends") or walls.may_open or walls.can_end_particles(),
            wanders=physics.has("wanders"),
            coupled=coupled,
            rereads_flow=any(map(physics.has, ("nonlinear", "respond", "step"))),
            displacement=displacement,
            turns=displacement and walls.has_rotations,
        )
        bodies = [(m.tau_per_area, m.contact, m.contact_share) for m in materials]
        self.cloud = Cloud(engine.backend, layout, engine.team.rank, bodies, config.random_seed)
        self.sampler = Sampler(fluid, setting, engine.bounds[1][1])
        self.dynamics = Dynamics(
            engine.backend, physics, self.sampler, self.scheme.stability, **self.scheme.constants
        )
        self.integrator = self.scheme.integrator(self.cloud, self.dynamics, walls.has_rotations)
        for reading in self.sampler.fields(schedule.start):  # so that no step's time includes compiling
            reading.field.prepare(slopes=reading.gradients is not None)

        # A live solver may try again after a refusal, so it must come before any particle moves. That costs a wait.
        explicit_drag = self.scheme.stability.drag < np.inf
        surprises = physics.has("nonlinear") or any(material.varies for material in materials)
        may_object = (
            (explicit_drag and surprises) or physics.has("explicit") or any(c.formulas for c in physics.cases)
        )
        self._asks_first, self._dt = isinstance(fluid.flow, LiveFlow) and may_object, 0.0

    def require_stable(self, dt: float) -> None:
        """As far as is known before the step. Not collective."""
        for name, tau in sorted(self.shortest.items(), key=lambda item: item[1]):
            if dt < 0 < tau:
                raise InputError(
                    f"time runs backward, which only tracers (tau 0) can do; group {name!r} has inertia"
                )
            self.scheme.stability.require(abs(dt), tau, f"group {name!r}")
        if dt < 0 and self.physics.has("wanders"):
            raise InputError("time runs backward, which diffusion cannot; remove the group's diffusivity")

    def forces(self, cloud: Cloud, time: float, dt: float) -> None:
        """Collective under a live solver, where it raises if any particle objects to the step."""
        self._dt = dt
        self.dynamics.forces(cloud, time, dt)
        if self._asks_first and self._team.total(int(cloud.counters[Counter.OBJECTIONS])):
            raise self.refusal()

    def refusal(self) -> InputError:
        """Why particles have objected to the last step. Collective."""
        cloud, download = self.cloud, self.cloud.backend.download
        mine = self.dynamics.take_objections(cloud)
        objections = self._team.gather(mine.view(np.int64)).view(mine.dtype)
        flying = download(cloud["element"]) >= 0
        stiffness = download(cloud["next_stiffness"])[flying] if cloud.layout.stiffness else 1
        response = download(cloud["tau"])[flying] / stiffness
        shortest = float(self._team.reduce(response[response > 0].min(initial=np.inf), "min"))
        return self.dynamics.refusal(objections, self._dt, shortest)
