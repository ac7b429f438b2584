import ctypes
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from particles import InputError, open_run
from particles.cli import init
from particles.embed import linking
from particles.embed.calls import Calls
from tests.cases import point, write
from tests.gpu.stand_in import arrays, cupy
from tests.live.dust import MASS, dust, integral, laden
from tests.meshes import unit_box
from tests.support import MPIRUN, ROOT, needs, particles

HERE = Path(__file__).parent
MPICC = shutil.which("mpicc", path=Path(sys.executable).parent) or shutil.which("mpicc")
needs_mpicc = needs(MPICC and MPIRUN, "there is no mpicc; install the `mpi` extra")
needs_fortran = needs(shutil.which("gfortran"), "there is no gfortran")


def shell(*command, cwd, **variables):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PARTICLES_THREADS": "1"} | variables
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def flags():
    return shlex.split(particles("link", check=True).stdout)


@pytest.fixture(scope="module")
def manners(tmp_path_factory, flags):
    folder = tmp_path_factory.mktemp("manners")
    shell(MPICC, "-Wall", "-Wextra", "-Werror", HERE / "manners.c", *flags, "-lm", "-o", "solver", cwd=folder)
    return folder / "solver"


def reports(solver, folder, first_step, **variables):
    """What each call returned, which must be the same on both ranks, and what was printed as errors."""
    errors = shell(MPIRUN, "-n", "2", solver, str(first_step), cwd=folder, **variables).stderr
    texts = [(folder / f"rank{rank}.txt").read_text() for rank in range(2)]
    for rank in range(2):
        (folder / f"rank{rank}.txt").unlink()
    assert texts[0] == texts[1]
    return dict(line.strip().split(" ", 1) for line in texts[0].splitlines()), errors


@needs_mpicc
@pytest.mark.parametrize("name", ["solver-c", "solver-fortran"])
def test_a_tiny_solver_meets_the_dusty_shear_wave_on_two_ranks(tmp_path, name):
    if name == "solver-fortran" and not shutil.which("gfortran"):
        pytest.skip("there is no gfortran")
    particles("init", name, cwd=tmp_path, check=True)
    printed = shell("make", "run", cwd=tmp_path).stdout
    amplitudes = dict(re.findall(r"t = (\S+): the wave's amplitude is (\S+)", printed))
    result = open_run(tmp_path / "runs/solver")
    assert result.complete and "on each of 2 ranks" in printed
    for time, frame, exact in (("0.5", 2, (0.66059143, 0.64153710)), ("2.0", 8, (0.62098253, 0.62514056))):
        x, v = result.frame(frame).x, result.frame(frame).v
        ours = float(amplitudes[time]), 2 * np.mean(v[:, 0] * np.cos(x[:, 1]))
        assert ours == pytest.approx(exact, abs=1e-3)


@needs_mpicc
def test_a_solver_keeps_its_traps_and_signals_survives_errors_and_restarts(tmp_path, manners):
    output = {"every": 0.5, "fields": ["scalars"]}
    config = {"particles": [point(0.8, 0.5)], "time": {"dt": 0.1, "scheme": "ab2"}, "output": output}
    write(tmp_path / "case.yaml", config)
    for first_step in (0, 3):
        said, errors = reports(manners, tmp_path, first_step)
        assert said.pop("early") == "2 particles_step must come after particles_start"
        if first_step == 0:
            assert said.pop("null") == "2 a component of the velocity is a null pointer"
        assert said == dict.fromkeys(("mesh", "start", "finish", "changed"), "0")
        assert len(errors.splitlines()) == (1 if first_step else 2)
        result = open_run(tmp_path / "run")
        assert result.times.tolist() == [0, 0.5, 1]
        for number, time in (
            (1, 0.5),
            (2, 1),
        ):  # the scheme is exact here, if each velocity has its right time
            frame = result.frame(number)
            ours = frame.x[0, 0], frame.v[0, 0], frame.scalars["heat"][0]
            assert ours == pytest.approx((0.8 + time**2 / 2, time, time), abs=1e-7)
    assert re.match(r"2 .*0\.8\b.*0\.35.* 1\b", reports(manners, tmp_path, 5)[0]["start"])


