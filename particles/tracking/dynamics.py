"""ParticleRHS: the kernels of one run's physics and scheme, and their objections to a step."""

import numpy as np

from particles.backend import Backend
from particles.backend.module import Module, Struct, as_words
from particles.physics.core.assembly import Physics
from particles.tracking.cloud import Cloud, Counter
from particles.tracking.sampling import Sampler
from particles.tracking.stability import Stability
from solvers.arrays import Array
from solvers.errors import InputError
from solvers.text import quoted

MAX_OBJECTIONS = 256
ALLOWANCE = 1 + 1e-8  # so that the largest safe dt, as it is printed, is safe


class Dynamics:
    """Nothing here is collective."""

    def __init__(
        self, backend: Backend, physics: Physics, sampler: Sampler, stability: Stability, **scheme: int
    ) -> None:
        """`scheme` has the constants that choose the integrator."""
        self.backend, self.physics, self.sampler, self.stability = backend, physics, sampler, stability
        self._scheme = {"DEPTH": scheme.pop("DEPTH")}
        self.kernels = self.module(
            "tracking/kernels/dynamics.cpp", {}, MAX_OBJECTIONS=MAX_OBJECTIONS, **scheme
        )
        self.materials = backend.upload(as_words(physics.materials(self.kernels.program.dtype("Material"))))
        self._objections = self.kernels.records("Objection", MAX_OBJECTIONS)
        self.rules = self.kernels.struct(
            "Rules",
            materials=self.materials,
            objections=self._objections,
            stable=stability.drag * ALLOWANCE,
            stable_explicit=stability.explicit * ALLOWANCE,
            stable_gain=stability.gain,
        )
        self._settles = physics.has("settle")

    def module(self, path: str, generated: dict[str, str] | None = None, **constants: int) -> Module:
        """Compiles a file that includes tracking/kernels/particle.h."""
        headers = self.physics.headers | (generated or {})
        return self.backend.module(path, headers, **self.physics.constants, **self._scheme, **constants)

    def samples(self, cloud: Cloud) -> Struct:
        return self.sampler.struct(self.kernels, cloud)

    def forces(self, cloud: Cloud, time: float, dt: float) -> None:
        self.kernels.forces(cloud.count, cloud.struct, self.samples(cloud), self.rules, time, dt)

    def settle(self, cloud: Cloud, time: float, dt: float) -> None:
        if self._settles:
            self.kernels.settle(cloud.count, cloud.struct, self.rules, time, dt)

    def look(self, cloud: Cloud, time: float, velocity: Array) -> None:
        """Gives the velocities as output shows them, and brings the variables up to date. The flow must be sampled."""
        self.kernels.look(cloud.count, cloud.struct, self.samples(cloud), self.rules, time, velocity)

    def take_objections(self, cloud: Cloud) -> np.ndarray:
        """This rank's, as records on the host; they are then forgotten."""
        count = min(int(cloud.counters[Counter.OBJECTIONS]), MAX_OBJECTIONS)
        words = self.backend.download(self._objections[:count]).copy()
        cloud.counters[Counter.OBJECTIONS] = 0
        return words.view(self.kernels.program.dtype("Objection")).reshape(count)

    def refusal(self, objections: np.ndarray, dt: float, shortest: float) -> InputError:
        """From all ranks' objections. `shortest` is the quickest response to drag among all particles."""
        failures = objections[objections["formula"] >= 0]
        if len(failures):
            first = failures[np.lexsort((failures["id"], failures["time"] * np.sign(dt)))[0]]
            case = self.physics.cases[first["group"]]
            key, text = case.formulas[first["formula"]]
            place = ", ".join(f"{x:.6g}" for x in first["x"])
            wrong = "negative, NaN or infinite" if key == f"{case.key}.diffusivity" else "NaN or infinite"
            return InputError(
                f"{key}: the formula {quoted(text)} is {wrong} for particle {first['id']} of group "
                f"{case.group.name!r}, at ({place}) and t = {first['time']:.6g}"
            )
        worst = objections[objections["safe_dt"].argmin()]
        if self.stability.drag * shortest <= worst["safe_dt"] * ALLOWANCE:
            return self.stability.refusal_for_drag(abs(dt), shortest, "some particles")
        name = self.physics.cases[worst["group"]].group.name
        return self.stability.refusal(abs(dt), worst["safe_dt"], f"particle {worst['id']} of group {name!r}")
