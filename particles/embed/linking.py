"""Builds the C library for this Python, and gives the flags that link a solver to it."""

import os
import platform
import sys
import sysconfig
from pathlib import Path

from particles.backend import compiler
from solvers.errors import InputError

SOURCES = Path(__file__).resolve().parent / "library"
PARTS = ("request.h", "ranks.c", "python.c", "particles.c", "fortran.c")
# These follow the kernels' flags, of which those for C++ would each draw a warning.
AS_C = ("-x", "c", "-std=gnu11", "-D_GNU_SOURCE", "-fvisibility=default", "-w")

# What the library has Python run first. `answer` and `message` are addresses; see python.c.
SETUP = """\
import ctypes, sys
try:
    if {root!a} not in sys.path:
        sys.path.insert(0, {root!a})
    from particles.embed.entry import ADDRESS
    ctypes.c_void_p.from_address(answer).value = ADDRESS
except Exception as error:
    text = f"{{sys.executable}} cannot load the tracker ({{error}}); link again with `particles link`"
    text = text.encode(errors="replace")[:1000] + bytes(1)
    ctypes.memmove(message, text, len(text))
"""


def python_library() -> Path:
    """The shared library of the running Python."""
    variable = sysconfig.get_config_var
    folders = [variable("LIBDIR"), Path(sys.base_prefix, "lib"), variable("PYTHONFRAMEWORKPREFIX")]
    stem = f"libpython{variable('LDVERSION')}"
    names = [variable("INSTSONAME"), f"{stem}.so.1.0", f"{stem}.so", f"{stem}.dylib"]
    for path in (Path(folder, name) for folder in folders if folder for name in names if name):
        if path.suffix != ".a" and path.is_file():
            return path
    raise InputError(
        f"{sys.executable} cannot be embedded in a solver: it has no shared library {stem}.so. Install that "
        f"(on Debian or Ubuntu, the package {stem}), or make the virtual environment from a Python that was "
        "built with --enable-shared"
    )


def library() -> Path:
    """Compiled on first use, and kept with the kernels."""
    strings = {
        "PYTHON_LIBRARY": str(python_library()),
        "PYTHON_PROGRAM": sys.executable,
        "PYTHON_SETUP": ascii(SETUP.format(root=str(SOURCES.parents[2]))),
    }
    lines = [f"#define {name} {_c_string(text)}" for name, text in strings.items()]
    lines += [(SOURCES / name).read_text(encoding="utf-8") for name in ("particles.h", *PARTS)]
    return compiler.build("libparticles", "\n".join(lines), *AS_C, _any_cpu()).absolute()


def compile_flags() -> list[str]:
    return [f"-I{SOURCES}"]


def link_flags() -> list[str]:
    """The library has no name but its path, so the solver finds it there with no search path."""
    return [str(library()), "-ldl"]


def _any_cpu() -> str:
    """A solver is often linked on one kind of node and run on another."""
    if {"zig", "ziglang"} & {Path(word).name for word in compiler.find_compiler()}:
        return "-mcpu=baseline"
    return "-march=x86-64" if platform.machine() == "x86_64" else "-mcpu=generic"


def _c_string(text: str) -> str:
    return '"' + "".join(f"\\{byte:03o}" for byte in os.fsencode(text)) + '"'
