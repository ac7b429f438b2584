"""The public surface of the package on the path, as plain data."""

import dataclasses
import inspect

import typer

import particles
from particles.cli import _application
from particles.findpts.found import Found
from particles.output.records import Fates, Frame
from particles.output.results import Run
from particles.tracking.ledger import Ledger


def parameters(function):
    """In order, each with `*` before it if it is only a keyword, and with its default."""
    return [
        "*" * (each.kind == each.KEYWORD_ONLY)
        + each.name
        + f"={each.default!r}" * (each.default is not each.empty)
        for each in inspect.signature(function).parameters.values()
    ]


def calls():
    found = {name: parameters(getattr(particles, name)) for name in ("run", "open_run")}
    for kind in (particles.Locator, particles.Mesh, particles.Overlap, particles.Stepper, Run):
        for name, method in inspect.getmembers(kind, inspect.isfunction):
            if not name.startswith("_") or (name == "__init__" and kind is not Run):
                found[f"{kind.__name__}.{name}"] = parameters(method)
    return found


def members():
    kinds = (particles.Locator, particles.Mesh, particles.Stepper, Run, Found, Frame, Fates, Ledger)
    found = {"particles": sorted(particles.__all__)}
    for kind in kinds:
        fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
        found[kind.__name__] = sorted({name for name in [*dir(kind), *fields] if not name.startswith("_")})
    return found


def flags():
    commands = typer.main.get_command(_application([])).commands
    return {
        name: [flag for each in command.params for flag in each.opts if flag.startswith("-")]
        for name, command in commands.items()
    }


def keys(schema, section=None, path=""):
    """Every dotted key of a config, from its JSON schema, with the choices that it lists."""
    section = schema if section is None else section
    found = {
        f"{path}={choice}" for choice in [*section.get("enum", ()), *filter(None, [section.get("const")])]
    }
    inner = [*section.get("anyOf", ()), *section.get("oneOf", ()), *filter(None, [section.get("items")])]
    if "$ref" in section:
        inner.append(schema["$defs"][section["$ref"].rpartition("/")[2]])
    for each in inner:
        found |= keys(schema, each, path)
    for name, each in section.get("properties", {}).items():
        found |= {f"{path}.{name}"} | keys(schema, each, f"{path}.{name}")
    return found
