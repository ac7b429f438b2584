import tracemalloc

import numpy as np
import pymech
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from solvers.errors import InputError
from solvers.files import open_source, records
from solvers.files.nek_writer import write_field
from solvers.mesh import Mesh
from tests.files.builders import flow_file, gll, legacy_file, load, nek_file, row_of_elements, velocity

NODES = row_of_elements(6, gll(4))


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8", ">f8"])
@pytest.mark.parametrize("dim", [2, 3])
def test_any_share_is_read_in_order_of_id(tmp_path, dtype, dim):
    nodes, rng = row_of_elements(1500, gll(4), dim), np.random.default_rng(0)
    source = open_source([flow_file(tmp_path / "a", nodes, 2.0, ids=rng.permutation(1500) + 1, dtype=dtype)])
    for size in (0, 1, 40, 1500):
        share = np.sort(rng.choice(1500, size, replace=False))
        mesh, values = source.mesh(share), source.read(0, "velocity", share)
        assert_array_equal(mesh.nodes, nodes[share].astype(dtype))
        assert_array_equal(mesh.ids, share)
        assert_array_equal(values, velocity(nodes[share], 2).astype(dtype))
        assert mesh.epsilon == np.finfo(dtype).eps
        assert values.dtype == np.float64 and (not size or values.ctypes.data % 64 == 0)


def test_a_share_costs_its_own_bytes_in_few_reads_and_no_map_is_kept(tmp_path, monkeypatch):
    path = flow_file(tmp_path / "a", row_of_elements(400_000, gll(2)), dtype="<f4")
    sizes, preadv = [], records.os.preadv
    monkeypatch.setattr(records.os, "preadv", lambda *args: sizes.append(preadv(*args)) or sizes[-1])
    open_source([path])  # fills the caches of imports and matrices
    tracemalloc.start()
    source = open_source([path])
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    sizes.clear()
    source.read(0, "velocity", np.r_[1000:3000, 90_000:92_000])
    assert held < 100_000
    assert sum(sizes) == 400_000 * 4 + 4000 * 32 and len(sizes) < 25


def test_a_series_is_sorted_by_time_and_borrows_the_first_coordinates(tmp_path):
    folder = tmp_path / "run[1]*"
    flow_file(folder / "a0.f00001", NODES, 3.0, "XUPT")
    flow_file(folder / "a0.f00002", NODES, 1.0, "UP", ids=[6, 5, 4, 3, 2, 1])
    flow_file(folder / "a0.f00003", NODES, 2.5, "UP", ids=[2, 4, 6, 1, 3, 5])
    (folder / ".a0.f00004.tmp").write_text("half written")
    source, mesh, fields = load(folder / "*0.f*")
    assert source.times == [1.0, 2.5, 3.0]
    assert source.variables == {"velocity": 2, "pressure": 1}
    assert_array_equal(mesh.nodes, NODES)
    assert_array_equal(fields["velocity"], [velocity(NODES, time) for time in source.times])


def test_coordinates_come_from_the_mesh_file(tmp_path):
    bare = flow_file(tmp_path / "bare", NODES, letters="U")
    with pytest.raises(InputError, match=r"bare holds no coordinates.*flow\.mesh"):
        open_source([bare])
    finer = row_of_elements(6, gll(6))
    lender = flow_file(tmp_path / "lender", finer, 9.0, "X", ids=[3, 1, 2, 6, 5, 4])
    source, mesh, fields = load(bare, mesh=lender)
    assert_array_equal(mesh.nodes, finer)
    assert_array_equal(fields["velocity"], [velocity(NODES)])
    assert source.paths == [bare, lender]
    assert open_source([lender]).variables == {}
    assert open_source([lender, bare]).times == [0.0]
    with pytest.raises(InputError, match=r"other has 7 elements.*bare has 6"):
        open_source([bare], mesh=flow_file(tmp_path / "other", row_of_elements(7, gll(4))))


def test_after_a_restart_the_later_file_and_the_higher_order_win(tmp_path):
    finer = row_of_elements(6, gll(6))
    flow_file(tmp_path / "a0.f00001", NODES, 0.0)
    nek_file(tmp_path / "a0.f00002", {"U": NODES * 0}, time=1.0 + 1e-9)
    flow_file(tmp_path / "a0.f00003", finer, 1.0)
    flow_file(tmp_path / "a0.f00004", finer, 2.0, "U")
    source, _, fields = load(tmp_path / "a0.f*")
    assert source.times == [0, 1, 2]
    assert_allclose(fields["velocity"], [velocity(finer, time) for time in range(3)], atol=1e-13)


