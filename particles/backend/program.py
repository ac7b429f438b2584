"""Kernel text, and the signatures and structs read from it.

Python never restates a C++ declaration: it reads `KERNEL(name, ...)` and `struct Name {...};  // shared`
from the same text that the compiler gets.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

PACKAGE = Path(__file__).resolve().parent.parent
SCALARS = {"double": np.float64, "float": np.float32, "int": np.int32, "i64": np.int64}
PACKED = {"Age": np.int32}  # structs that Python only stores and moves
TENSORS = {
    "Point": ("DIM",),
    "Space": ("SPACE",),
    "Ref": ("RDIM",),
    "Tangents": ("RDIM", "DIM"),
    "Square": ("DIM", "DIM"),
}

Constant = int | tuple[float, ...]


@dataclass(frozen=True)
class Declaration:
    """A kernel parameter or a struct member."""

    type: str
    name: str
    pointer: bool
    shape: tuple[int, ...]


class Program:
    """One kernel file with its includes and its compile-time constants, which are numbers and never text.

    `generated` has the text of each header that the file includes as "generated/NAME".
    """

    def __init__(
        self, path: str, constants: Mapping[str, Constant], generated: Mapping[str, str] | None = None
    ) -> None:
        self.name = Path(path).stem
        self.constants = dict(constants)
        self.body = _expand(path, set(), generated or {})

    def text(self, device: str, **more: int) -> str:
        """The whole translation unit for "cpu" or "gpu"."""
        constants = {"ON_GPU": int(device == "gpu"), **more, **self.constants}
        defines = "".join(f"#define {name} {_literal(value)}\n" for name, value in constants.items())
        return defines + _expand(f"backend/kernels/prelude_{device}.h", set(), {}) + self.body

    @cached_property
    def kernels(self) -> dict[str, list[Declaration]]:
        return {
            name: [self._declaration(parameter) for parameter in parameters.split(",")]
            for name, parameters in re.findall(r"^KERNEL\((\w+),([^)]*)\)", self.body, re.MULTILINE)
        }

    @cached_property
    def structs(self) -> dict[str, list[Declaration]]:
        found = re.findall(r"^struct (\w+) \{([^{}]*)\};  // shared", self.body, re.MULTILINE)
        return {
            name: [self._declaration(member) for member in re.sub("//.*", "", members).split(";")[:-1]]
            for name, members in found
        }

    def dtype(self, type_name: str) -> np.dtype:
        """The layout of one value of a C++ type."""
        if plain := SCALARS.get(type_name) or PACKED.get(type_name):
            return np.dtype(plain)
        if type_name in self.structs:
            members = self.structs[type_name]
            fields = [(m.name, np.uint64 if m.pointer else self.dtype(m.type), m.shape) for m in members]
            return np.dtype(fields, align=True)
        return np.dtype((np.float64, tuple(map(self._size, TENSORS[type_name]))))

    def _size(self, word: str) -> int:
        size = int(word) if word.isdigit() else self.constants[word]
        assert isinstance(size, int)
        return size

    def _declaration(self, text: str) -> Declaration:
        type_name, name, *sizes = (word for word in re.findall(r"\w+", text) if word != "const")
        return Declaration(type_name, name, "*" in text, tuple(map(self._size, sizes)))


def line_mark(line: int, path: str | Path) -> str:
    """Makes a compiler say that the next line is this one. The package's own files are named from its top."""
    shown = Path(path).relative_to(PACKAGE.parent) if Path(path).is_relative_to(PACKAGE) else Path(path)
    plain = re.sub(r"[^A-Za-z0-9_./ -]", "_", shown.as_posix())
    return f'#line {line} "{plain}"\n'


def _expand(name: str, seen: set[str], generated: Mapping[str, str]) -> str:
    """The file with each `#include "..."` replaced, once, by that file; paths start at the package."""
    if name in seen:
        return ""
    seen.add(name)
    path = PACKAGE / name
    is_generated = name.startswith("generated/")
    text = generated[path.name] if is_generated else path.read_text(encoding="utf-8")
    parts = [line_mark(1, path)]
    for number, line in enumerate(text.splitlines(), start=1):
        if included := re.fullmatch(r'#include "(.+)"', line):
            parts += [_expand(included[1], seen, generated), line_mark(number + 1, path)]
        else:
            parts.append("\n" if line == "#pragma once" else line + "\n")
    return "".join(parts)


def _literal(value: Constant) -> str:
    if isinstance(value, tuple):
        return "{" + ", ".join(float(entry).hex() for entry in value) + "}"
    return str(int(value))
