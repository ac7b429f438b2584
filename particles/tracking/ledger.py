"""The account of every particle."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Ledger:
    """released = in_flight + stuck + escaped + lost + evaporated, over all ranks."""

    released: int = 0
    in_flight: int = 0
    stuck: int = 0
    escaped: int = 0
    lost: int = 0  # their position or velocity stopped being a number
    outside: int = 0  # seeds that were not released, since they missed the mesh
    cut_short: int = 0  # steps that stopped early, inside the mesh, at the bound on one step's work
    evaporated: int = 0
    overlapping: int = (
        0  # seeds that were not released, since they were nearer a wall than their contact distance
    )

    def __str__(self) -> str:
        return (
            f"released {self.released} = in flight {self.in_flight} + stuck {self.stuck} + "
            f"escaped {self.escaped} + lost {self.lost}"
        ) + f" + evaporated {self.evaporated}" * bool(self.evaporated)

    def warnings(self) -> list[str]:
        notes = {
            "seeds were outside the mesh and were not released": self.outside,
            "seeds overlapped a wall and were not released": self.overlapping,
            "particles were lost: their position or velocity became NaN or infinite": self.lost,
            "particle-steps were cut short after too many bounces or crossings; shorten dt": self.cut_short,
        }
        return [f"{count} {note}" for note, count in notes.items() if count]
