"""Calls kernels from Python, checking every argument against the kernel's own signature."""

import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from operator import call
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from particles.backend.program import SCALARS, Declaration, Program
from particles.backend.tape import TAPE
from solvers.arrays import Array, ArrayModule, aligned_empty

Launcher = Callable[[int, list[Any], int], None]  # items, converted arguments, grain

GRAIN = 4096  # items that are worth waking a thread for, in a light kernel
SERIAL = 1 << 62  # a grain that keeps a CPU launch on one thread, in order


@dataclass(frozen=True)
class Struct:
    """A struct that is ready to pass by value. It keeps the arrays that it points to alive."""

    type: str
    value: Any
    members: dict[str, Any]


class Device(ABC):
    """What a `Module` needs in order to load kernels and hand them their arguments."""

    name: str
    xp: ArrayModule

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
        return aligned_empty(shape, dtype, self.xp)

    @abstractmethod
    def load(self, program: Program) -> Callable[[str], Launcher]: ...

    @abstractmethod
    def address(self, array: Array) -> int: ...

    @abstractmethod
    def pointer(self, array: Array | None) -> Any: ...

    @abstractmethod
    def scalar(self, type_name: str) -> Callable[[Any], Any]: ...

    @abstractmethod
    def by_value(self, struct: np.ndarray) -> Any: ...


class Module:
    """A compiled program. Its kernels are its attributes: `module.name(items, *arguments)`."""

    def __init__(self, backend: Device, program: Program) -> None:
        self.backend, self.program = backend, program
        self._launchers = backend.load(program)

    def __getattr__(self, name: str) -> Callable[..., None]:
        if name not in self.program.kernels:
            raise AttributeError(f"{self.program.name} has no kernel {name}")
        launch = self._launchers(name)
        converters = [self._converter(parameter) for parameter in self.program.kernels[name]]

        def kernel(items: int, *arguments: Any, grain: int = GRAIN) -> None:
            if len(arguments) != len(converters):
                raise TypeError(f"{name} takes {len(converters)} arguments, not {len(arguments)}")
            if tape := TAPE.get():
                tape.kept.append(arguments)
            if items:
                launch(items, [*map(call, converters, arguments)], grain)

        setattr(self, name, kernel)
        return kernel

    def struct(self, type_name: str, **members: Any) -> Struct:
        """A shared struct from its members: numbers, arrays of this backend, and None for a null pointer."""
        value = np.zeros((), self.program.dtype(type_name))
        for member in self.program.structs[type_name]:
            given = members[member.name]
            if not member.pointer:
                value[member.name] = given
                continue
            arrays = list(given) if member.shape else [given]
            addresses = [0 if a is None else self.backend.address(self._checker(member)(a)) for a in arrays]
            value[member.name] = addresses if member.shape else addresses[0]
        return Struct(type_name, self.backend.by_value(value), members)

    def records(self, type_name: str, count: int) -> Array:
        """Room for `count` shared structs, as rows of 8-byte words: CuPy has no structured arrays."""
        return self.backend.empty((count, self.program.dtype(type_name).itemsize // 8), np.uint64)

    def _converter(self, parameter: Declaration) -> Callable[[Any], Any]:
        if parameter.pointer:
            return self._pointer_converter(parameter)
        if parameter.type in SCALARS:
            return self.backend.scalar(parameter.type)

        def by_value(struct: Struct) -> Any:
            if struct.type != parameter.type:
                raise TypeError(f"{parameter.name} takes a {parameter.type}, not a {struct.type}")
            return struct.value

        return by_value

    def _pointer_converter(self, parameter: Declaration) -> Callable[[Array], Any]:
        check, pointer = self._checker(parameter), self.backend.pointer
        null = pointer(None)
        latest: tuple[Callable[[], Array], Any] = (lambda: None, null)

        def convert(array: Array) -> Any:
            nonlocal latest
            known, converted = latest  # most launches repeat the last one's arrays
            if array is None:
                return null
            if array is not known():
                converted = pointer(check(array))
                if converted is not array:  # which would keep it alive
                    latest = (weakref.ref(array), converted)
            return converted

        return convert

    def _checker(self, pointer: Declaration) -> Callable[[Array], Array]:
        kind = self.backend.xp.ndarray
        dtype: np.dtype | None = None
        row: tuple[int, ...] = ()
        if pointer.type in self.program.structs:
            dtype, row = np.dtype(np.uint64), (self.program.dtype(pointer.type).itemsize // 8,)
        elif pointer.type != "void":
            item = self.program.dtype(pointer.type)
            dtype, row = item.base, item.shape

        def check(array: Array) -> Array:
            if not isinstance(array, kind) or not array.flags.c_contiguous:
                raise TypeError(f"{pointer.name} takes a contiguous {self.backend.name} array")
            if (dtype is not None and array.dtype != dtype) or (row and array.shape[1:] != row):
                raise TypeError(f"{pointer.name} takes {pointer.type}, not {array.dtype} {array.shape}")
            return array

        return check


def as_words(records: np.ndarray) -> np.ndarray:
    """A host array of shared structs, seen as the rows of words that kernels take."""
    return records.view(np.uint64).reshape(len(records), records.dtype.itemsize // 8)
