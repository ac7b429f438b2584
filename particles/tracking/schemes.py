"""Time-stepping schemes. Each turns a step into stages, and each stage is one pass of Algorithm 1."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from particles.backend.module import Struct
from particles.physics.core.model import Change
from particles.tracking.cloud import Cloud
from particles.tracking.dynamics import Dynamics
from particles.tracking.schedule import Step
from particles.tracking.stability import Stability
from solvers.arrays import Array

Stage = tuple[float, Cloud, Callable[[], Cloud]]  # when and where to sample; integrates, giving what to move


class Integrator(ABC):
    def __init__(self, cloud: Cloud, dynamics: Dynamics, rotations: bool) -> None:
        self.cloud, self.dynamics = cloud, dynamics
        self.past_dt = (0.0, 0.0)  # of the last step and the one before

    @abstractmethod
    def stages(self, step: Step) -> list[Stage]:
        """Changes nothing until a stage integrates."""

    def finish(self, step: Step) -> None:
        self.past_dt = (step.dt, self.past_dt[0])


class Multistep(Integrator):
    """Adams-Bashforth, or its exponential counterpart."""

    def __init__(self, cloud: Cloud, dynamics: Dynamics, rotations: bool) -> None:
        super().__init__(cloud, dynamics, rotations)
        self._stencil = lru_cache(16)(self._make_stencil)

    def stages(self, step: Step) -> list[Stage]:
        return [(step.time, self.cloud, partial(self._integrate, step))]

    def _integrate(self, step: Step) -> Cloud:
        cloud, dynamics, stencil = self.cloud, self.dynamics, self._stencil(step.dt, *self.past_dt)
        dynamics.kernels.multistep(
            cloud.count, cloud.struct, dynamics.samples(cloud), dynamics.rules, stencil, step.time
        )
        return cloud

    def _make_stencil(self, dt: float, last: float, before: float) -> Struct:
        times = -np.cumsum([0, last or dt, before or dt]) / dt
        power = np.zeros((3, 3, 3))
        for known in range(1, self.cloud.layout.history + 2):
            power[known - 1, :known, :known] = np.linalg.inv(np.vander(times[:known], increasing=True))
        mean, end = np.array([1, 1 / 2, 1 / 3]) @ power, power.sum(axis=1)
        return self.dynamics.kernels.struct(
            "Stencil", power=power, mean=mean, end=end, dt=dt, previous_dt=last
        )


class RungeKutta(Integrator):
    """Its inner stages are taken by scouts, which walk out from each particle and slide along walls."""

    def __init__(self, cloud: Cloud, dynamics: Dynamics, rotations: bool) -> None:
        super().__init__(cloud, dynamics, rotations)
        self._scouts = cloud.scouts(replace(cloud.layout, scout=True, turns=rotations))
        self._width = 2 * dynamics.physics.setting.space + cloud.layout.row.width(Change.INTEGRATED) + 1
        self._sums: Array = ()  # a `Derivatives` a particle

    def stages(self, step: Step) -> list[Stage]:
        cloud, scouts = self.cloud, self._scouts
        scouts.shadow(cloud)
        if len(self._sums) < cloud.count:
            self._sums = cloud.backend.empty((scouts.capacity, self._width))
        middle = step.time + step.dt / 2
        return [
            (time, scouts if stage else cloud, partial(self._integrate, stage, step))
            for stage, time in enumerate((step.time, middle, middle, step.end))
        ]

    def _integrate(self, stage: int, step: Step) -> Cloud:
        cloud, scouts, dynamics = self.cloud, self._scouts, self.dynamics
        if cloud.count:
            given = (cloud.struct, scouts.struct, dynamics.samples(cloud), dynamics.rules, self._sums)
            dynamics.kernels.runge_kutta(cloud.count, *given, stage, step.time, step.dt)
        return scouts if stage < 3 else cloud


@dataclass(frozen=True)
class Scheme:
    stability: Stability
    history: int  # earlier steps that it remembers
    integrator: type[Integrator] = Multistep
    scratch: int = 0  # vectors a particle, beyond the cloud's

    @property
    def name(self) -> str:
        return self.stability.scheme

    @property
    def constants(self) -> dict[str, int]:
        """For dynamics.cpp."""
        exponential, staged = self.stability.gain > 0, self.integrator is RungeKutta
        return {"DEPTH": self.history + 1, "EXPONENTIAL": exponential, "RUNGE_KUTTA": staged}


# A gain is one over the sum of the sizes of the weights with which the scheme extrapolates.
SCHEMES = {
    scheme.name: scheme
    for scheme in (
        Scheme(Stability("ab1", 2), 0),
        Scheme(Stability("ab2", 1), 1),
        Scheme(Stability("ab3", 6 / 11), 2),
        Scheme(Stability("rk4", 2.785), 0, RungeKutta, scratch=8),
        Scheme(Stability("etd2", 1, gain=1 / 3), 1),
        Scheme(Stability("etd3", 6 / 11, gain=1 / 7), 2),
    )
}
