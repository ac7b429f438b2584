"""Small things that many tests need."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT.parent / "shared" / "data"

needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="real solver output is absent from ../shared/data")


def particles(*arguments, timeout=240, **options):
    """Run the command line in a process of its own."""
    command = [sys.executable, "-m", "particles", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
