import contextlib
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers.errors import InputError
from solvers.files.point_list import point_blocks, read_points
from tests.support import DATA, needs_data

POINTS = [[0.5, -1.25], [0.001, 20.0]]
CLEAN = "x,y\n0.5,-1.25\n0.001,20\n"
SAME = {
    "no header": "0.5,-1.25\n1e-3,20",
    "padded": " X , Y \n 0.5 , -1.25 \n .001 , +20. \n",
    "semicolons": "x;y\n0,5;-1,25\n0,001;20\n",
    "semicolons, no header": "0,5;-1,25\n1,0E-03;20\n",
    "blanks and decimal commas": "0,5 -1,25\n0,001 20\n",
    "quoted decimal commas": '"x","y"\n"0,5","-1,25"\n"0,001","20"\n',
    "tabs": "the name\ty\tx\nfirst one\t-1.25\t0.5\n\t20\t0.001\n",
    "aligned": "  0.5\t\t-1.25\n0.001   20\n",
    "fortran": " 5.0D-01 -1.25d0\n 1.0D-3 2.0D+01\n",
    "title": "Seeds for run 3\n\n0.5 -1.25\n0.001 20\n",
    "title that mentions x and y": "Seeds in the x y plane\nsecond line\n# y x\n-1.25 0.5\n20 0.001\n",
    "spreadsheet": "sep=,\nMy seeds,,\n,,\nx,y,\n0.5,-1.25,\n,,\n0.001,20,\n",
    "comments": "# seeds\n0.5 -1.25  # near the wall\n% 7 7\n! 8 8\n0.001 20 ! far\n",
    "commented header": "# columns: y x\n-1.25,0.5\n20,0.001\n",
    "units": "y [m] x (m)\n-------\n-1.25 0.5\n20 0.001\n",
    "extra columns": ',label,Y,X,note\n0,"a, b",-1.25,0.5,"two\nlines"\n1,run #2,20,0.001\n',
    "labels, no header": "a,0.5,-1.25\nb,0.001,20\n",
    "paraview": '"speed","Points:0","Points:1","Points:2"\n9,0.5,-1.25,1\n9,0.001,20,1\n',
    "zero z": "0.5 -1.25 0\n0.001 20 0\n",
    "joined files": "x,y\n0.5,-1.25\nx,y\n0.001,20\n",
    "his": "2 ! points\n0.5 -1.25\n0.001 20\n",
    "his with history": "2\n0.5 -1.25\n0.001 20\n1.0 0.1 0.2 0.3\n1.0 0.1 0.2 0.3\n",
    "typeset minus": "0.5,\N{MINUS SIGN}1.25\n0.001,20\n",
}


@pytest.fixture(params=["whole", "in small blocks"])
def read(tmp_path, monkeypatch, request):
    if request.param != "whole":
        monkeypatch.setattr("solvers.text._BLOCK", 3)
        monkeypatch.setattr("solvers.files.point_table.BLOCK", 2)

    def read(content, dim=2):
        path = tmp_path / "points.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_points(path, dim).tolist()

    return read


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_every_way_of_writing_a_list_gives_the_same_points(read, text):
    assert read(text) == POINTS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends_make_no_difference(read, encoding, newline):
    assert read(("Sonde à l'entrée\n" + CLEAN).replace("\n", newline).encode(encoding)) == POINTS


