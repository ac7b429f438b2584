"""Loading a config, and telling all of its faults at once."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from particles.config.base import Fault, Faults, Keys, Settings, Unknown
from particles.config.document import Document, dotted
from particles.config.values import described
from solvers.errors import InputError
from solvers.text import nearest, suggestion

MAX_FAULTS = 40

Model = TypeVar("Model", bound=Settings)

_PROBLEMS = {  # by pydantic's type of error
    "missing": "is required",
    "greater_than": "must be greater than {gt:g}, not {value}",
    "greater_than_equal": "must be at least {ge:g}, not {value}",
    "less_than_equal": "must be at most {le:g}, not {value}",
    "too_short": "must not be empty",
    "list_type": "must be a list, such as [a, b], not {value}",
    "tuple_type": "must be a list, such as [4, 4], not {value}",
    "dict_type": "must be a mapping, such as {{name: value}}, not {value}",
    "model_type": "must be a mapping of settings, such as {{key: value}}, not {value}",
    "bool_parsing": "must be true or false, not {value}",
    "bool_type": "must be true or false, not {value}",
}


@dataclass(frozen=True)
class _Context:
    folder: Path  # that relative paths start from
    sound: dict[str, Any]  # the sections that have passed so far


def load_settings(
    model: type[Model],
    source: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Sequence[str] = (),
    between: Callable[[dict[str, Any]], Iterable[Fault]] = lambda _: (),
    supplied: Mapping[str, Any] | None = None,
) -> Model:
    """Reads a file or a mapping, and applies overrides. `between` gives the faults among the sound sections.

    `supplied` are sections that a live solver gives, and that the config must leave out.
    """
    supplied = supplied or {}
    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError(f"a config must be a path or a mapping, not a {type(source).__name__}")
    required = [key for key, field in model.model_fields.items() if field.is_required()]
    document = Document(source, [key for key in required if key not in supplied])
    for setting in overrides:
        document.override(setting)
    data = document.data
    for key, value in supplied.items():
        if key in data:
            raise InputError(f"{document.place((key,))}: {key} comes from the solver; remove it")
        data[key] = value
    context = _Context(document.folder, {key: None for key in model.model_fields if data.get(key) is None})
    faults: list[Fault] = []
    try:
        config = model.model_validate(data, context=context)
    except ValidationError as error:
        faults += _translated(error.errors(), context)
    faults += between(context.sound)
    if placed := document.faults + [(document.place(keys), (keys, problem)) for keys, problem in faults]:
        raise InputError(_message(placed))
    return config


def _translated(errors: list[ErrorDetails], context: _Context) -> Iterator[Fault]:
    meant: set[Keys] = set()
    for error in errors:
        if isinstance(error["input"], Unknown):
            *section, key = error["loc"]
            if close := nearest(str(key), error["input"].valid):
                meant.add((*section, close))
            if not section and context.sound.get(close or "", 0) is None:
                del context.sound[str(close)]
    for error in errors:
        keys, value, details = error["loc"], error["input"], error.get("ctx", {})
        cause = details.get("error")
        if isinstance(value, Unknown):
            yield keys, f"is not a setting; {_advice(str(keys[-1]), value.valid)}"
        elif isinstance(cause, Faults):
            yield from (((*keys, *inner), problem) for inner, problem in cause.faults)
        elif cause:
            yield keys, str(cause)
        elif error["type"] == "too_short" and _has_enough(value, details["min_length"]):
            continue  # pydantic counts only the items that passed, and the others have their own faults
        elif error["type"] not in _PROBLEMS:
            yield keys, f"is not valid: {error['msg']}"
        elif not (error["type"] == "missing" and keys in meant):  # a misspelt key is one fault, not two
            yield keys, _PROBLEMS[error["type"]].format(value=described(value), **details)


def _has_enough(items: Any, least: int) -> bool:
    return isinstance(items, Sized) and len(items) >= least


def _advice(key: str, valid: tuple[str, ...]) -> str:
    if key[:1].isdigit():  # {dt: 0,5} is the keys dt and 5
        return "write decimals with a point, not a comma"
    if ":" in key or "=" in key:
        return "write `key: value`, with a space after the colon"
    if ")" in key:
        return "put a formula that has commas in quotes"
    return suggestion(key, valid)


def _message(placed: list[tuple[str, Fault]]) -> str:
    def line(item: tuple[str, Fault]) -> int:
        number = item[0].rpartition(":")[2]
        return int(number) if number.isdecimal() else 0

    lines = list(
        dict.fromkeys(f"{at}: {dotted(keys)} {problem}" for at, (keys, problem) in sorted(placed, key=line))
    )
    if len(lines) == 1:
        return lines[0]
    rest = [f"and {len(lines) - MAX_FAULTS} more"] * (len(lines) > MAX_FAULTS)
    return "\n  ".join([f"the config has {len(lines)} faults:", *lines[:MAX_FAULTS], *rest])
