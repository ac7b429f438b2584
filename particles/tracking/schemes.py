"""Time-stepping schemes. Each turns a step into stages, and each stage is one pass of Algorithm 1."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from particles.backend.module import Struct
from particles.tracking.cloud import Cloud
from particles.tracking.schedule import Step
from solvers.arrays import Array
from solvers.errors import InputError

Stage = tuple[float, Cloud, Callable[[], Cloud]]  # when and where to sample; integrates, giving what to move


@dataclass(frozen=True)
class Scheme:
    name: str
    stability: float  # the largest stable dt / tau
    history: int
    integrator: type["Integrator"]
    scratch: int = 0  # vectors a particle, beyond the cloud's

    def require_stable(self, dt: float, tau: float, who: str) -> None:
        """`tau` is the shortest time in which a particle responds."""
        safe = self.stability * tau
        if tau > 0 and dt > safe * (1 + 1e-9):
            unit = 10 ** (math.floor(math.log10(safe)) - 3)
            raise InputError(
                f"time.dt = {dt:.6g} is unstable with {self.name} for {who}, whose response time is as short as "
                f"{tau:.4g}. The largest safe dt is {math.floor(safe / unit * (1 + 1e-10)) * unit:.4g}; "
                "or use scheme etd2, which is stable at any dt"
            )


class Integrator(ABC):
    def __init__(self, cloud: Cloud, materials: Array, rotations: bool) -> None:
        self.cloud, self.materials = cloud, materials
        self.past_dt = (0.0, 0.0)  # of the last step and the one before

    @abstractmethod
    def stages(self, step: Step) -> list[Stage]: ...


class _Multistep(Integrator):
    kernel: str

    def __init__(self, cloud: Cloud, materials: Array, rotations: bool) -> None:
        super().__init__(cloud, materials, rotations)
        self._order = cloud.layout.history + 1
        self._stencil = lru_cache(16)(self._make_stencil)

    def stages(self, step: Step) -> list[Stage]:
        stencil = self._stencil(step.dt, *self.past_dt)
        self.past_dt = (step.dt, self.past_dt[0])
        return [(step.time, self.cloud, partial(self._integrate, stencil))]

    def _integrate(self, stencil: Struct) -> Cloud:
        cloud = self.cloud
        getattr(cloud.kernels, self.kernel)(cloud.count, cloud.struct, self.materials, stencil, self._order)
        return cloud

    def _make_stencil(self, dt: float, last: float, before: float) -> Struct:
        times = -np.cumsum([0, last or dt, before or dt]) / dt
        power = np.zeros((3, 3, 3))
        for age in range(self._order):
            power[age, : age + 1, : age + 1] = np.linalg.inv(np.vander(times[: age + 1], increasing=True))
        mean, end = np.array([1, 1 / 2, 1 / 3]) @ power, power.sum(axis=1)
        return self.cloud.kernels.struct("Stencil", power=power, mean=mean, end=end, dt=dt, previous_dt=last)


class AdamsBashforth(_Multistep):
    kernel = "adams_bashforth"


class Exponential(_Multistep):
    kernel = "exponential"


class RungeKutta(Integrator):
    """Its inner stages are taken by scouts, which walk out from each particle and slide along walls."""

    def __init__(self, cloud: Cloud, materials: Array, rotations: bool) -> None:
        super().__init__(cloud, materials, rotations)
        layout = replace(cloud.layout, scout=True, nonlinear=False, turns=rotations)
        self._scouts = Cloud(cloud.backend, layout, cloud.rank, cloud.counters)
        self._means: list[Array] = []

    def stages(self, step: Step) -> list[Stage]:
        cloud, scouts = self.cloud, self._scouts
        scouts.shadow(cloud)
        if not self._means or len(self._means[0]) < cloud.count:
            self._means = [cloud.backend.empty((scouts.capacity, cloud.layout.dim)) for _ in range(2)]
        middle = step.time + step.dt / 2
        return [
            (time, scouts if stage else cloud, partial(self._integrate, stage, step.dt))
            for stage, time in enumerate((step.time, middle, middle, step.end))
        ]

    def _integrate(self, stage: int, dt: float) -> Cloud:
        cloud, scouts = self.cloud, self._scouts
        cloud.kernels.runge_kutta(cloud.count, cloud.struct, scouts.struct, *self._means, stage, dt)
        return scouts if stage < 3 else cloud


SCHEMES = {
    scheme.name: scheme
    for scheme in (
        Scheme("ab1", 2, 0, AdamsBashforth),
        Scheme("ab2", 1, 1, AdamsBashforth),
        Scheme("ab3", 6 / 11, 2, AdamsBashforth),
        Scheme("rk4", 2.785, 0, RungeKutta, scratch=8),
        Scheme("etd2", math.inf, 1, Exponential),
        Scheme("etd3", math.inf, 2, Exponential),
    )
}