@pytest.mark.parametrize(
    ("text", "dim", "message"),
    [
        ("x_start,y_start\n1,2\n", 2, ":1: 'x_start,y_start' does not name the columns x, y"),
        ("x,y,x\n1,2,3\n", 2, ":1: names x twice"),
        ("x,y\n1,2\n", 3, ":1: names no column z"),
        ("1 2\n", 3, ":1: has 2 columns, but the mesh is 3D"),
        ("1,0.5,0.5,0.5\n", 3, ":1: has 4 columns.*add a header"),
        ("1,0.5,0.5\n", 2, ":1: has 3 coordinates.*add a header"),
        ("1,0.5,0\n2,0.7,0\n", 2, ":1: has 3 coordinates.*add a header"),
        ("x,y,z\n1,2,3\n1,2,4\n", 2, ":3: has 3 coordinates"),
        ("x,y\n0,5,1,5\n", 2, ":2: has 4 columns, but line 1 has 2"),
        ("1 2 3\n\n4 5\n", 3, ":3: has 2 columns"),
        ("x,y\nn/a,n/a\n1,2\n", 2, ":2: 'n/a' is not a finite number"),
        ("n/a,1\n1,2\n", 2, ":1: .* neither a row of numbers nor a header"),
        ("near the wall 1 2\nwake 3 4\n", 2, ":2: has 3 columns"),
        ("1,2\n#N/A,#N/A\n", 2, ":2: '#N/A' is not"),
        ("1,2\n3,\n", 2, ":2: a coordinate is missing"),
        ("1,2\n3,nan\n", 2, ":2: 'nan' is not"),
        ("1,2\n3,1e999\n", 2, ":2: '1e999' is not"),
        ("1,2\n3,1_0\n", 2, ":2: '1_0' is not"),
        ("1.234;0,5\n", 2, ":1: .*decimals or thousands"),
        ("1.234;1\n2;2\n3;3\n0,5;4\n", 2, ":4: .*decimals or thousands"),
        ("0,5;1\n2;2\n3;3\n1.234;4\n", 2, ":1: .*decimals or thousands"),
        ("x,y,z\n1,2,3\n1,2,3\n1,2,4\n", 2, ":4: has 3 coordinates"),
        ("1,234\t7\n", 2, ":1: .*decimals or thousands"),
        ("id,x,y\n1,2,3\nTotal,2,3\n", 2, ":3: looks like a total"),
        ('x,y,note\n1,2,"open\n3,4,b\n', 2, ":2: has an unmatched quotation mark"),
        ("# first y then x\n1 2\n", 2, ":1: seems to reorder"),
        ("3\n1 2\n3 4\n", 2, ":1: counts 3 points, but 2 follow"),
        ("1\n1 2\n3 4\n", 2, ":1: counts 1 points, but more follow"),
        ("x,y\n", 2, "holds no points"),
        (b"PK\x03\x04", 2, "workbook"),
        (b"\x01\x00\x00\x00\x00", 2, "not a text file"),
        (b"\x93NUMPY\x01\x00", 2, "not a usable .npy"),
    ],
)
def test_doubtful_lists_are_refused_with_the_line(read, text, dim, message):
    with pytest.raises(InputError, match=message):
        read(text, dim)


def test_a_late_row_can_settle_what_a_comma_means(read):
    assert read("1,234 1\n\n\n\n2 2\n3 3\n0,5 4\n") == [[1.234, 1], [2, 2], [3, 3], [0.5, 4]]


@pytest.mark.parametrize("row", ["0.125,0.25\n", "a;0,125;0,25\n"], ids=["plain", "row by row"])
def test_memory_does_not_grow_with_the_list(tmp_path, monkeypatch, row):
    monkeypatch.setattr("solvers.text._BLOCK", 1000)
    monkeypatch.setattr("solvers.files.point_table.BLOCK", 100)
    path, count = tmp_path / "points.csv", 30_000
    path.write_text(row * count)
    tracemalloc.start()
    try:
        assert sum(map(len, point_blocks(path, 2))) == count
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 2
    finally:
        tracemalloc.stop()


def test_a_long_list_keeps_every_bit(tmp_path):
    points = np.random.default_rng(0).normal(size=(40_000, 3))
    np.savetxt(tmp_path / "points.txt", points[:, ::-1], header="z y x")
    np.save(tmp_path / "points.npy", points)
    for name in "points.txt", "points.npy":
        np.testing.assert_array_equal(read_points(tmp_path / name, 3), points)


def test_arrays_are_read_plain_or_by_field_and_never_unpickled(tmp_path):
    path = tmp_path / "points.npy"
    for array in np.asfortranarray(POINTS, ">f8"), np.rec.fromarrays(np.array(POINTS).T[::-1], names="Y,X"):
        np.save(path, array)
        assert read_points(path, 2).tolist() == POINTS
    for array, message in [
        (np.array([{}]), "not a usable"),
        (np.ones((2, 5)), r"shape \(2, 5\)"),
        (np.ones((4, 2), complex), "complex"),
        ([[1, 2], [3, np.nan]], "row 1"),
    ]:
        np.save(path, array)
        with pytest.raises(InputError, match=message):
            read_points(path, 2)


@settings(max_examples=500, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(list(SAME.values())), st.data())
def test_a_corrupted_list_is_refused_or_gives_finite_points(tmp_path_factory, text, data):
    at, cut = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 6))
    path = tmp_path_factory.getbasetemp() / "corrupted.csv"
    path.write_text(text[:at] + data.draw(st.text('01.,; \t\n"#xe-', max_size=4)) + text[at + cut :], "utf-8")
    with contextlib.suppress(InputError):
        points = read_points(path, 2)
        assert points.shape[1] == 2 and len(points) and np.isfinite(points).all()


@needs_data
@pytest.mark.parametrize(("case", "count", "dim"), [("hemi", 600, 3), ("wake", 300, 2)])
def test_nek_history_files_give_their_probes(case, count, dim):
    path = DATA / case / f"{case}.his"
    np.testing.assert_array_equal(read_points(path, dim), np.loadtxt(path, skiprows=1, max_rows=count))
    with pytest.raises(InputError, match="does not name the columns"):
        read_points(DATA / case / "paths.csv", dim)
