"""Where a block's elements lie in a Nek field file, and how their bytes become numbers."""

import numpy as np

from solvers.errors import InputError
from solvers.files.nek_header import Header


def layout(part: Header, name: str) -> tuple[int, int, slice]:
    """Where a block's records start, their size, and which components of each belong to the block."""
    counts = list(part.blocks.values())
    before, count = sum(counts[: list(part.blocks).index(name)]), part.blocks[name]
    if part.legacy:
        return part.data_offset, part.element_bytes, slice(before, before + count)
    component_bytes = part.n**part.dim * part.dtype.itemsize
    return part.data_offset + part.count * before * component_bytes, count * component_bytes, slice(None)


def decoded(part: Header, name: str, records: np.ndarray) -> np.ndarray:
    """[element][byte] as the block's [element][component][t][s][r]."""
    components, nodes = layout(part, name)[2], [part.n] * part.dim
    if not part.line_bytes:
        return records.view(part.dtype).reshape(len(records), -1, *nodes)[:, components]
    # A line holds every variable at one node, in columns of one width.
    lines, columns = records.reshape(-1, part.line_bytes), sum(part.blocks.values())
    width = (part.line_bytes - 1 - (lines[0, -2] == ord("\r"))) // columns
    try:
        if (lines[:, -1] != ord("\n")).any():
            raise ValueError("its lines differ in length")
        words = np.ascontiguousarray(lines[:, : width * columns]).view(f"S{width}")
        values = words[:, components].astype(np.float64)
    except ValueError as error:
        raise InputError(
            f"{part.path} is damaged: it is not a table of {columns} columns ({error})"
        ) from None
    return np.moveaxis(values.reshape(len(records), *nodes, -1), -1, 1)
