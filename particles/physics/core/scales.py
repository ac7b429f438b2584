"""Rough sizes of a flow and of a group's slip through it, by which the plan judges whether a model is in range."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scales:
    """For a group's largest particle, in the most demanding part of the flow at the start."""

    diameter: float
    slip: float  # its speed through the fluid
    shear: float  # the size of the velocity's gradient
    viscosity: float  # kinematic

    @property
    def reynolds(self) -> float:
        return self.slip * self.diameter / self.viscosity

    @property
    def shear_reynolds(self) -> float:
        return self.shear * self.diameter**2 / self.viscosity

    def beyond(self, limit: float, what: str, remedy: str = "") -> list[str]:
        """A warning if the particle Reynolds number passes the limit of a model."""
        if not self.reynolds > limit:
            return []
        reached = f"the particle Reynolds number may reach {self.reynolds:.3g}"
        return [f"{reached}, but {what} holds up to about {limit:g}{remedy}"]
