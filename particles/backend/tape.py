"""Notes launches on the CPU in place of making them, so that compiled code can repeat them without Python."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Call(NamedTuple):
    entry: int  # the address of a kernel's `enter_` function,
    block: bytes  # and what it takes; see entry_cpu.h
    time: int  # the word of the block that holds the parameter `time`, or -1
    counter: int  # the counter that gave its number of items, or -1


@dataclass
class Tape:
    calls: list[Call] = field(default_factory=list)
    kept: list[Any] = field(default_factory=list)  # the arguments, which the blocks point into
    counter: int = -1  # for the next call

    def add(self, entry: int, block: bytes, time: int) -> None:
        self.calls.append(Call(entry, block, time, self.counter))
        self.counter = -1


TAPE: ContextVar[Tape | None] = ContextVar("tape", default=None)  # threads share a backend, but not this


@contextmanager
def taping() -> Iterator[Tape]:
    token = TAPE.set(tape := Tape())
    try:
        yield tape
    finally:
        TAPE.reset(token)
