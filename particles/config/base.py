"""What every section of a config shares."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias, get_args

from pydantic import BaseModel, ConfigDict, ValidationInfo, WrapValidator, model_validator

from particles.config.values import choose, described
from solvers.errors import InputError
from solvers.formula import Formula
from solvers.text import nearest

Keys: TypeAlias = tuple[str | int, ...]
Fault: TypeAlias = tuple[Keys, str]  # the keys that lead to a value, and the rest of a sentence about it


class Faults(ValueError):
    """Carries several faults at once through pydantic."""

    def __init__(self, *faults: Fault) -> None:
        self.faults = faults


@dataclass(frozen=True)
class Unknown:
    """Stands for the value of a key that is not a setting, and takes the valid keys to the message."""

    valid: tuple[str, ...]


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    def faults(self) -> Iterator[Fault]:
        """What is wrong between values that are each valid alone."""
        return iter(())

    @model_validator(mode="before")
    @classmethod
    def _sort_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known = cls.model_fields
        return {
            key: value if key in known else Unknown(tuple(known))
            for key, value in data.items()
            if value is not None or key not in known  # an empty value means the default
        }

    @model_validator(mode="after")
    def _check(self) -> Self:
        if faults := list(self.faults()):
            raise Faults(*faults)
        return self


def picking(pick: Callable[[Any, ValidationInfo], Any]) -> WrapValidator:
    """Validate a union by `pick`, which decides the member first, so that only that one's faults are told."""
    return WrapValidator(lambda value, _, info: pick(value, info))


def by_kind(union: Any) -> Callable[[Any, ValidationInfo], Any]:
    """Picks from a union of settings by their `kind`."""
    members = get_args(union)
    models = {kind: model for model in members for kind in get_args(model.model_fields["kind"].annotation)}

    def pick(value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, members):
            return value
        kinds = ", ".join(models)
        if not isinstance(value, dict):
            raise ValueError(f"must be a mapping with a kind ({kinds}), not {described(value)}")
        if value.get("kind") is None:
            if (typed := nearest("kind", value)) not in (None, "kind"):
                raise Faults(((str(typed),), "is not a setting; did you mean kind?"))
            raise Faults((("kind",), f"is required; choose from {kinds}"))
        try:
            kind = choose(value["kind"], tuple(models))
        except ValueError as error:
            raise Faults((("kind",), str(error))) from None
        return models[kind].model_validate(value | {"kind": kind}, context=info.context)

    return pick


def formula_faults(
    keys: Keys, text: str, variables: Sequence[str], constants: Mapping[str, float] | None = None
) -> Iterator[Fault]:
    try:
        Formula(text, variables, constants)
    except InputError as error:
        yield keys, f"is not valid: {error}"
