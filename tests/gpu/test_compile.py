"""The real compilers and the real CuPy, neither of which needs a device."""

import json
import os
import re
import shutil
import sys
from types import ModuleType, SimpleNamespace

import pytest

from particles import InputError
from particles.backend import gpu, select_backend
from particles.backend.gpu import LARGEST_STACK
from particles.doctor import checks
from particles.doctor.resources import Usage, read_amdgpu, read_ptxas
from particles.parallel.team import Team
from tests.gpu.stand_in import MODULES, arrays, cupy, device, kernels
from tests.support import ROOT, needs, needs_module, particles, python

needs_cupy = needs_module("cupy")
needs_hipcc = needs(shutil.which("hipcc"), "there is no hipcc")
HOST_ONLY = ("setup.cpp", "limits.cpp", "patches.cpp", "sprint.cpp")


def usage_table(arch):
    done = particles("doctor", "--compile-for", arch, timeout=2400, check=True)
    rows = re.findall(r"^(\w+) +(.+?)" + r" +(\d+)" * 5 + "$", done.stdout, re.MULTILINE)
    files = [path for path in ROOT.glob("particles/*/kernels/*") if path.name not in HOST_ONLY]
    written = {
        name for path in files for name in re.findall(r"^KERNEL\((\w+)", path.read_text(), re.MULTILINE)
    }
    assert {row[0] for row in rows} == written
    return {(name, case): Usage(*map(int, numbers)) for name, case, *numbers in rows}


@needs_cupy
def test_every_kernel_compiles_and_those_of_a_usual_step_are_lean():
    table = usage_table("sm_80")
    usual = [("interpolate", f"3D, order {order}") for order in (3, 7)] + [("stay", "3D, order 3 and 7")]
    usual += [
        (name, f"3D, Stokes drag, {scheme}") for name in ("forces", "multistep") for scheme in ("ab2", "etd2")
    ]
    assert {key: table[key] for key in usual if table[key].spills or table[key].registers > 128} == {}
    assert 0 < 2 * table[usual[1]].loads <= table[usual[1]].multiply_adds
    assert max(usage.stack for usage in table.values()) <= LARGEST_STACK


@needs_hipcc
def test_every_kernel_compiles_for_rocm():
    assert usage_table("gfx90a")["interpolate", "3D, order 7"].multiply_adds > 0


HEADERS = """
from cupy._core import core
from cupy.cuda import nvrtc
options = core.assemble_cupy_compiler_options(("-std=c++17",))
program = nvrtc.createProgram("#include <cupy/carray.cuh>\\n#include <cuda_fp16.h>", "k.cu", (), ())
nvrtc.compileProgram(program, (*options, "-arch=compute_80"))
print(*options)
"""


@needs_cupy
def test_the_extra_brings_the_headers_that_cupy_needs():
    """Its own kernels compile from the wheels, as on a node that has only a driver."""
    bare = {name: value for name, value in os.environ.items() if "CUDA" not in name} | {"PATH": ""}
    assert "site-packages/nvidia" in python("-c", HEADERS, env=bare, check=True).stdout


def test_spills_in_a_called_function_count_against_the_kernel():
    log = """Compiling entry function 'a' for 'sm_80'
        96 bytes stack frame, 8 bytes spill stores, 4 bytes spill loads
        Used 40 registers, used 0 barriers, 128 bytes cumulative stack size
        Function properties for helper
        0 bytes stack frame, 16 bytes spill stores, 4 bytes spill loads
        Compiling entry function 'b' for 'sm_80'
        0 bytes stack frame, 0 bytes spill stores, 0 bytes spill loads
        Used 9 registers"""
    assert read_ptxas(log) == {"a": Usage(40, 128, 24), "b": Usage(9, 0, 0)}
    assembly = (
        ".type helper,@function\n store ; 16-byte Folded Spill\n"
        ".type unused,@function\n store ; 4-byte Folded Spill\n"
        ".type a,@function\n s_add_u32 s4, s4, helper@rel32@lo+4\n"
        "amdhsa.kernels:\n  - .args:\n    .name: a\n    .private_segment_fixed_size: 128\n"
        "    .vgpr_count: 40\n    .vgpr_spill_count: 2\n"
    )
    assert read_amdgpu(assembly) == {"a": Usage(40, 128, 24)}


