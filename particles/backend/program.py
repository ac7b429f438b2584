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
TENSORS = {"Point": ("DIM",), "Ref": ("RDIM",), "Tangents": ("RDIM", "DIM"), "Square": ("DIM", "DIM")}

Constant = int | tuple[float, ...]


@dataclass(frozen=True)
class Declaration:
    """A kernel parameter or a struct member."""

    type: str
    name: str
    pointer: bool
    shape: tuple[int, ...]


class Program:
    """One kernel file with its includes and its compile-time constants, which are numbers and never text."""

    def __init__(self, path: str, constants: Mapping[str, Constant]) -> None:
        self.name = Path(path).stem
        self.constants = dict(constants)
        self.body = _expand(PACKAGE / path, set())

    def text(self, device: str, **more: int) -> str:
        """The whole translation unit for "cpu" or "gpu"."""
        constants = {"ON_GPU": int(device == "gpu"), **more, **self.constants}
        defines = "".join(f"#define {name} {_literal(value)}\n" for name, value in constants.items())
        return defines + _expand(PACKAGE / f"backend/kernels/prelude_{device}.h", set()) + self.body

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
        if type_name in SCALARS:
            return np.dtype(SCALARS[type_name])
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


def _expand(path: Path, seen: set[Path]) -> str:
    """The file with each `#include "..."` replaced, once, by that file; paths start at the package."""
    if path in seen:
        return ""
    seen.add(path)
    text = path.read_text(encoding="utf-8").replace("#pragma once\n", "")
    return re.sub(r'^#include "(.+)"$', lambda m: _expand(PACKAGE / m[1], seen), text, flags=re.MULTILINE)


def _literal(value: Constant) -> str:
    if isinstance(value, tuple):
        return "{" + ", ".join(float(entry).hex() for entry in value) + "}"
    return str(int(value))
