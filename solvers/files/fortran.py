"""Numbers as Fortran prints them."""

import math
import re

_REAL = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[EeDd]([-+]?\d+)|([-+]\d{3}))?")


def real(word: str) -> float:
    """The exponent may be marked D, and one of three digits has no mark. Raises ValueError unless finite."""
    match = _REAL.fullmatch(word.strip())
    value = float(f"{match[1]}e{match[2] or match[3] or 0}") if match else math.nan
    if not math.isfinite(value):
        raise ValueError(f"{word.strip()!r} is not a number")
    return value
