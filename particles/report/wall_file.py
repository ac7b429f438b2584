"""A wall map as a VTK XML file. Unlike VTKHDF, that takes any group's name as an array's."""

import base64
from xml.etree import ElementTree

import numpy as np

from particles.output.boundary import VTK_LAGRANGE_CURVE, VTK_LAGRANGE_QUADRILATERAL, vtk_order, vtk_points
from particles.report.landings import WallMap
from particles.report.tables import printable

FORMAT_VERSION = 1


def wall_file(wall: WallMap, groups: list[str]) -> bytes:
    """Curved cells with `area`, `tag`, and `count` and `deposition` of all groups and of each."""
    faces, density = wall.walls, wall.density()
    order = min(faces.order, 2 + faces.order // wall.cuts)  # a part of a face needs fewer points
    points, within = wall.walls.cell_points(wall.cuts, order), vtk_order(order + 1, faces.dim)
    data = {"deposition": density.sum(axis=0), "count": wall.counts.sum(axis=0), "area": wall.cells.area}
    data["tag"] = np.repeat(faces.tag, len(points) // len(faces))
    for number, group in enumerate(groups):
        name = printable(group)
        name += f" ({number})" * (f"count {name}" in data)
        data |= {f"deposition {name}": density[number], f"count {name}": wall.counts[number]}

    root = ElementTree.Element(
        "VTKFile", type="UnstructuredGrid", version="1.0", byte_order="LittleEndian", header_type="UInt64"
    )
    grid = ElementTree.SubElement(root, "UnstructuredGrid")
    _add(grid, "FieldData", {"format_version": np.array([FORMAT_VERSION])})
    piece = ElementTree.SubElement(
        grid, "Piece", NumberOfPoints=str(len(points) * len(within)), NumberOfCells=str(len(points))
    )
    starts = len(within) * np.arange(len(points))
    kind = VTK_LAGRANGE_CURVE if faces.dim == 2 else VTK_LAGRANGE_QUADRILATERAL
    cells = {"connectivity": (starts[:, None] + within).ravel(), "offsets": starts + len(within)}
    _add(piece, "Points", {"Points": vtk_points(points)})
    _add(piece, "Cells", cells | {"types": np.full(len(points), kind, np.uint8)})
    _add(piece, "CellData", data).set("Scalars", "deposition")
    return ElementTree.tostring(root, "utf-8", xml_declaration=True)


def _add(parent: ElementTree.Element, section: str, arrays: dict[str, np.ndarray]) -> ElementTree.Element:
    element = ElementTree.SubElement(parent, section)
    for name, values in arrays.items():
        content = values.astype(values.dtype.newbyteorder("<")).tobytes()
        kind = {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind] + str(8 * values.itemsize)
        shape = {"NumberOfTuples": str(len(values)), "NumberOfComponents": str(values[0].size)}
        array = ElementTree.SubElement(element, "DataArray", shape, type=kind, Name=name, format="binary")
        array.text = base64.b64encode(len(content).to_bytes(8, "little") + content).decode()
    return element
