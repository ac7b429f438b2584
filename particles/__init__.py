"""Particle tracking and point search in high-order flow fields.

The names in `__all__`, and the types that they return, are the public interface. All else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from particles.findpts.locator import Locator
    from particles.output.results import open_run
    from particles.simulation import run
    from particles.stepper import Stepper
    from particles.transfer.donors import Overlap
    from particles.transfer.opening import open_flow
    from solvers.errors import InputError
    from solvers.flows import Flow
    from solvers.mesh import Mesh

__all__ = ["Flow", "InputError", "Locator", "Mesh", "Overlap", "Stepper", "open_flow", "open_run", "run"]

_HOMES = {
    "Flow": "solvers.flows",
    "InputError": "solvers.errors",
    "Locator": "particles.findpts.locator",
    "Mesh": "solvers.mesh",
    "Overlap": "particles.transfer.donors",
    "Stepper": "particles.stepper",
    "open_flow": "particles.transfer.opening",
    "open_run": "particles.output.results",
    "run": "particles.simulation",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that a program that only locates points never loads the rest.
    if name not in _HOMES:
        raise AttributeError(f"module 'particles' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
