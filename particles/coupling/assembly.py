"""Sums over the copies that elements have of one node, across ranks and periodic faces."""

import numpy as np

from particles.findpts.engine import Engine
from particles.findpts.topology import Topology
from solvers.arrays import Array, Floats, Ints
from solvers.mesh import Mesh
from solvers.mesh.basis import apply_along, derivative_matrix, gll_weights, tensor_points

SAME_TURN = 1e-3  # rotations that were fitted to single-precision faces agree far better than this


def node_volumes(mesh: Mesh) -> Floats:
    """[element][1][t][s][r]: the diagonal mass matrix, which is the quadrature's weight times the Jacobian."""
    n, shape = mesh.order + 1, mesh.nodes.shape[2:]
    weights = tensor_points(gll_weights(n), mesh.dim).prod(axis=1).reshape(shape)
    volumes = np.empty((mesh.count, 1, *shape))
    for chunk in np.array_split(np.arange(mesh.count), mesh.count // 1024 + 1):
        tangents = [apply_along(derivative_matrix(n), mesh.nodes[chunk], axis) for axis in range(mesh.dim)]
        volumes[chunk, 0] = weights * abs(np.linalg.det(np.moveaxis(np.stack(tangents, axis=-1), 1, -1)))
    return volumes


class _Across:
    """The nodes of this rank's linked faces, and a way to read what lies across each. On the host."""

    def __init__(self, engine: Engine, topology: Topology) -> None:
        mesh, n = engine.mesh, engine.mesh.order + 1
        faces = np.flatnonzero(topology.links["element"] >= 0)
        links = topology.links[faces]
        grid = np.arange(n**mesh.dim).reshape(mesh.nodes.shape[2:])
        on_face = np.array([grid.take(-(f % 2), -1 - f // 2).ravel() for f in range(topology.faces)])

        def nodes_of(numbers: Ints) -> Ints:
            element, face = np.divmod(numbers, topology.faces)
            return element[:, None] * grid.size + on_face[face]

        self.nodes, self.motion = nodes_of(faces), links["motion"]
        self._route = engine.host_route(links["rank"])
        self._asked = nodes_of(
            self._route.send(links["element"].astype(np.int64) * topology.faces + links["face"])
        )
        self._order = _face_orders(n, mesh.dim)[links["orientation"]]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """From a row for each node, the neighbour's row for each of `nodes`. Collective."""
        return self._route.ask(values[self._asked])[np.arange(len(self.nodes))[:, None], self._order]


def _face_orders(n: int, dim: int) -> Ints:
    """[orientation][node of our face]: the node of the neighbour's face; see `faces.orientations`."""
    ours = tensor_points(np.arange(n), dim - 1).astype(np.int64)
    orders = []
    for code in range(2 if dim == 2 else 8):
        theirs = ours[:, ::-1] if code & 4 else ours
        reversed_axes = code >> np.arange(dim - 1) & 1
        orders.append(np.where(reversed_axes, n - 1 - theirs, theirs) @ n ** np.arange(dim - 1))
    return np.array(orders)


class Assembly:
    """A point's copies are those that linked faces join; the lowest numbered is its root, and sums them.

    The two sides of a wall of no thickness, or of a nonconforming face, stay apart. All is collective.
    """

    def __init__(self, engine: Engine, topology: Topology, rotations: bool) -> None:
        self._engine, self._backend, mesh = engine, engine.backend, engine.mesh
        self._kernels = engine.backend.module("coupling/kernels/nodes.cpp", DIM=mesh.dim)
        self._size = size = (mesh.order + 1) ** mesh.dim
        across = _Across(engine, topology)
        numbers = (engine.ids[:, None] * size + np.arange(size)).ravel()
        roots = self._lowest(across, numbers)
        self._connect(np.unique(across.nodes), roots)
        self._turned: Array = None
        if rotations:
            self._find_turns(across, topology, roots == numbers)

    def sum(self, field: Array, vector: bool = False) -> Array:
        """In place, on [element][component][t][s][r]. A vector turns with a rotated periodic face."""
        kernels, layout = self._kernels, (field, field.shape[1], self._size)
        turning = vector and self._turned is not None
        if turning:
            kernels.turn_nodes(len(self._turned), field, self._size, self._turned, self._turns, 0)
        rows = self._backend.xp.empty((len(self._sent), field.shape[1]))
        kernels.take_nodes(len(rows), *layout, self._sent, rows)
        guests = self._route.send_ordered(rows)
        kernels.sum_copies(len(self._start) - 1, *layout, self._start, self._members, guests)
        kernels.put_nodes(len(rows), *layout, self._sent, self._route.reply(guests))
        if turning:
            kernels.turn_nodes(len(self._turned), field, self._size, self._turned, self._turns, 1)
        return field

    def _lowest(self, across: _Across, numbers: Ints) -> Ints:
        """Each round carries the lowest number over one more face."""
        lowest = numbers.copy()
        while True:
            theirs = across(lowest)
            if not self._engine.team.total(int((theirs < lowest[across.nodes]).any())):
                return lowest
            np.minimum.at(lowest, across.nodes.ravel(), theirs.ravel())

    def _connect(self, shared: Ints, roots: Ints) -> None:
        engine, upload, download = self._engine, self._backend.upload, self._backend.download
        ids, within = np.divmod(roots[shared], self._size)
        distinct, which = np.unique(ids, return_inverse=True)
        rank, element = (column[which] for column in engine.directory.locate(distinct))
        root, away = element.astype(np.int64) * self._size + within, rank != engine.team.rank
        self._route = engine.route(upload(rank[away].astype(np.int32)))
        self._sent = upload(shared[away][download(self._route.order)])
        guests = download(self._route.send(upload(root[away])))
        members = np.concatenate([shared[~away], -1 - np.arange(len(guests))])
        root = np.concatenate([root[~away], guests])
        order = np.argsort(root, kind="stable")
        self._members = upload(members[order])
        self._start = upload(np.append(np.unique(root[order], return_index=True)[1], len(root)))

    def _find_turns(self, across: _Across, topology: Topology, is_root: np.ndarray) -> None:
        """For each node, the rotation that takes its vectors to its root's."""
        mesh, backend = self._engine.mesh, self._backend
        identity = np.eye(mesh.dim)
        rotations = np.array([*(motion.rotation for motion in topology.motions), identity])[across.motion]
        turns = np.where(is_root[:, None, None], identity, np.nan)
        while True:
            offered = across(turns) @ rotations[:, None]
            new = np.isnan(turns[across.nodes, 0, 0]) & ~np.isnan(offered[..., 0, 0])
            if not self._engine.team.total(int(new.any())):
                break
            turns[across.nodes[new]] = offered[new]

        # A node on the axis meets itself turned. A vector there is continuous only if it lies along the axis.
        misfit = offered - turns[across.nodes]
        misfit[abs(misfit).max(axis=(2, 3)) < SAME_TURN] = 0
        barred = np.zeros_like(turns)
        np.add.at(barred, across.nodes, misfit @ misfit.swapaxes(2, 3))
        field = backend.upload(barred.reshape(mesh.count, self._size, mesh.dim**2).swapaxes(1, 2))
        barred = backend.download(self.sum(field)).swapaxes(1, 2).reshape(turns.shape)
        on_axis = barred.any(axis=(1, 2))
        turns[on_axis] -= np.linalg.pinv(barred[on_axis], SAME_TURN) @ barred[on_axis] @ turns[on_axis]

        turned = np.flatnonzero((turns != identity).any(axis=(1, 2)))
        self._turned, self._turns = backend.upload(turned), backend.upload(turns[turned])
