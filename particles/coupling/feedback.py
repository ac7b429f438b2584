"""What the particles do to the fluid: their force and their volume, as fields at the mesh's nodes."""

import math
from functools import cached_property

import numpy as np

from particles.coupling.spreading import Places, Spreader
from particles.tracking.schedule import Step
from particles.tracking.tracker import Tracker
from solvers.arrays import Array, Floats
from solvers.errors import InputError

# The gain is the share of the slip that the fluid at a node loses to the particles in one step. Euler's rule is
# stable up to a gain of 2, and of 1 with the force a step late; BDF3 with extrapolation, and as late, up to 0.7.
STABLE_GAIN = 0.5
GAIN_INTERVAL = 32  # calls between two looks at it, each of which costs about a call


class Feedback:
    """Nothing is spread until it is asked for. The force needs a coupled tracker. All is collective but `stepped`."""

    name = "feedback"  # in a checkpoint

    def __init__(self, tracker: Tracker) -> None:
        self._tracker, self._backend = tracker, tracker.engine.backend
        groups, upload = tracker.config.particles, self._backend.upload
        self._tau_per_area = upload(np.array([source.material.tau_per_area for source in tracker.sources]))
        self._weight = upload(np.array([float(group.weight) if group.diameter else 0.0 for group in groups]))
        self._density = upload(np.array([group.density or 0.0 for group in groups]))
        self._dt, self._calls = 0.0, 0
        self._none = np.zeros((0, 2, tracker.engine.mesh.dim))
        self._ended = self._none  # the place and the impulse of each particle that the last step ended
        self._seen = np.zeros(0, np.int64)  # ids of the ended, whose rows stay in the cloud until a sort
        if tracker.cloud.layout.coupled:
            tracker.observers.append(self)

    def sampled(self, time: float) -> None:
        """Nothing is needed before the particles have moved."""

    def stepped(self, step: Step) -> None:
        backend, cloud = self._backend, self._tracker.cloud
        self._dt, self._ended = abs(step.dt), self._none
        rows = backend.xp.flatnonzero(cloud["fate"] != 0).astype(np.int32)
        if not len(rows):
            return
        ids = backend.download(self._column("id", rows))
        impulse = self._column("exchange", rows) * self._masses(rows)[:, None]
        ended = np.stack([backend.download(self._column("x", rows)), backend.download(impulse)], axis=1)
        pushed = ended[:, 1].any(axis=1) & np.isfinite(ended).all(axis=(1, 2))
        self._ended, self._seen = ended[pushed & ~np.isin(ids, self._seen)], ids

    def state(self) -> dict[str, np.ndarray]:
        return {"dt": np.array([self._dt]), "ended": self._tracker.team.gather(self._ended)}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        self._dt = float(state["dt"][0])
        self._ended = state["ended"] if self._tracker.team.rank == 0 else self._none

    def force(self) -> Array:
        """On the fluid per volume, as the mean over the last step: [element][component][t][s][r]."""
        tracker, spreader = self._tracker, self._spreader
        scale = -1 / self._dt if self._dt else 0.0
        with tracker.timers("ParticleRHS"):
            forces = tracker.cloud["exchange"] * (scale * self._masses())[:, None]
            shares = spreader.shares(self._in_flight(), forces, vector=True)
            if tracker.team.total(len(self._ended)):
                x, impulses = (self._backend.upload(self._ended[:, column]) for column in range(2))
                found = tracker.engine.closest(x)
                places = Places(x, found.rank, found.element, found.ref)
                shares += spreader.shares(places, scale * impulses, vector=True)
            return spreader.per_volume(shares, vector=True)

    def volume_fraction(self) -> Array:
        """[element][t][s][r]."""
        spreader = self._spreader
        with self._tracker.timers("ParticleRHS"):
            return spreader.density(self._in_flight(), self._volumes())

    def instability(self) -> str | None:
        """Now and then after `force`, a warning if the fluid cannot follow the particles at this step."""
        self._calls += bool(self._dt)
        if self._calls % GAIN_INTERVAL != 1:
            return None
        tracker, backend = self._tracker, self._backend
        assert tracker.config.fluid
        with tracker.timers("ParticleRHS"):
            responding = self._masses() * backend.upload(self._response())
            density = backend.download(self._spreader.density(self._in_flight(), responding))
            gain = float(tracker.team.reduce(density.max(initial=0), "max")) / tracker.config.fluid.density
        if gain <= STABLE_GAIN:
            return None
        return (
            f"two-way coupling is likely to be unstable: at some node, particles take {gain:.3g} times the slip "
            f"from the fluid in one step, and up to {STABLE_GAIN} is safe. Take a shorter step, a larger "
            "coupling.width, or more particles of a smaller weight"
        )

    @cached_property
    def _spreader(self) -> Spreader:
        tracker = self._tracker
        if tracker.engine.axisymmetric:
            raise InputError("two-way coupling is not offered for axisymmetric flows; use a 3D mesh")
        with tracker.timers.apart("Setup"):
            return Spreader(tracker.engine, tracker.walls, tracker.config.coupling.width)

    def _in_flight(self) -> Places:
        cloud = self._tracker.cloud
        return Places(cloud["x"], cloud["owner"], cloud["element"], cloud["ref"])

    def _column(self, name: str, rows: Array) -> Array:
        column = self._tracker.cloud[name]
        return column if rows is None else self._backend.take(column, rows)

    def _volumes(self, rows: Array = None) -> Array:
        """Of all the real particles that each row stands for; 0 in a group without a diameter."""
        xp, take, group = self._backend.xp, self._backend.take, self._column("group", rows)
        if "diameter" in self._tracker.cloud.columns:
            diameter = self._column("diameter", rows)
        else:
            diameter = xp.sqrt(self._column("tau", rows) / take(self._tau_per_area, group))
        weight = take(self._weight, group)
        return xp.where(weight > 0, math.pi / 6 * weight * diameter * diameter * diameter, 0.0)

    def _masses(self, rows: Array = None) -> Array:
        return self._volumes(rows) * self._backend.take(self._density, self._column("group", rows))

    def _response(self) -> Floats:
        """On the host, the share of its slip that each particle loses in a step."""
        cloud, download = self._tracker.cloud, self._backend.download
        stiffness = download(cloud["stiffness"]).clip(min=1) if "stiffness" in cloud.columns else 1
        with np.errstate(divide="ignore"):
            return -np.expm1(-self._dt * stiffness / download(cloud["tau"]))
