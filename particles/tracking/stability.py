"""How long a step each scheme can take, and what a user is told of a longer one."""

import math
from dataclasses import dataclass

from solvers.errors import InputError


@dataclass(frozen=True)
class Stability:
    scheme: str
    explicit: float  # the largest stable dt times a rate that the scheme takes explicitly
    gain: float = (
        0  # explicit forces this much weaker than the drag are stable at any dt; 0 unless that is exact
    )

    @property
    def drag(self) -> float:
        """The largest stable dt / tau."""
        return math.inf if self.gain else self.explicit

    def require(self, dt: float, tau: float, who: str) -> None:
        """`tau` is the shortest time in which a particle responds to drag."""
        if tau > 0 and dt > self.drag * tau * (1 + 1e-9):
            raise self.refusal_for_drag(dt, tau, who)

    def refusal_for_drag(self, dt: float, tau: float, who: str) -> InputError:
        return InputError(
            f"time.dt = {dt:.6g} is unstable with {self.scheme} for {who}, whose response time is as short as "
            f"{tau:.4g}. The largest safe dt is {_rounded_down(self.drag * tau)}; "
            "or use scheme etd2, which is stable at any dt"
        )

    def refusal(self, dt: float, safe: float, who: str) -> InputError:
        return InputError(
            f"time.dt = {dt:.6g} is unstable with {self.scheme} for {who}, whose forces or variables respond in as "
            f"little as {safe / self.explicit:.4g}. The largest safe dt for it is {_rounded_down(safe)}"
        )


def _rounded_down(value: float) -> str:
    unit = 10 ** (math.floor(math.log10(value)) - 3)
    return f"{math.floor(value / unit * (1 + 1e-10)) * unit:.4g}"
