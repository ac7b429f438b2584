import struct

import numpy as np
import pytest

from solvers.errors import InputError
from solvers.files import open_source
from solvers.files.re2 import Re2
from tests.files.builders import flow_file, gll, load, re2_file, row_of_elements, tag_names

NODES = row_of_elements(4, gll(4))
PERIODIC = [(1, 4, "P", 3, 2), (3, 2, "P", 1, 4)]
RECORDS = [*PERIODIC, (1, 1, "W", 0, 0, 0, 0, 7.7), (1, 2, "E", 2, 4), (2, 1, "MSH", 0, 0, 0, 0, 12)]
RECORDS += [(2, 3, "v"), (2, 2, ""), (3, 1, "EXO", 0, 0, 0, 0, 2), (3, 3, "SYM")]
RECORDS += [(1, 3, "CGN", 0, 0, 0, 0, 3)]


@pytest.mark.parametrize("version", [1, 2, 3, 4])
@pytest.mark.parametrize("order", "<>")
def test_codes_ids_and_partners_land_on_our_faces(tmp_path, version, order):
    tags = re2_file(tmp_path / "a.re2", 3, RECORDS, version=version, order=order)
    source, mesh, _ = load(flow_file(tmp_path / "a", NODES, ids=[3, 1, 2]), tags=tags)
    assert tag_names(mesh) == [["P", "", "W", "3"], ["", "", "12", "v"], ["", "P", "2", "SYM"]]
    assert mesh.tags.partner.tolist() == [[9, -1, -1, -1], [-1] * 4, [-1, 0, -1, -1]]
    share = source.mesh(np.array([2]))
    assert share.tags.names == mesh.tags.names and share.tags.partner.tolist() == [[-1, 0, -1, -1]]


@pytest.mark.parametrize("ids", [[4, 2, 3, 1], [2, 3, 1]])
def test_solid_elements_are_dropped(tmp_path, ids):
    tags = re2_file(tmp_path / "a.re2", 4, [(3, 2, "W"), (4, 2, "I")], fluid=3)
    source, mesh, _ = load(flow_file(tmp_path / "a", NODES, ids=ids), tags=tags)
    assert source.element_count == 3 and mesh.tags.names == ("", "W")
    np.testing.assert_array_equal(mesh.nodes, NODES[:3])


def test_tags_and_partners_follow_filtered_output(tmp_path):
    tags = re2_file(tmp_path / "a.re2", 3, RECORDS)
    ends = load(flow_file(tmp_path / "ends", NODES, ids=[3, 1]), tags=tags)[1]
    assert tag_names(ends) == [["P", "", "W", "3"], ["", "P", "2", "SYM"]]
    assert ends.tags.partner.tolist() == [[5, -1, -1, -1], [-1, 0, -1, -1]]
    assert (load(flow_file(tmp_path / "right", NODES, ids=[2, 3]), tags=tags)[1].tags.partner == -1).all()


def test_version_1_stores_partners_as_integers_from_a_million_elements(tmp_path):
    last, first = struct.unpack("<2f", struct.pack("<2i", 10**6, 1))
    tags = re2_file(tmp_path / "a.re2", 10**6, [(1, 4, "P", last, 2), (10**6, 2, "P", first, 4)], version=1)
    assert Re2(tags).tags(np.array([0])).partner[0, 0] == 999_999 * 4 + 1


@pytest.mark.parametrize(
    ("count", "dim", "records", "cause"),
    [
        (5, 2, [], "tags another mesh"),
        (3, 2, [], "tags another mesh"),
        (4, 3, [], "tags another mesh"),
        (4, 2, [(5, 1, "W")], "element 5, which does not exist"),
        (4, 2, [(1, 5, "W")], "face 5 of element 1"),
        (4, 2, [(1, 4, "P", 9, 2)], "paired with face 2 of element 9"),
        (4, 2, [(1, 4, "P", 1, 4)], "paired with itself"),
        (4, 2, [(1, 4, "P", 3, 2), (3, 2, "P", 2, 4)], "in return"),
        (4, 2, [(1, 1, "MSH", 0, 0, 0, 0, 1.5)], "whole number"),
    ],
)
def test_tags_that_do_not_fit_are_refused(tmp_path, count, dim, records, cause):
    tags = re2_file(tmp_path / "a.re2", count, records, dim=dim)
    with pytest.raises(InputError, match=rf"a\.re2.*{cause}"):
        open_source([flow_file(tmp_path / "a", NODES)], tags=tags)
