"""The models that exist: those that the modules of particles.physics define."""

import importlib
import pkgutil
from functools import cache

import particles.physics
from particles.physics.core.model import Model


@cache
def models() -> tuple[type[Model], ...]:
    """In a fixed order, which is also that of their code in the kernels."""
    found = []
    for entry in sorted(pkgutil.iter_modules(particles.physics.__path__), key=lambda entry: entry.name):
        if not entry.ispkg:
            module = importlib.import_module(f"particles.physics.{entry.name}")
            found += [
                member
                for member in vars(module).values()
                if isinstance(member, type)
                and issubclass(member, Model)
                and member.__module__ == module.__name__
            ]
    return tuple(sorted(found, key=lambda model: model.after_others))
