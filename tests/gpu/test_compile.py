"""The real compilers and the real CuPy, neither of which needs a device."""

import importlib.util
import json
import os
import re
import shutil
from types import ModuleType, SimpleNamespace

import pytest

from particles.doctor.resources import Usage, read_amdgpu, read_ptxas
from tests.gpu.stand_in import MODULES, arrays, device, kernels
from tests.support import ROOT, particles, python, slow

needs_cupy = pytest.mark.skipif(not importlib.util.find_spec("cupy"), reason="install the `cuda13` extra")
needs_hipcc = pytest.mark.skipif(not shutil.which("hipcc"), reason="there is no hipcc")


VOLUMES_ONLY = """
from particles.cli import main
from particles.doctor import resources
resources.MESHES = {name: shape for name, shape in resources.MESHES.items() if shape[0] == shape[1]}
main()
"""


@pytest.mark.parametrize(
    ("arch", "program"),
    [
        pytest.param("sm_80", ("-c", VOLUMES_ONLY), marks=needs_cupy),
        slow("sm_90", ("-m", "particles"), marks=[needs_cupy]),
        slow("gfx90a", ("-m", "particles"), marks=[needs_hipcc]),
    ],
)
def test_every_kernel_compiles_and_the_hot_ones_do_not_spill(arch, program):
    done = python(*program, "doctor", "--compile-for", arch, timeout=1200, check=True)
    rows = re.findall(r"^(\w+) +(.+?) +(\d+) +(\d+) +(\d+)$", done.stdout, re.MULTILINE)
    files = [p for p in ROOT.glob("particles/*/kernels/*.cpp") if p.name not in ("setup.cpp", "limits.cpp")]
    written = {name for path in files for name in re.findall(r"KERNEL\((\w+)", path.read_text())}
    assert {row[0] for row in rows} == written
    hot = [row for row in rows if row[0] in ("interpolate", "stay") and "order 9" not in row[1]]
    assert len(hot) == 3 * 2 * 3 + 2
    assert [row for row in hot if int(row[4]) or int(row[3]) > 3000] == []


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
    assert {"cupy.matmul", "cupy.cuda.nvrtc.compileProgram", "cupy.ndarray.set"} <= names
    assert python("-c", MISSING, json.dumps([*names, "cupy.absent"]), check=True).stdout == "cupy.absent\n"


@pytest.mark.parametrize(
    ("arch", "message"),
    [
        ("a100", "such as sm_80"),
        ("gfx90a", "needs hipcc"),
        pytest.param("sm_11", "only sm_", marks=needs_cupy),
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