def test_different_fields_for_one_time_are_refused(tmp_path):
    flow_file(tmp_path / "a0.f00001", NODES, 1.0)
    nek_file(tmp_path / "rmsa0.f00001", {"U": NODES}, time=1.0)
    with pytest.raises(InputError, match="different fields for the same time"):
        open_source([tmp_path / "*.f*"])


@pytest.mark.parametrize(
    ("parts", "name", "template"),
    [
        (2, "case2{0}.f{1:05}", "case2%01d.f%05d"),
        (10, "case{0:02}.f{1:05}", "case%01d.f%05d"),
        (12, "A{0:02}/case{0:02}.f{1:05}", "A%01d/case%01d.f%05d"),
    ],
)
def test_parts_are_found_from_an_index_a_glob_or_any_one_of_them(tmp_path, parts, name, template):
    nodes, ids = row_of_elements(24, gll(4)), np.random.default_rng(1).permutation(24) + 1
    for number in (0, 1):
        for part, share in enumerate(np.array_split(ids, parts)):
            flow_file(
                tmp_path / name.format(part, number), nodes, number, ids=share, total=24, part=(part, parts)
            )
    index = tmp_path / "case.nek5000"
    index.write_text(f" filetemplate: {template}\r\n firsttimestep: 0\r\n numtimesteps: 2\r\n")
    for files in ([index], [tmp_path / "**/*.f*"], [tmp_path / name.format(1, number) for number in (0, 1)]):
        source, _, fields = load(*files)
        assert len(source.paths) == 2 * parts
        assert_array_equal(fields["velocity"], [velocity(nodes, 0), velocity(nodes, 1)])
    (tmp_path / name.format(1, 1)).unlink()
    with pytest.raises(InputError, match=f"{name.format(1, 1)} is missing"):
        open_source([index])
    (tmp_path / name.format(0, 1)).unlink()
    with pytest.raises(InputError, match="lists 2 outputs"):
        open_source([index])


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("#std 8  4  4  1          6          6   .2500000000000E+01         0      0      1 XU", 2.5),
        ("#std 8  4  4  1          6          6  0.2500000000000-100 *********      1      1 XUS", 2.5e-101),
        ("#std 8 4 4 1 6 6 -0.25D+01 7 0 1 XU 1.0E+00 F 0000\0\0", -2.5),
        ("#std 8  4  4  1         6         6 0.2500000000000E+01123456789     0     1XU", 2.5),
    ],
)
def test_headers_of_every_vintage_are_read(tmp_path, header, time):
    source, _, fields = load(flow_file(tmp_path / "a", NODES, header=header))
    assert source.times == [time]
    assert_array_equal(fields["velocity"], [velocity(NODES)])


@pytest.mark.parametrize(
    "header",
    [
        "   6   4   4   1 5.0101000E+0250101 X Y U                          4 NELT,NX,N",
        "         6   4   4   1   5.010100000E+02    50101 X Y U",
        "         6  4  4  1    5.010100000E+02     50101 XU",
    ],
)
def test_legacy_files_are_read(tmp_path, header):
    source, mesh, fields = load(legacy_file(tmp_path / "a.fld01", NODES, header))
    assert source.times == [501.01]
    assert_array_equal(mesh.nodes, NODES.astype("f4"))
    assert_array_equal(fields["velocity"], [velocity(NODES).astype("f4")])


def test_pressure_on_its_own_mesh_moves_to_gll_nodes(tmp_path):
    nodes, gauss = row_of_elements(3, gll(6), 3), np.polynomial.legendre.leggauss(4)[0]
    padded = np.zeros((3, 1, 216))
    padded[..., :64] = velocity(row_of_elements(3, gauss, 3))[:, :1].reshape(3, 1, 64)
    source, _, fields = load(nek_file(tmp_path / "a", {"X": nodes, "P": padded}, tail="  0.0E+00 T"))
    assert_allclose(fields["pressure"][0], velocity(row_of_elements(3, gll(4), 3))[:, :1], atol=1e-13)
    assert source.read(0, "pressure", np.arange(0)).shape == (0, 1, 4, 4, 4)


