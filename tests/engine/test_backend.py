import inspect
import os
import subprocess
import sys

import numpy as np
import pytest

from particles import InputError, open_run, run
from particles.backend import compiler, select_backend
from particles.backend.program import Program
from particles.parallel.team import Team
from particles.physics.core.assembly import Physics
from particles.physics.core.model import cpp
from tests.cases import assert_same, busy, write
from tests.support import ROOT, needs_module, particles

FIND = """
import sys
from particles import Locator
from tests.meshes import scatter, unit_box
mesh = unit_box(3, 5, 2)
x = scatter(mesh, 100)[2]
locator = Locator(mesh)
print(abs(locator.interpolate(mesh.nodes, locator.find(x)) - x).max() < 1e-13, {"mpi4py", "cupy"} & set(sys.modules))
"""
SORT = """
import numpy as np
from particles.backend import cpu_backend
print(cpu_backend(1).group(np.array([1, 0], np.int32), 2)[0])
"""


def start(script, **changes):
    environment = {name: value for name, value in os.environ.items() if name != "CXX"}
    environment |= {name: str(value) for name, value in changes.items()}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen([sys.executable, "-c", script], cwd=ROOT, env=environment, **pipes)


def output(script, **changes):
    return start(script, **changes).communicate(timeout=400)[0]


def test_a_serial_run_imports_neither_mpi4py_nor_cupy():
    assert output(FIND) == "True set()\n"


@needs_module("ziglang")
def test_the_compiler_extra_serves_a_machine_without_a_compiler(tmp_path):
    assert output(FIND, PATH=tmp_path, PARTICLES_CACHE=tmp_path) == "True set()\n"
    script = f"import particles; print(particles.run('configs/billiard.yaml', out={str(tmp_path / 'run')!r}).complete)"
    assert output(script, PATH=tmp_path, PARTICLES_CACHE=tmp_path) == "True\n"


def test_no_compiler_at_all_names_the_extra(tmp_path):
    hidden = "import sys; sys.modules['ziglang'] = None\n"
    assert "pip install 'sem-particles[compiler]'" in output(hidden + SORT, PATH=tmp_path)


@pytest.mark.slow
@pytest.mark.skipif(os.uname().machine != "x86_64", reason="the flags are for x86")
def test_a_cpu_with_narrower_vectors_and_no_fused_multiply_add_gets_the_same_answers(simulate, tmp_path):
    config = write(tmp_path / "case.yaml", busy(0.5, 100))
    environment = os.environ | {"PARTICLES_CPU_FLAGS": "-march=x86-64"}
    particles("run", config, "--out", tmp_path / "narrow", env=environment, check=True)
    native, narrow = simulate(config), open_run(tmp_path / "narrow")
    assert_same(native, narrow, 1e-11)
    if "fma" in compiler.processor():  # then the builds round differently, which shows that there are two
        assert (native.frame(-1).x != narrow.frame(-1).x).any()


def test_an_error_in_a_kernel_names_its_file_and_line(monkeypatch, tmp_path):
    header = "// a comment\n" + cpp("\nINLINE int wrong() { return absent; }")
    line = inspect.currentframe().f_lineno
    monkeypatch.setattr(Physics, "headers", {"physics.h": header})
    with pytest.raises(
        InputError, match=rf"(?s)found errors in a kernel.*test_backend.py:{line}:\d+: error"
    ) as error:
        run(ROOT / "configs/settling.yaml", out=tmp_path / "run")
    assert "Install" not in str(error.value)
    marked = Program("tracking/kernels/rows.cpp", {}).body
    assert '#line 3 "particles/tracking/kernels/rows.cpp"\n\n// Lists' in marked


def test_many_processes_share_a_cold_cache_and_a_damaged_entry_is_built_again(tmp_path):
    crowd = [start(SORT, PARTICLES_CACHE=tmp_path) for _ in range(4)]
    assert [process.communicate(timeout=200)[0] for process in crowd] == ["[1 0]\n"] * 4
    (library,) = tmp_path.glob("*.so")
    built = library.stat().st_mtime_ns
    assert output(SORT, PARTICLES_CACHE=tmp_path) == "[1 0]\n" and library.stat().st_mtime_ns == built
    library.write_bytes(library.read_bytes()[:3000])
    assert output(SORT, PARTICLES_CACHE=tmp_path) == "[1 0]\n"


def test_grouping_sorts_keys_with_the_negative_ones_last(backend):
    device, _ = select_backend(backend, None, Team())
    keys = np.random.default_rng(0).integers(-1, 50, 20000).astype(np.int32)
    order, start = map(device.download, device.group(device.upload(keys), 50))
    np.testing.assert_array_equal(keys[order] % 51, np.sort(keys % 51))
    np.testing.assert_array_equal(np.diff(start), np.bincount(keys % 51))


def test_an_argument_of_the_wrong_type_never_reaches_a_kernel(backend):
    device, _ = select_backend(backend, None, Team())
    rows = device.upload(np.zeros((4, 3)))
    with pytest.raises(TypeError, match="index takes int"):
        device.take(rows, device.upload(np.arange(2)))
    with pytest.raises(TypeError, match="contiguous"):
        device.take(rows[:, :2], device.upload(np.arange(2, dtype=np.int32)))
