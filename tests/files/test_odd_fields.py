"""Field files as other tools and old runs leave them."""

import os

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from solvers.errors import InputError, InputWarning
from solvers.files import open_source
from solvers.files.digits import Digits
from solvers.files.nek_writer import write_field
from solvers.mesh import Mesh
from tests.files.builders import (
    ascii_file,
    flow_file,
    gll,
    legacy_file,
    load,
    nek_file,
    row_of_elements,
    velocity,
)
from tests.support import DATA, needs_data

NODES = row_of_elements(8, gll(6))


def append(path, tail):
    path.write_bytes(path.read_bytes() + tail)
    return path


def test_ids_from_zero_match_ids_from_one_across_parts(tmp_path):
    first = flow_file(tmp_path / "a0.f00000", NODES)
    for part, ids in enumerate([[7, 3, 4], [1, 0, 2, 6, 5]]):
        blocks = {"U": velocity(NODES[ids], 1)}
        nek_file(tmp_path / f"a{part}.f00001", blocks, time=1, ids=ids, total=8, part=(part, 2))
    source, _, fields = load(first, tmp_path / "a0.f00001")
    assert_array_equal(fields["velocity"][1], velocity(NODES, 1))
    assert_array_equal(source.read(1, "velocity", np.array([0, 7])), velocity(NODES[[0, 7]], 1))


@pytest.mark.parametrize("ids", [None, [3, 1, 2, 8, 7, 6, 5, 4]])
@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8"])
def test_a_field_can_stay_in_the_precision_of_its_file(tmp_path, ids, dtype):
    source = open_source([flow_file(tmp_path / "a", NODES, ids=ids, dtype=dtype)])
    for share in np.arange(8), np.arange(2, 5), np.array([1, 6]):
        values = source.read(0, "velocity", share, native=True)
        assert values.dtype == np.dtype(dtype[1:]) and values.flags.c_contiguous
        assert_array_equal(values, velocity(NODES[share]).astype(dtype))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({"letters": "XUP"}, {"letters": "XU"}),
        ({"letters": "XU"}, {"letters": "U"}),
        ({"letters": "XU"}, {"letters": "XU", "dtype": "<f4"}),
        ({"letters": "U"}, {"letters": "U", "dtype": "<f4"}),
    ],
)
def test_a_file_written_over_a_longer_one_is_read_with_a_warning(tmp_path, dim, old, new):
    nodes = row_of_elements(8, gll(5), dim)
    before = flow_file(tmp_path / "a", nodes, 3.0, **old).read_bytes()
    path = flow_file(tmp_path / "a", nodes, 1.0, **new)
    tail = before[path.stat().st_size :]
    with pytest.warns(InputWarning, match=f"{len(tail):,} bytes after its data") as caught:
        fields = load(append(path, tail), mesh=flow_file(tmp_path / "mesh", nodes))[2]
    assert len(caught) == 1
    assert_allclose(fields["velocity"][0], velocity(nodes, 1.0), rtol=1e-7)


@pytest.mark.parametrize("letters", ["XU", "U"])
@pytest.mark.parametrize(
    "claim", ["4 6 6 6 8 8", "8 5 5 5 8 8", "8 3 3 3 8 8", "8 2 2 2 8 8", "8 6 6 1 8 8", "8 6 6 6 7 7"]
)
def test_a_header_that_the_data_contradicts_is_refused(tmp_path, letters, claim):
    nodes = row_of_elements(8, gll(6), 3)
    path = flow_file(tmp_path / "a", nodes, letters=letters, header=f"#std {claim} 0.0 0 0 1 {letters}")
    with pytest.raises(InputError, match="does not describe its data"):
        load(path, mesh=flow_file(tmp_path / "mesh", nodes))


def test_coordinates_are_not_taken_for_the_velocity_when_the_header_loses_its_x(tmp_path):
    path = flow_file(tmp_path / "a", NODES, header="#std 8 6 6 1 8 8 0.0 0 0 1 U")
    with pytest.raises(InputError, match="does not describe its data"):
        load(path, mesh=flow_file(tmp_path / "mesh", NODES))


def test_part_of_a_trailer_is_a_short_file_but_other_bytes_are_a_tail(tmp_path):
    nodes = row_of_elements(2, gll(4), 3) + 1
    with pytest.raises(InputError, match="cut short"):
        load(append(flow_file(tmp_path / "a", nodes), np.array([1, 2, 1], "<f4").tobytes()))
    with pytest.warns(InputWarning, match="12 bytes after"):
        load(append(flow_file(tmp_path / "a", nodes), b"end of data\n"))


@pytest.mark.parametrize(("parts", "marks"), [(2, "?"), (10, "?"), (10, "??")])
def test_an_index_finds_parts_in_their_folders(tmp_path, parts, marks):
    nodes = row_of_elements(parts, gll(3))
    for number, part in np.ndindex(2, parts):
        name = str(part).zfill(len(str(parts)))
        path = tmp_path / f"A{name}/a{name}.f0000{number + 1}"
        flow_file(path, nodes, number, ids=[part + 1], total=parts, part=(part, parts))
    index = tmp_path / "a.nek5000"
    index.write_text(f" filetemplate: A{marks}/a%01d.f%05d\n firsttimestep: 1\n numtimesteps:   2\n")
    assert_array_equal(load(index)[2]["velocity"], [velocity(nodes, 0), velocity(nodes, 1)])


@pytest.mark.parametrize(("dim", "letters", "newline"), [(2, "X Y U", "\r\n"), (3, "X Y Z U", "\n")])
def test_ascii_output_is_read_to_its_digits(tmp_path, dim, letters, newline):
    nodes = row_of_elements(7, gll(4), dim)
    source, mesh, fields = load(ascii_file(tmp_path / "a.fld01", nodes, letters, newline))
    assert source.times == [2.5] and mesh.epsilon == 1e-6
    assert_allclose(mesh.nodes, nodes, rtol=5e-7)
    assert_allclose(fields["velocity"][0], velocity(nodes), rtol=5e-7)
    assert_array_equal(source.read(0, "velocity", np.array([1, 6])), fields["velocity"][0][[1, 6]])


@pytest.mark.parametrize(("word", "cause"), [(b"*" * 12, "damaged"), (b"NaN".rjust(12), "NaN.*element 8")])
def test_ascii_that_is_no_number_is_refused(tmp_path, word, cause):
    path = ascii_file(tmp_path / "a.fld01", NODES)
    path.write_bytes(path.read_bytes()[:-13] + word + b"\n")
    with pytest.raises(InputError, match=cause):
        load(path)


def test_a_legacy_count_may_fill_its_columns(tmp_path):
    nodes = row_of_elements(1000, gll(2))
    path = legacy_file(tmp_path / "a.fld01", nodes, "1000   2   2   1 1.0000000E+00    1 X Y U")
    assert_array_equal(load(path)[1].nodes, nodes)


@needs_data
def test_nek5000s_ascii_output_equals_its_binary_output():
    text, binary = (load(DATA / "io_test" / f"f{letter}2io_test.fld01")[2] for letter in "ab")
    assert text.keys() == binary.keys()
    for name, values in text.items():
        assert_allclose(values, binary[name], rtol=5.1e-7)


def test_formats_that_are_not_read_are_named(tmp_path):
    (tmp_path / "field0.bp").mkdir()
    (tmp_path / "renamed").write_bytes(b"ADIOS-BP v2.9.0 Index Table")
    with h5py.File(tmp_path / "field00000.h5", "w") as file:
        file.attrs.update(Time=1.0, Lx=6)
        file["Fields/u"] = np.zeros(216)
    for name, cause in [("field0.bp", "ADIOS2"), ("renamed", "ADIOS2"), ("field00000.h5", "Neko's HDF5")]:
        for kind in None, "nek":
            with pytest.raises(InputError, match=f"{name} is {cause}.*not supported"):
                open_source([tmp_path / name], kind=kind)


@pytest.mark.parametrize("style", [".6g", ".8g", ".12e", ".6f"])
def test_digits_bound_what_printing_did_to_each_point(style):
    exact = np.random.default_rng(0).normal(size=(500, 3)) * np.logspace(-4, 2, 500)[:, None]
    printed = np.vectorize(lambda value: float(format(value, style)))(exact)
    share = np.linalg.norm(printed - exact, axis=1) / Digits.of(printed).rounding(printed)
    assert 0.7 < share.max() <= 1.001


@pytest.mark.parametrize("numbers", [[0, 0.125, 1.5, -300], [1, np.pi], []])
def test_round_numbers_and_whole_doubles_are_exact(numbers):
    assert Digits.of(np.array(numbers)).epsilon == 0


def test_a_snapshot_without_coordinates_is_announced_by_its_own_bytes(tmp_path, monkeypatch):
    path, asked = tmp_path / "a0.f00002", []
    write_field(path, Mesh(NODES), 1.0, {"velocity": velocity(NODES)}, coordinates=False)
    monkeypatch.setattr(os, "posix_fadvise", lambda _, start, length, advice: asked.append((start, length)))
    open_source([path], mesh=flow_file(tmp_path / "mesh", NODES)).expect(0, "velocity", np.arange(5, 8))
    ((start, length),) = asked
    assert path.read_bytes()[start : start + length] == velocity(NODES[5:]).tobytes()
    assert start + length == path.stat().st_size < 2 * NODES.nbytes
