"""The boundary of a mesh, as a surface mesh."""

from collections.abc import Iterable, Sequence

import numpy as np

from particles.findpts.engine import Engine
from particles.findpts.topology import Topology
from solvers.arrays import Ints
from solvers.errors import InputError
from solvers.mesh import Mesh


def extract_boundary(engine: Engine, tags: Iterable[str | int] | str | int | None) -> Mesh:
    """Without `tags`, every face that touches no other element; with them, the faces so tagged. Collective."""
    mesh = engine.mesh
    faces: Ints
    if tags is not None:
        wanted = [str(tag) for tag in ([tags] if isinstance(tags, str | int) else tags)]
        faces = np.flatnonzero(np.isin(mesh.tags.index, [tag_number(mesh.tags.names, t) for t in wanted]))
    elif mesh.rdim == mesh.dim:
        topology = Topology(engine, np.zeros(mesh.tags.index.shape, bool))
        topology.join_nonconforming()
        faces = topology.boundary()
    else:
        raise InputError("the boundary of a surface mesh can be taken only by its tags")
    if mesh.rdim == 1:
        raise InputError("the boundary of a mesh of lines is points, which are no mesh")
    surface = Mesh(mesh.face_values(mesh.nodes, *np.divmod(faces, 2 * mesh.rdim)))
    surface.epsilon = mesh.epsilon
    return surface


def tag_number(names: Sequence[str], tag: str) -> int:
    if not tag or tag not in names:
        raise InputError(f"no face has the tag {tag!r}; {tags_present(names)}")
    return names.index(tag)


def tags_present(names: Sequence[str]) -> str:
    if not any(names):
        return "the mesh has no tags (for Nek output, give its .re2 file as boundaries.tags)"
    return "the tags present are " + ", ".join(name for name in names if name)
