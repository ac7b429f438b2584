"""The types of single values. YAML's scalars all arrive as text; the type of a key decides what they mean.

So `1e-3` is a number, while the tag `ON` and the name `1.10` stay as they were typed.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field, GetCoreSchemaHandler, GetJsonSchemaHandler, ValidationInfo
from pydantic_core import CoreSchema, core_schema

from solvers.text import quoted, suggestion, to_number


def number(value: Any) -> float:
    result = to_number(value) if isinstance(value, str) else value
    if isinstance(result, bool) or not isinstance(result, int | float):
        comma = re.fullmatch(r"[+-]?\d+,[\d,.eE+-]+", str(value))
        raise ValueError(
            f"must be a number, not {described(value)}" + "; write decimals with a point" * bool(comma)
        )
    if not abs(result) < 1e300:
        raise ValueError(f"must be finite and below 1e300, not {described(value)}")
    return float(result)


def _integer(value: Any) -> int:
    if isinstance(value, str) and re.fullmatch(r"\s*[+-]?[0-9]{1,30}\s*", value):
        return int(value)
    if not number(value).is_integer():
        raise ValueError(f"must be a whole number, not {described(value)}")
    return value if isinstance(value, int) else int(number(value))


def _text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f"must be text, not {described(value)}")
    if not str(value).strip():
        raise ValueError("must not be empty")
    return str(value).strip()


def _name(value: Any) -> str:
    if re.search(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]", text := _text(value)):
        raise ValueError(f"must be printable text on one line, not {described(value)}")
    return text


def _formula(value: Any) -> str:
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"must be finite, not {value}")
    return _text(value)


def _path(value: Any, info: ValidationInfo) -> Path:
    folder = info.context.folder if info.context else Path.cwd()
    try:
        path = folder / Path(_name(value)).expanduser()
        return path.parent.resolve() / path.name  # a linked file keeps the name that it was given
    except (RuntimeError, OSError) as error:
        raise ValueError(f"{described(value)} is not a usable path: {error}") from None


def _vector(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) not in (2, 3):
        raise ValueError(f"must be a list of 2 or 3 numbers, such as [0, 1.5], not {described(value)}")
    return value


def described(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"a list of {len(value)}"
    if isinstance(value, int) and abs(value) > 1e30:
        return "a number of more than 30 digits"
    return "a mapping" if isinstance(value, dict) else "nothing" if value is None else quoted(value)


def choose(value: Any, choices: tuple[str, ...]) -> str:
    """The choice that `value` names, in any letter case, and with - and _ alike."""
    word = re.sub(r"[-_ ]", "-", str(value).strip().lower())
    for choice in choices:
        if choice.replace("_", "-") == word:
            return choice
    raise ValueError(f"cannot be {described(value)}; {suggestion(word, choices)}")


class Choice:
    """Marks a Literal whose words may be typed in any letter case."""

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        choices = get_args(source)
        return core_schema.no_info_before_validator_function(lambda v: choose(v, choices), handler(source))


@dataclass(frozen=True)
class Shorthand:
    """Marks a type that has a short form: `expand` rewrites it, and `schema` describes it to editors."""

    expand: Callable[[Any], Any]
    schema: Callable[[dict[str, Any]], dict[str, Any]]  # from the JSON Schema of the long form

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_before_validator_function(self.expand, handler(source))

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        long = handler(schema)
        return {"anyOf": [long, self.schema(long)]}


OneOrMore = Shorthand(lambda v: v if isinstance(v, list | tuple) else [v], lambda long: long["items"])

Number = Annotated[float, BeforeValidator(number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(number)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(number)]
Fraction = Annotated[float, Field(ge=0, le=1), BeforeValidator(number)]
AtLeastOne = Annotated[float, Field(ge=1), BeforeValidator(number)]
Angle = Annotated[float, Field(gt=0, le=360), BeforeValidator(number)]
Count = Annotated[int, Field(ge=1, le=10**15), BeforeValidator(_integer)]
Layers = Annotated[int, Field(ge=1, le=100_000), BeforeValidator(_integer)]
Order = Annotated[int, Field(ge=1, le=15), BeforeValidator(_integer)]
RandomKey = Annotated[int, Field(ge=0, le=2**63 - 1), BeforeValidator(_integer)]
Vector = Annotated[tuple[Number, ...], Field(min_length=2, max_length=3), BeforeValidator(_vector)]
Name = Annotated[str, BeforeValidator(_name)]
Tag = Annotated[str, Shorthand(_name, lambda _: {"type": "integer"})]
FormulaText = Annotated[
    str, Field(json_schema_extra={"format": "formula"}), Shorthand(_formula, lambda _: {"type": "number"})
]
FilePath = Annotated[Path, BeforeValidator(_path)]
Axis = Annotated[Literal["x", "y", "z"], Choice()]