@pytest.mark.parametrize(
    ("n", "dim", "dtype", "tolerance"),
    [
        (4, 2, "<f8", 1e-13),
        (8, 3, "<f8", 1e-12),
        (24, 2, "<f8", 1e-11),
        (6, 3, "<f4", 1e-5),
        (16, 3, "<f4", 1e-3),
    ],
)
def test_equispaced_output_is_recognised_and_resampled(tmp_path, n, dim, dtype, tolerance):
    stored = row_of_elements(3, np.linspace(-1, 1, n), dim, bend=0.8)
    flow_file(tmp_path / "a0.f00001", stored, 0.0, dtype=dtype)
    flow_file(tmp_path / "a0.f00002", stored, 1.0, "U", dtype=dtype)
    _, mesh, fields = load(tmp_path / "a0.f*")
    nodes = row_of_elements(3, gll(mesh.order + 1), dim, bend=0.8)
    assert mesh.order == n - 1 or n > 12
    assert mesh.epsilon == np.finfo(dtype).eps
    assert_allclose(mesh.nodes, nodes, rtol=0, atol=tolerance)
    assert_allclose(fields["velocity"][1], velocity(nodes, 1), rtol=0, atol=2 * tolerance)


def test_equispaced_output_without_coordinates_is_known_by_its_name(tmp_path):
    bare = flow_file(tmp_path / "a_reg0.f00001", row_of_elements(6, np.linspace(-1, 1, 4)), letters="U")
    fields = load(bare, mesh=flow_file(tmp_path / "a0.f00001", NODES))[2]
    assert_allclose(fields["velocity"][0], velocity(NODES), atol=1e-13)


def test_graded_gll_elements_are_not_taken_for_equispaced(tmp_path):
    nodes = np.sinh(2 * row_of_elements(1, gll(8), bend=0))
    assert_array_equal(load(flow_file(tmp_path / "a", nodes))[1].nodes, nodes)


def test_filtered_output_is_numbered_densely_in_order_of_id(tmp_path):
    ids = [2_000_000_000, 7, 5_000_000, 8, 4_194_305, 4_194_304]
    _, mesh, _ = load(nek_file(tmp_path / "a", {"X": NODES}, ids=ids))
    assert_array_equal(mesh.nodes, NODES[np.argsort(ids)])
    bare = flow_file(tmp_path / "bare", NODES, letters="U", ids=[5, 2])
    assert_array_equal(load(bare, mesh=flow_file(tmp_path / "whole", NODES))[1].nodes, NODES[[1, 4]])


def test_a_moving_mesh_is_refused_but_rounding_is_not_motion(tmp_path):
    nodes = row_of_elements(500, gll(4))
    first = flow_file(tmp_path / "first", nodes)
    assert load(first, flow_file(tmp_path / "rounded", nodes.astype("f4").astype("f8"), 1.0))[0].times == [
        0,
        1,
    ]
    with pytest.raises(InputError, match=r"mesh moves.*shifted"):
        open_source([first, flow_file(tmp_path / "shifted", nodes + 1e-3, 1.0)])
    nodes[1, 1, 2, 2] += 1e-3
    with pytest.raises(InputError, match=r"mesh moves: element 2 .*dented"):
        load(first, flow_file(tmp_path / "dented", nodes, 1.0))


@pytest.mark.parametrize(("dim", "single"), [(2, False), (3, False), (3, True)])
def test_pymech_reads_what_we_write(tmp_path, dim, single):
    coarse, fine = (row_of_elements(3, gll(n), dim) for n in (4, 6))
    variables = {
        "scalar1": fine[:, 1],
        "velocity": velocity(coarse),
        "pressure": coarse[:, :1],
        "temperature": fine[:, 0],
    }
    write_field(tmp_path / "a0.f00001", Mesh(coarse), -1.25, variables, step=17, single=single)
    read = pymech.readnek(str(tmp_path / "a0.f00001"))
    assert (read.time, read.istep, read.wdsz) == (-1.25, 17, 4 if single else 8)
    expected = {
        "pos": fine,
        "vel": velocity(fine),
        "pres": fine[:, :1],
        "temp": fine[:, :1],
        "scal": fine[:, 1:2],
    }
    for name, values in expected.items():
        theirs = np.array([getattr(element, name)[: values.shape[1]] for element in read.elem])
        assert_allclose(theirs.reshape(values.shape), values, atol=1e-6 if single else 1e-13)
    assert list(load(tmp_path / "a0.f00001")[2]) == ["velocity", "pressure", "temperature", "scalar1"]


@pytest.mark.parametrize(
    "variables",
    [{"density": NODES[:, :1]}, {"scalar2": NODES[:, :1]}, {"pressure": NODES}, {"velocity": NODES[:2]}],
)
def test_the_writer_refuses_what_the_format_cannot_hold(tmp_path, variables):
    with pytest.raises(InputError, match=next(iter(variables))):
        write_field(tmp_path / "a", Mesh(NODES), 0.0, variables)
    assert not list(tmp_path.iterdir())
