"""Text that people type: decoding it, reading its numbers, and answering its misspellings."""

import codecs
import difflib
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from solvers.errors import InputError

NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?")

_MARKS = (  # UTF-32 comes first, because its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UNREADABLE = "\N{REPLACEMENT CHARACTER}"
_BLOCK = 1 << 20  # characters


@contextmanager
def opened(path: Path) -> Iterator[io.BufferedReader]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def read_text(path: Path, limit: int) -> str:
    """The text of a user's file, which may be no longer than `limit` bytes."""
    with opened(path) as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit:,} bytes; is it the right file?")
    return "".join(decoded(io.BufferedReader(io.BytesIO(data)), path))


def decoded(file: io.BufferedReader, name: Path) -> Iterator[str]:
    """UTF-8, UTF-16 or UTF-32 with any line ends, as blocks of whole lines with plain newlines.

    A legacy code page cannot be told from its bytes, so they become UNREADABLE. That does no harm in a
    title or a comment, and the caller refuses it anywhere else.
    """
    start = file.peek(4)[:4]
    encoding = next((encoding for mark, encoding in _MARKS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and start.count(0) == 2:  # UTF-16 without a mark
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
    with io.TextIOWrapper(file, encoding, errors="replace") as text:
        while block := text.read(_BLOCK) + text.readline():
            if "\0" in block:
                raise InputError(f"{name}: is not a text file; save it as plain text in UTF-8")
            yield block.rstrip("\x1a").replace("\ufeff", "")  # DOS marks the end of a file so


def to_number(text: str) -> float | None:
    """The value of `1`, `.5`, `1e-3` or Fortran's `1.0D-3`; None for any other text."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    return float(text.lower().replace("d", "e")) if NUMBER.fullmatch(text) else None


def nearest(word: str, valid: Iterable[str]) -> str | None:
    """The valid name that `word` is most likely a misspelling of."""
    lowered = {name.lower(): name for name in valid}
    close = difflib.get_close_matches(word.lower()[:80], lowered, n=1)
    return lowered[close[0]] if close else None


def suggestion(word: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, or else all of them."""
    valid = list(valid)
    close = nearest(word, valid)
    return f"did you mean {close}?" if close else f"choose from {', '.join(valid)}"


def quoted(value: object) -> str:
    """A user's value, short and free of control characters, for a message."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:76]}...{text[-1]}"
