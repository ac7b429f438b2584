"""Builds kernel text into shared libraries for this CPU, once: later calls and other ranks use the cache."""

import contextlib
import fcntl
import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from solvers.errors import InputError

# No -ffast-math, and no contraction: NaN checks must hold, and a sum must not depend on inlining.
FLAGS = ("-std=c++17", "-O3", "-fPIC", "-shared", "-fvisibility=hidden", "-fno-exceptions", "-fno-rtti")
ARITHMETIC = ("-fno-math-errno", "-ffp-contract=off", "-fno-strict-aliasing")
QUIET = ("-Wno-psabi",)  # vectors wider than the CPU's never cross the boundary of a library
SMALLEST_PROGRAM = "int one() { if constexpr (true) return 1; }\n"  # tells a bad compiler from a bad kernel
REMEDY = "Install g++ or clang++, or the `compiler` extra: pip install 'sem-particles[compiler]'"


def find_compiler() -> tuple[str, ...]:
    """The command that compiles C++: $CXX, else the system's, else the one in the `compiler` extra."""
    if chosen := shlex.split(os.environ.get("CXX", "")):
        if path := shutil.which(chosen[0]):
            return (path, *chosen[1:])
        raise InputError(f"CXX names {chosen[0]!r}, which is not a program. {REMEDY}, and unset CXX")
    for name in ("g++", "clang++", "c++"):
        if path := shutil.which(name):
            return (path,)
    if importlib.util.find_spec("ziglang"):
        # `cc`, since `c++` would first build a standard library that the kernels do not use.
        return (sys.executable, "-m", "ziglang", "cc")
    raise InputError(f"no C++ compiler was found, and the kernels are compiled on first use. {REMEDY}")


def cache_folder() -> Path:
    if chosen := os.environ.get("PARTICLES_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sem-particles"


def build(name: str, text: str, *flags: str) -> Path:
    """The shared library of a translation unit. Any number of processes may ask at once."""
    compiler = find_compiler()
    native = "-march=native" if platform.machine() == "x86_64" else "-mcpu=native"
    target = shlex.split(os.environ.get("PARTICLES_CPU_FLAGS", native))
    command = [
        *compiler,
        *FLAGS,
        *ARITHMETIC,
        *QUIET,
        *target,
        *shlex.split(os.environ.get("PARTICLES_CXXFLAGS", "")),
        *flags,
    ]
    program = Path(compiler[0]).stat()
    identity = repr((text, command, program.st_size, program.st_mtime_ns, processor()))
    library = cache_folder() / f"{name}-{hashlib.sha256(identity.encode()).hexdigest()[:24]}.so"
    if _is_whole(library):
        return library
    try:
        library.parent.mkdir(parents=True, exist_ok=True)
        lock = library.with_suffix(".lock").open("w")
    except OSError as error:
        raise InputError(
            f"cannot write the kernel cache {library.parent} ({error.strerror}); "
            "set PARTICLES_CACHE to a folder that you can write"
        ) from None
    with lock:
        # The lock only saves repeated work. Where the file system has none, the rename keeps us safe.
        with contextlib.suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        if not _is_whole(library):
            _compile(command, text, library)
    return library


def _is_whole(library: Path) -> bool:
    """Loading a library that was cut short would crash, so each ends with the digest of its bytes."""
    try:
        content = library.read_bytes()
    except OSError:
        return False
    return content[-32:] == hashlib.sha256(content[:-32]).digest() or (
        sys.platform == "darwin" and bool(content)  # signed there, so nothing can be appended
    )


def _compile(command: list[str], text: str, library: Path) -> None:
    with tempfile.TemporaryDirectory(dir=library.parent) as scratch:
        source, built = Path(scratch, "kernels.cpp"), Path(scratch, "kernels.so")

        def complaints(program: str) -> str | None:
            source.write_text(program, encoding="utf-8")
            result = subprocess.run([*command, source, "-o", built, "-lm"], capture_output=True, text=True)
            return result.stderr[:3000] if result.returncode or not built.exists() else None

        if (errors := complaints(text)) is not None:
            if complaints(SMALLEST_PROGRAM) is None:
                raise InputError(f"{command[0]} works, but it found errors in a kernel:\n{errors}")
            raise InputError(
                f"{command[0]} could not compile the kernels, which need C++17. {REMEDY}\n{errors}"
            )
        if sys.platform != "darwin":
            content = built.read_bytes()
            built.write_bytes(content + hashlib.sha256(content).digest())
        built.replace(library)


@cache
def processor() -> str:
    """What `native` means here: a cache on a shared disk serves nodes of several kinds."""
    try:
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
    except OSError:
        return platform.platform() + platform.processor()
    return "\n".join(
        line for line in first if line.startswith(("model name", "flags", "Features", "CPU part"))
    )
