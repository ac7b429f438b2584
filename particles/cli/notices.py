"""Warnings about the user's input, as the command line shows them."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from solvers.errors import InputWarning


@contextmanager
def plain_warnings(speaking: bool) -> Iterator[None]:
    """Print each once, with no source line. Every rank has the same ones, so only one is `speaking`."""
    shown: set[str] = set()
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **options: Any) -> None:
        if not issubclass(category, InputWarning):
            usual(message, category, *place, **options)
        elif speaking and str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr, flush=True)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield
