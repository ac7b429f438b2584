"""Compiles the GPU kernels for a device that need not be present, and reads what each would use of it."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from particles.backend.gpu import compile_options, device_text, import_cupy
from particles.backend.program import Program
from particles.findpts.geometry import shape_constants
from particles.findpts.interpolation import interpolation_constants
from solvers.errors import InputError

ORDERS = (3, 7, 9)
MESHES = {"2D": (2, 2), "3D": (3, 3), "2D curve": (2, 1), "3D curve": (3, 1), "3D surface": (3, 2)}


@dataclass(frozen=True)
class Usage:
    """Of one thread, in a kernel and all the functions that it calls."""

    registers: int
    stack: int  # bytes
    spills: int  # bytes that the code stores because it has run out of registers


def resource_table(arch: str) -> Iterator[str]:
    if not re.fullmatch(r"sm_\d{2,3}[af]?|gfx[0-9a-f]{3,4}", arch):
        raise InputError(f"--compile-for takes an architecture such as sm_80, sm_90 or gfx90a, not {arch!r}")
    measure = _with_nvrtc if arch.startswith("sm_") else _with_hipcc
    row = "{:18}{:34}{:>10}{:>8}{:>8}".format
    for number, (case, program) in enumerate(device_programs()):
        usage = measure(device_text(program), arch)
        if number == 0:
            yield row("kernel", "case", "registers", "stack", "spills")
        for name in program.kernels:
            yield row(name, case, usage[name].registers, usage[name].stack, usage[name].spills)
    yield f"Every kernel compiles for {arch}. Stack and spills are bytes a thread. Nothing was run."


def device_programs() -> Iterator[tuple[str, Program]]:
    """Each distinct build, and the case that it serves."""
    yield "any", Program("backend/kernels/arrays.cpp", {})
    for dim in (2, 3):
        yield f"{dim}D", Program("tracking/kernels/dynamics.cpp", {"DIM": dim, "RDIM": dim})
    for rdim, order, components in product((1, 2, 3), ORDERS, (1, 2, 3)):
        case = f"{rdim}D, {components} component{'s' * (components > 1)}, order {order}"
        constants = interpolation_constants(rdim, order, components)
        yield case, Program("findpts/kernels/interpolate.cpp", constants)
    for mesh, (dim, rdim) in MESHES.items():
        shapes = {order: shape_constants(dim, rdim, order) for order in ORDERS}
        for order, shape in shapes.items():
            served = [other for other in ORDERS if shapes[other] == shape]
            if order == served[-1]:
                case = f"{mesh}, order {' and '.join(map(str, served))}"
                yield case, Program("findpts/kernels/search.cpp", shape)
                if dim == rdim:
                    yield case, Program("tracking/kernels/transport.cpp", shape)


def _with_nvrtc(text: str, arch: str) -> dict[str, Usage]:
    cuda = import_cupy().cuda
    if cuda.runtime.is_hip:
        raise InputError(f"compiling for {arch} needs a CUDA build of CuPy, but this one is for ROCm")
    nvrtc = cuda.nvrtc
    try:
        version, known = nvrtc.getVersion(), [f"sm_{number}" for number in nvrtc.getSupportedArchs()]
    except (RuntimeError, OSError, ImportError) as error:
        raise InputError(f"NVRTC cannot be loaded ({error}); install the `cuda13` extra") from None
    if arch.rstrip("af") not in known:
        raise InputError(
            f"NVRTC {version[0]}.{version[1]} cannot compile for {arch}, only {', '.join(known)}"
        )
    added_by_cupy = ("-ftz=true", "--device-as-default-execution-space", f"-arch={arch}")
    reporting = ("--ptxas-options=-v", *["--no-cache"] * (version >= (12, 9)))  # a cached build is silent
    program = nvrtc.createProgram(text, "kernels.cu", (), ())
    try:
        nvrtc.compileProgram(program, (*compile_options(rocm=False), *added_by_cupy, *reporting))
        return read_ptxas(nvrtc.getProgramLog(program))
    except nvrtc.NVRTCError:
        raise InputError(
            f"NVRTC could not compile for {arch}:\n{nvrtc.getProgramLog(program)[:3000]}"
        ) from None
    finally:
        nvrtc.destroyProgram(program)


def read_ptxas(log: str) -> dict[str, Usage]:
    """ptxas follows each kernel with its own builds of the functions that it calls."""
    return {
        section.partition("'")[0]: Usage(
            registers=max(_numbers(r"Used (\d+) registers", section)),
            stack=max(_numbers(r"(\d+) bytes (?:stack frame|cumulative stack)", section)),
            spills=sum(_numbers(r"(\d+) bytes spill stores", section)),
        )
        for section in log.split("Compiling entry function '")[1:]
    }


def _with_hipcc(text: str, arch: str) -> dict[str, Usage]:
    if not (hipcc := shutil.which("hipcc")):
        raise InputError(f"compiling for {arch} needs hipcc, which is not on the PATH; install ROCm's")
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "kernels.hip").write_text(f"#include <hip/hip_runtime.h>\n{text}", encoding="utf-8")
        options = (*compile_options(rocm=True), "-O3", "-w", f"--offload-arch={arch}", "--cuda-device-only")
        result = subprocess.run(
            [hipcc, *options, "-S", "kernels.hip", "-o", "kernels.s"],
            cwd=scratch,
            env=os.environ | {"HIP_PLATFORM": "amd"},  # else it may hand the job to nvcc
            capture_output=True,
            text=True,
        )
        if result.returncode:
            raise InputError(f"hipcc could not compile for {arch}:\n{result.stderr[:3000]}")
        return read_amdgpu(Path(scratch, "kernels.s").read_text())


def read_amdgpu(assembly: str) -> dict[str, Usage]:
    """Of vector registers. The metadata count callees in the registers and the stack, but not in the spills."""
    code, _, metadata = assembly.partition("amdhsa.kernels:")
    _, *pieces = re.split(r"\.type\s+(\S+),@function", code)
    bodies = dict(zip(pieces[::2], pieces[1::2], strict=True))
    usage = {}
    for entry in re.split(r"^  - ", metadata, flags=re.MULTILINE):
        fields = dict(re.findall(r"^    \.(\w+): +(\S+)$", entry, re.MULTILINE))
        if "name" in fields:
            reached = [fields["name"]]
            for function in reached:
                reached += set(re.findall(r"(\w+)@\w*rel32", bodies[function])) & bodies.keys() - set(reached)
            spills = 4 * int(fields["vgpr_spill_count"])
            spills += sum(sum(_numbers(r"(\d+)-byte Folded Spill", bodies[name])) for name in reached[1:])
            usage[reached[0]] = Usage(
                int(fields["vgpr_count"]), int(fields["private_segment_fixed_size"]), spills
            )
    return usage


def _numbers(pattern: str, text: str) -> list[int]:
    return [int(digits) for digits in re.findall(pattern, text)]
