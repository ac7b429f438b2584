import pytest

from particles.cli import main
from solvers.files.hdf5 import write_flow
from solvers.mesh import Mesh
from tests.files.builders import flow_file, gll, re2_file, row_of_elements
from tests.support import DATA, needs_data

NODES = row_of_elements(3, gll(4), bend=0)


def info(capsys, *files):
    with pytest.raises(SystemExit) as stop:
        main(["info", *map(str, files)])
    return stop.value.code, *capsys.readouterr()


def test_each_format_is_described(tmp_path, capsys):
    flow_file(tmp_path / "a0.f00001", NODES, 1.0)
    flow_file(tmp_path / "a0.f00002", NODES, 2.5, "UT")
    re2_file(tmp_path / "a.re2", 4, [(1, 1, "W"), (2, 1, "W")], fluid=3)
    (tmp_path / "a.nek5000").write_text("filetemplate: a%01d.f%05d\nfirsttimestep: 1\nnumtimesteps: 2\n")
    write_flow(tmp_path / "a.h5", Mesh(NODES), [(7.0, {"dye": NODES[:, 0]})])
    for name, facts in {
        "a0.f00001": ["3 quadrilaterals of order 3 in 2D", "x from 0 to 3, y from 0 to 1"],
        "a0.f00002": ["none; borrow", "2.5", "velocity (2 components), temperature"],
        "a.re2": ["3 fluid, 1 solid", "W (2 faces)"],
        "a.nek5000": ["2 snapshots from 1 to 2.5"],
        "a.h5": ["HDF5", "dye"],
    }.items():
        code, out, _ = info(capsys, tmp_path / name)
        assert code == 0 and all(fact in out for fact in facts)


def test_a_damaged_file_gives_exit_2_and_the_others_are_still_shown(tmp_path, capsys):
    (tmp_path / "empty").touch()
    code, out, error = info(capsys, tmp_path / "empty", flow_file(tmp_path / "good", NODES))
    assert code == 2 and "empty is empty" in error and "order 3" in out


@needs_data
def test_every_real_nek_file_is_described(capsys):
    files = [path for pattern in ("*.f0*", "*.fld*", "*.re2", "*.nek5000") for path in DATA.rglob(pattern)]
    code, out, _ = info(capsys, *files)
    assert code == 0 and out.count("  elements ") == len(files) > 40
    assert "equispaced" not in out
