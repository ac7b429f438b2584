"""Compiles the GPU kernels for a device that need not be present, and reads what each would use of it."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from pathlib import Path

from particles.backend.gpu import compile_options, device_text, import_cupy
from particles.doctor.programs import device_programs
from solvers.errors import InputError


@dataclass(frozen=True)
class Usage:
    """Of one thread, in a kernel and all the functions that it calls."""

    registers: int
    stack: int  # bytes
    spills: int  # bytes that the code stores because it has run out of registers
    loads: int = 0  # instructions in the kernel's own code that read an array,
    multiply_adds: int = 0  # and its fused multiply-adds


def resource_table(arch: str) -> Iterator[str]:
    if not re.fullmatch(r"sm_\d{2,3}[af]?|gfx[0-9a-f]{3,4}", arch):
        raise InputError(f"--compile-for takes an architecture such as sm_80, sm_90 or gfx90a, not {arch!r}")
    measure = _with_nvrtc if arch.startswith("sm_") else _with_hipcc
    row = "{:18}{:38}{:>10}{:>8}{:>8}{:>8}{:>15}".format
    for number, (case, program) in enumerate(device_programs()):
        usage = measure(device_text(program), arch)
        if number == 0:
            yield row("kernel", "case", "registers", "stack", "spills", "loads", "multiply-adds")
        yield from (row(name, case, *astuple(usage[name])) for name in program.kernels if name in usage)
    yield f"Every kernel compiles for {arch}. Stack and spills are bytes a thread. Nothing was run."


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
        return with_ptx_counts(read_ptxas(nvrtc.getProgramLog(program)), nvrtc.getPTX(program).decode())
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


def with_ptx_counts(usage: dict[str, Usage], ptx: str) -> dict[str, Usage]:
    """A load may fetch several numbers. Those of parameters, constants and the stack are not counted."""
    bodies = dict(re.findall(r"\.entry (\w+)\((.*?)^\}", ptx, re.MULTILINE | re.DOTALL))
    return {
        name: replace(
            used,
            loads=len(re.findall(r"\bld\.(?!param|const|local|shared)", bodies[name])),
            multiply_adds=bodies[name].count("fma.rn"),
        )
        for name, used in usage.items()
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
            own = bodies[reached[0]]
            usage[reached[0]] = Usage(
                int(fields["vgpr_count"]),
                int(fields["private_segment_fixed_size"]),
                spills,
                len(re.findall(r"\b(?:global|flat)_load", own)),
                len(re.findall(r"\bv_(?:pk_)?fmac?_f", own)),
            )
    return usage


def _numbers(pattern: str, text: str) -> list[int]:
    return [int(digits) for digits in re.findall(pattern, text)]
