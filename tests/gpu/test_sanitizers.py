"""The GPU's text on the stand-in, under the compiler's sanitizers. ThreadSanitizer gives each item a thread."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support import ROOT, python

pytestmark = pytest.mark.slow

LIBRARIES = {"thread": "libtsan.so", "address,undefined": "libasan.so"}


def sanitized(sanitizer, *arguments):
    if not shutil.which("g++"):
        pytest.skip("the sanitizers are those of g++")
    library = subprocess.check_output(["g++", f"-print-file-name={LIBRARIES[sanitizer]}"], text=True).strip()
    if not Path(library).is_absolute():
        pytest.skip(f"g++ has no {library}")
    environment = os.environ | {
        "CXX": "g++",
        "STAND_IN_SANITIZER": sanitizer,
        "CUDA_VISIBLE_DEVICES": "0",
        "LD_PRELOAD": library,
        "OPENBLAS_NUM_THREADS": "1",
        "ASAN_OPTIONS": "detect_leaks=0",
        "UBSAN_OPTIONS": "halt_on_error=1",
        "TSAN_OPTIONS": "halt_on_error=1",
    }
    # The compiler that the program starts must not inherit the library.
    program = "import os, runpy; del os.environ['LD_PRELOAD']\n"
    program += "runpy.run_module('tests.gpu.sanitized', None, '__main__')"
    return python("-c", program, *arguments, env=environment, cwd=ROOT, timeout=1800)


@pytest.mark.parametrize("sanitizer", LIBRARIES)
def test_the_kernels_are_clean(sanitizer):
    done = sanitized(sanitizer)
    assert done.returncode == 0, done.stderr[-4000:]
    hot = {"interpolate", "forces", "multistep", "runge_kutta", "stay", "walk", "sort_keys", "spread"}
    assert hot <= set(done.stdout.split())


@pytest.mark.parametrize(
    ("sanitizer", "fault", "report"),
    [
        ("thread", "race", "data race"),
        ("address,undefined", "overrun", "use-after-poison"),
        ("address,undefined", "overflow", "signed integer overflow"),
    ],
)
def test_a_planted_fault_is_caught(sanitizer, fault, report):
    done = sanitized(sanitizer, fault)
    assert done.returncode != 0 and report in done.stderr
