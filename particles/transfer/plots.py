"""Pictures of 2D meshes and of fields on them."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from solvers.arrays import Floats
from solvers.files.atomic import replacing
from solvers.mesh import Mesh
from solvers.mesh.basis import apply_tensor, gll_nodes, interpolation_matrix

MAX_SAMPLES = 200_000  # of a field, over all elements
# Viridis, mixed with white so that black mesh lines show on its dark end too.
PALE_SCALE = ListedColormap(0.38 + 0.62 * colormaps["viridis"](np.linspace(0, 1, 256)))


def panels(rows: int, columns: int, meshes: Sequence[Mesh] = ()) -> tuple[Figure, Any]:
    """A figure and its axes [row][column], shaped to suit the meshes."""
    height = 3.2
    if meshes:
        extent = np.ptp(np.concatenate([mesh.points() for mesh in meshes]), axis=0)
        height = 0.9 + 4.4 * float(np.clip(extent[1] / max(extent[0], 1e-300), 0.3, 1.3))
    figure = Figure(figsize=(5 * columns + 1, height * rows), dpi=130, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def scalar(values: Floats) -> Floats:
    """Along axis 1, the one component or else the magnitude."""
    return values[:, 0] if values.shape[1] == 1 else np.linalg.norm(values, axis=1)


def limits(fields: Iterable[Floats]) -> tuple[float, float]:
    values = np.concatenate([scalar(field).ravel() for field in fields])
    values = values[np.isfinite(values)]
    return (values.min(), values.max()) if len(values) else (0.0, 1.0)


def draw_field(ax: Axes, mesh: Mesh, field: Floats, limits: tuple[float, float]) -> ScalarMappable:
    """Colours [element][component][s][r]. An element that holds NaN is left blank."""
    n = int(np.clip(np.sqrt(MAX_SAMPLES / mesh.count), 2, 16))
    x, y = _sampled(mesh.nodes, n).swapaxes(0, 1).reshape(2, -1)
    values = scalar(_sampled(field, n))
    index = np.arange(values.size).reshape(values.shape)
    a, b, c, d = index[:, :-1, :-1], index[:, :-1, 1:], index[:, 1:, 1:], index[:, 1:, :-1]
    triangles = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
    grid = Triangulation(x, y, triangles, mask=np.isnan(values.ravel()[triangles]).any(axis=1))
    ax.set(aspect="equal", xlabel="x", ylabel="y")
    ax.margins(0.01)
    return ax.tripcolor(
        grid,
        values.ravel(),
        shading="gouraud",
        cmap=PALE_SCALE,
        vmin=limits[0],
        vmax=limits[1],
        rasterized=True,
    )


def draw_edges(ax: Axes, mesh: Mesh, colour: str = "black") -> None:
    nodes = _sampled(mesh.nodes, 12)
    edges = np.concatenate([nodes[:, :, 0], nodes[:, :, -1], nodes[..., 0], nodes[..., -1]])
    width = float(np.clip(8 / np.sqrt(mesh.count), 0.25, 1.0))
    ax.add_collection(LineCollection(list(edges.swapaxes(1, 2)), colors=colour, linewidths=width))
    ax.set(aspect="equal", xlabel="x", ylabel="y")
    ax.autoscale_view()


def colour_bar(ax: Axes, colours: ScalarMappable, name: str) -> None:
    ax.figure.colorbar(colours, cax=ax.inset_axes((1.03, 0, 0.04, 1))).set_label(name, parse_math=False)


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower())


def _sampled(values: Floats, n: int) -> Floats:
    return apply_tensor(interpolation_matrix(gll_nodes(values.shape[-1]), np.linspace(-1, 1, n)), values, 2)
