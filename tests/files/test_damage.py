"""Whatever happens to a file, reading it gives the right answer or an InputError that names it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers.errors import InputError
from solvers.files import open_source
from solvers.files.hdf5 import write_flow
from solvers.mesh import Mesh
from tests.files.builders import (
    ascii_file,
    flow_file,
    gll,
    legacy_file,
    load,
    nek_corners,
    nek_file,
    nmsh_file,
    re2_file,
    rea_file,
    row_of_elements,
    velocity,
)
from tests.support import TEST_ALL

NODES = row_of_elements(3, gll(4))
FORMATS = ["field", "part", "legacy", "index", "re2", "hdf5", "ascii", "rea", "nmsh"]
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150 if TEST_ALL else 15)


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    """By format: the file to damage, its bytes, how many of them give structure, and a call that reads it."""
    folder = tmp_path_factory.mktemp("damage")
    good = flow_file(folder / "good0.f00001", NODES)
    field = flow_file(folder / "field", NODES, 1.0, "U", ids=[2, 3, 1], dtype="<f4")
    first = flow_file(folder / "part0.f00001", NODES, ids=[2], total=3, part=(0, 2))
    part = flow_file(folder / "part1.f00001", NODES, ids=[3, 1], total=3, part=(1, 2))
    legacy = legacy_file(folder / "legacy", NODES, "   3   4   4   1 1.0000000E+00    1 X Y U")
    index = folder / "index"
    index.write_text("filetemplate: good%01d.f%05d\nfirsttimestep: 1\nnumtimesteps: 1")
    re2 = re2_file(folder / "re2", 3, [(1, 4, "P", 3, 2), (3, 2, "P", 1, 4), (2, 1, "MSH", 0, 0, 0, 0, 1)])
    hdf5 = folder / "hdf5"
    write_flow(hdf5, Mesh(NODES), [(0.0, {"velocity": velocity(NODES)})])
    text = ascii_file(folder / "ascii", NODES)
    rea = rea_file(
        folder / "rea", nek_corners(NODES), [(1, 4, "P", 3, 2), (3, 2, "P", 1, 4)], [(1, 1, "C", 2)]
    )
    nmsh = nmsh_file(folder / "nmsh", 3, [(1, 1, 3, 2, 5), (3, 2, 1, 1, 5), (2, 3, 0, 4, 7)])
    table = {
        field: (148, lambda: load(field, mesh=good)),
        part: (144, lambda: load(first, mesh=good)),
        legacy: (84, lambda: load(legacy)),
        index: (None, lambda: load(index)),
        re2: (None, lambda: load(good, tags=re2)),
        hdf5: (hdf5.read_bytes().index(NODES.tobytes()), lambda: load(hdf5)),
        text: (80, lambda: load(text)),
        rea: (None, lambda: load(good, tags=rea)),
        nmsh: (None, lambda: load(good, tags=nmsh)),
    }
    return {name: (path, path.read_bytes(), *table[path]) for name, path in zip(FORMATS, table, strict=True)}


@pytest.mark.parametrize("name", FORMATS)
@seeded
@given(data=st.data())
def test_a_file_cut_anywhere_is_refused(cases, name, data):
    path, whole, _, read = cases[name]
    spare = 72 if name == "re2" else 0  # a mesh is complete without its temperature section
    path.write_bytes(whole[: data.draw(st.integers(0, len(whole) - spare - 1))])
    with pytest.raises(InputError, match=path.name):
        read()


@pytest.mark.filterwarnings("ignore:.*bytes after its data")
@pytest.mark.parametrize("name", FORMATS)
@seeded
@given(data=st.data())
def test_damaged_structure_is_refused_or_harmless(cases, name, data):
    path, whole, length, read = cases[name]
    damaged, letters = bytearray(whole), st.sampled_from(b"0123456789 -.*%XUPTS") | st.integers(0, 255)
    for _ in range(data.draw(st.integers(1, 3))):
        damaged[data.draw(st.integers(0, (length or len(whole)) - 1))] = data.draw(letters)
    path.write_bytes(damaged)
    try:
        _, mesh, fields = read()
    except InputError as error:
        assert path.name in str(error)
    else:
        np.testing.assert_allclose(mesh.nodes, NODES, atol=1e-6)
        if "velocity" in fields:  # a changed letter can make a valid file of other variables
            np.testing.assert_allclose(fields["velocity"][0], velocity(NODES, name == "field"), atol=1e-6)
        assert mesh.tags.partner.max() < 12


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ids": [1, 2, 2]}, "id 2 is repeated"),
        ({"ids": [1, 0, 3]}, "element id 0"),
        ({"ids": [1, 2, 4]}, "different element ids"),
        ({"total": 4}, "3 of 4 elements"),
        ({"header": "#std 8 4 4 1 9999999999 9999999999 1.0 0 0 1 U"}, "cut short"),
        ({"header": "#std 8 3 3 1 3 3 1.0 0 0 1 U"}, "header accounts for"),
        ({"header": "#std 8 4 4 1 3 3 NaN 0 0 1 U"}, "the time is 'NaN'"),
        ({"header": "#std 8 4 4 1 3 3 1.0 0 0 1 PT"}, "no velocity"),
    ],
)
def test_a_late_file_of_a_series_is_checked_on_opening(tmp_path, options, cause):
    files = [
        flow_file(tmp_path / "first", NODES),
        nek_file(tmp_path / "late", {"U": NODES}, time=1, **options),
    ]
    with pytest.raises(InputError, match=f"late.*{cause}"):
        open_source(files)


@pytest.mark.parametrize(("letter", "name"), [("X", "coordinates"), ("U", "velocity")])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_nan_is_traced_to_its_file_and_element(tmp_path, letter, name, value):
    blocks = {"X": NODES.copy(), "U": NODES.copy()}
    blocks[letter][0, 1, 2, 2] = value
    with pytest.raises(InputError, match=f"blown holds NaN or infinity in the {name} of element 3"):
        load(nek_file(tmp_path / "blown", blocks, ids=[3, 1, 2]))


def test_a_file_cut_after_opening_is_refused(tmp_path):
    path = flow_file(tmp_path / "live", NODES)
    source = open_source([path])
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match="live was cut short"):
        source.read(0, "velocity", np.arange(3))


def test_the_wrong_sort_of_path_is_explained(tmp_path):
    field, tags = flow_file(tmp_path / "a", NODES), re2_file(tmp_path / "a.re2", 3, [])
    for files, options, cause in [
        ([], {}, "no solver files"),
        ([tmp_path], {}, "not a file"),
        ([tmp_path / "b"], {}, "does not exist"),
        ([tmp_path / "b*"], {}, "no file matches"),
        ([tags], {}, "not a field file"),
        ([field], {"tags": field}, r"not a \.re2"),
        ([field], {"kind": "hdf5"}, "a Nek field file, where an HDF5 file was expected"),
    ]:
        with pytest.raises(InputError, match=cause):
            open_source(files, **options)