@needs_mpicc
def test_an_mpi4py_for_another_mpi_is_refused_by_name(tmp_path, manners):
    import mpi4py

    if not list(Path(mpi4py.__file__).parent.glob("MPI.openmpi.*")):
        pytest.skip("this mpi4py was built for one MPI")
    said, errors = reports(manners, tmp_path, 0, MPI4PY_MPIABI="openmpi")
    assert re.match(r"2 mpi4py uses Open MPI, but the solver runs on MPICH \d", said["mesh"])
    assert len(errors.splitlines()) == 1


@needs_fortran
def test_fixed_form_fortran_calls_it_with_no_module_and_no_mpi(tmp_path, flags):
    write(tmp_path / "case.yaml", {"particles": [point(0.8, 0.5, name="rosée")], "time": {"dt": 0.5}})
    shell("gfortran", "-ffpe-trap=invalid,zero", HERE / "fixed_form.f", *flags, "-o", "solver", cwd=tmp_path)
    printed = shell("./solver", cwd=tmp_path, LC_ALL="C").stdout
    assert re.search(r" 2 .*absent\.yaml", printed) and "rosée" in printed
    assert open_run(tmp_path / "run").frame(-1).x[0] == pytest.approx([0.3, 0.5])


@pytest.mark.slow
def test_fields_on_a_device_never_pass_through_the_host(tmp_path, stand_in, monkeypatch):
    """The stand-in's memory is the host's, so an address can be turned back into one of its arrays."""

    class Borrowed(arrays.ndarray):
        def __init__(self, shape, dtype, pointer):
            super().__init__(np.frombuffer(pointer, dtype).reshape(shape))

    def unowned(address, size, owner):
        stand_in.block_at(address)
        return SimpleNamespace(device_id=0, bytes=(ctypes.c_char * size).from_address(address))

    cuda = SimpleNamespace(UnownedMemory=unowned, MemoryPointer=lambda memory, offset: memory.bytes)
    cuda.runtime = SimpleNamespace(getDevice=lambda: 0, deviceSynchronize=stand_in.synchronize)
    monkeypatch.setattr(
        "particles.embed.arrays.import_cupy", lambda: SimpleNamespace(cuda=cuda, ndarray=Borrowed)
    )

    mesh, calls = unit_box(2, 5, across=8), Calls(None)
    x, y, u, v, fx, fy = (cupy.asarray(a) for a in (*mesh.nodes.swapaxes(0, 1), *np.ones((4, 64, 6, 6))))
    group = dust(point(0.5, 0.5)["seed"], velocity=[0, 1])
    config = laden(group, boundaries={"default": "reflect"}, output={"every": 0.01})
    config = write(tmp_path / "case.yaml", config)

    def call(name, *fields, **members):
        calls.answer(name, SimpleNamespace(fields=[field.data.ptr for field in fields], **members))

    call("mesh", x, y, comm=0, dim=2, points=6, elements=64, storage=8 + 16, integers=None)
    call("start", u, v, config=bytes(config), out=bytes(tmp_path / "run"), mode=0, time=0.0)
    for time in (0.01, 0.015):
        stand_in.traffic.clear()
        call("step", u, v, time=time)
        call("feedback", fx, fy)
    assert stand_in.traffic["up"] + stand_in.traffic["down"] < u.nbytes / 10
    force = integral(mesh, np.stack([fx.get(), fy.get()], axis=1))
    call("finish")
    before, after = (open_run(tmp_path / "run").frame(k).v[0] for k in (1, 2))
    assert after[0] > before[0] and force == pytest.approx(MASS * (before - after) / 0.005, abs=1e-14)


def test_a_python_with_no_shared_library_says_that_it_cannot_be_embedded(monkeypatch, tmp_path):
    static = {"LIBDIR": str(tmp_path), "INSTSONAME": "libpython3.99.a", "LDVERSION": "3.99"}
    (tmp_path / "libpython3.99.a").touch()
    monkeypatch.setattr(sysconfig, "get_config_var", static.get)
    with pytest.raises(InputError, match=r"cannot be embedded.*--enable-shared"):
        linking.link_flags()


def test_init_writes_all_of_a_solvers_files_or_none(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    init.command("nek5000")
    assert max(map(len, Path("particles_nek.f").read_text().splitlines())) <= 72  # fixed form
    with pytest.raises(InputError, match=r"particles\.yaml is already here"):
        init.command("nekrs")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["particles.yaml", "particles_nek.f"]
