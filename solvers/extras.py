"""Libraries that only some calls need."""

import importlib
from typing import Any

from solvers.errors import InputError


def optional(name: str) -> Any:
    """The module of this name, which is also the name of the extra that installs it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(
            f"this needs {name} ({error}); install it with: pip install 'sem-particles[{name}]'"
        ) from None