NAMESAKE = """
from cupy.cuda import nvrtc
from particles.backend.gpu import BLOCK, Program, device_text
program = Program("backend/kernels/arrays.cpp", {})
program.body = '''template <class T> INLINE bool any(T mask) { return mask; }
KERNEL(k, int* flag) { FOR_EACH(i) flag[i] = any(flag[i] > 1); }'''
for text in (program.text("gpu", BLOCK=BLOCK), device_text(program)):
    built = nvrtc.createProgram(text, "k.cu", (), ())
    try:
        nvrtc.compileProgram(built, ("-arch=compute_80",))
        print("theirs" if b"vote" in nvrtc.getPTX(built) else "ours")
    except nvrtc.NVRTCError:
        print("theirs")
"""


@needs_cupy
def test_a_built_in_cannot_take_the_place_of_our_function_of_the_same_name():
    assert python("-c", NAMESAKE, check=True).stdout.split() == ["theirs", "ours"]


MISSING = """
import json, operator, sys, types
import cupy, cupyx
real = types.SimpleNamespace(cupy=cupy, cupyx=cupyx)
for name in json.loads(sys.argv[1]):
    try:
        operator.attrgetter(name)(real)
    except AttributeError:
        print(name)
"""


def names_in(path, thing):
    yield path
    if isinstance(thing, ModuleType | SimpleNamespace | type):
        for name, member in vars(thing).items():
            if not name.startswith("_"):
                yield from names_in(f"{path}.{name}", member)


@needs_cupy
def test_every_name_in_the_stand_in_and_in_the_source_exists_in_cupy():
    names = {name for top, module in MODULES.items() for name in names_in(top, module)}
    names -= {"cupy.cuda.get_current_stream.synchronize"}  # a function in CuPy
    for path, kind in (("cupy.cuda.Stream", device.Stream), ("cupy.RawModule", kernels.RawModule)):
        names |= set(names_in(path, kind))
    names |= {f"cupy.ndarray.{name}" for name in vars(arrays.ndarray) if re.fullmatch("__[a-z]{2,7}__", name)}
    names -= {"cupy.ndarray.__dict__", "cupy.ndarray.__weakref__"}
    for path in (*ROOT.glob("particles/**/*.py"), *ROOT.glob("solvers/**/*.py")):
        text = path.read_text()
        names |= {f"cupy{name}" for name in re.findall(r"\b(?:_?xp|cupy)((?:\.\w+)+)", text)}
        names |= {f"cupy.cuda.{name}" for name in re.findall(r"\b(?:nvrtc|runtime)\.\w+", text)}
    assert {"cupy.argsort", "cupy.cuda.nvrtc.compileProgram", "cupy.ndarray.set"} <= names
    assert python("-c", MISSING, json.dumps([*names, "cupy.absent"]), check=True).stdout == "cupy.absent\n"


@pytest.mark.parametrize(
    ("arch", "message"),
    [
        ("a100", "such as sm_80"),
        ("gfx90a", "needs hipcc"),
    ],
)
def test_an_architecture_that_cannot_be_compiled_for_is_refused(arch, message):
    done = particles("doctor", "--compile-for", arch, env=os.environ | {"PATH": ""})
    assert done.returncode == 2 and message in done.stderr


@needs_cupy
def test_the_real_cupy_names_a_missing_driver_or_device():
    arguments = ("check", ROOT / "configs/settling.yaml", "--backend", "gpu")
    done = particles(*arguments, env=os.environ | {"CUDA_VISIBLE_DEVICES": "", "HIP_VISIBLE_DEVICES": ""})
    assert done.returncode == 2 and "no working GPU driver or device" in done.stderr


def test_a_device_that_cannot_be_used_fails_the_doctor_and_none_does_not(stand_in, monkeypatch):
    def no_headers(_):
        raise kernels.CompileException("cannot open source file cuda_fp16.h")

    monkeypatch.setattr(cupy, "argsort", no_headers)
    with pytest.raises(InputError, match="there is a GPU that cannot be used"):
        list(checks.examine(Team()))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setattr(gpu, "DRIVERS", ())
    assert "no working GPU" in list(checks.examine(Team()))[-1]
    monkeypatch.setattr(gpu, "DRIVERS", (os.devnull,))
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(InputError, match="there is a GPU that cannot be used"):
        list(checks.examine(Team()))


def test_free_memory_leaves_room_for_the_kernels_stacks(stand_in, monkeypatch):
    a100 = {"name": b"A100", "multiProcessorCount": 108, "maxThreadsPerMultiProcessor": 2048}
    monkeypatch.setattr(cupy.cuda.runtime, "getDeviceProperties", lambda _: a100)
    free = select_backend("gpu", None, Team())[0].free_bytes()
    assert stand_in.capacity - stand_in.used - free >= 0.9e9
