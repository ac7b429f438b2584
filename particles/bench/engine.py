"""Setup, cold find and interpolation through the public calls, beside gslib on the same meshes and points."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from particles.bench import cases
from particles.bench.gslib import GslibLocator
from particles.bench.timing import Bench, Row, checked
from particles.findpts.locator import Locator
from particles.schema.building import open_flow
from solvers.mesh import Mesh
from solvers.mesh.generators import spiral

BATCH = 10**7  # points at a time


def measure(bench: Bench) -> list[Row]:
    size = bench.size(cases.GRID_POINTS, 16)
    meshes = {"affine, order 7": cases.cube_mesh(7, False, size)}
    meshes |= {f"curved, order {order}": cases.cube_mesh(order, True, size) for order in (3, 5, 7, 9)}
    meshes |= {"curved, order 3, large": cases.curved_cubic(32)} if not bench.quick else {}
    meshes["spiral, order 9"] = spiral()
    for name, config in bench.cases.items():
        meshes[name] = open_flow(config, lambda source: source.mesh(np.arange(source.element_count)), np).mesh
    return [
        {"mesh": name, **_compare(bench, mesh, bench.size(200_000, 500))} for name, mesh in meshes.items()
    ]


def sweep(bench: Bench) -> list[Row]:
    """The paper's experiments: cost against the number of points."""
    counts = [10**power for power in range(3, 13) if 10**power <= bench.most_points]
    rows = []
    for name, mesh in (("spiral", spiral()), ("curved cubic", cases.curved_cubic(bench.size(32, 4)))):
        rows += [{"mesh": name, **_sweep_point(bench, mesh, count)} for count in counts]
    for count in counts:
        rows.append(
            {"mesh": "cubic surface", **_sweep_point(bench, cases.cubic_surface(count // 1000), count)}
        )
    return rows


def _locator(bench: Bench, mesh: Mesh) -> Locator:
    return Locator(mesh, backend=bench.backend.name, threads=1)


def _iterations(locator: Locator, points: np.ndarray) -> float:
    backend = locator._engine.backend
    counts = backend.xp.zeros(len(points), np.int32)
    locator._engine.local.find(backend.upload(points), None, counts)
    return float(backend.download(counts).mean())


def _compare(bench: Bench, mesh: Mesh, count: int) -> Row:
    points, locator = cases.shuffled_points(mesh, count), _locator(bench, mesh)
    found = locator.find(points)
    jobs: list[Callable[[], object]] = [
        lambda: _locator(bench, mesh),
        lambda: locator.find(points),
        lambda: locator.interpolate(mesh.nodes, replace(found)),  # a copy, so that it is sorted each time
    ]
    error = checked(abs(locator.interpolate(mesh.nodes, found) - points).max(), mesh, "find")
    row: Row = {"elements": mesh.count, "error": error, "iterations": _iterations(locator, points)}
    if bench.gslib:
        peer = GslibLocator(bench.gslib, mesh)
        peer.setup()
        theirs, field = peer.find(points), peer.components(mesh.nodes)
        jobs += [peer.setup, lambda: peer.find(points), lambda: peer.interpolate(field, theirs)]
        wrong = abs(peer.interpolate(field, theirs) - points).max(axis=1) > 1e-9 * abs(points).max()
    setup, find, interpolate, *peers = bench.alternate(*map(bench.timed, jobs))
    row |= {
        "setup ms": 1e3 * setup,
        "find ns": 1e9 * find / count,
        "interpolate ns": 1e9 * interpolate / count,
    }
    if bench.gslib:
        peer.close()
        names = ("setup x", "find x", "interpolate x")
        row |= dict(zip(names, np.divide(peers, (setup, find, interpolate)).tolist(), strict=True))
        row["gslib missed"] = int(wrong.sum())
    return row


def _sweep_point(bench: Bench, mesh: Mesh, count: int) -> Row:
    locator = _locator(bench, mesh)
    setup = bench.timed(lambda: _locator(bench, mesh))()
    seconds, error = np.zeros(2), 0.0
    for first in range(0, count, BATCH):
        points = cases.shuffled_points(mesh, min(BATCH, count - first), first)
        found = locator.find(points)
        error = max(error, checked(abs(locator.interpolate(mesh.nodes, found) - points).max(), mesh, "find"))
        jobs = (
            bench.timed(lambda points=points: locator.find(points)),  # type: ignore[misc]
            bench.timed(lambda found=found: locator.interpolate(mesh.nodes, replace(found))),  # type: ignore[misc]
        )
        seconds += bench.alternate(*jobs) if count < BATCH else [job() for job in jobs]
    return {
        "elements": mesh.count,
        "points": count,
        "error": error,
        "iterations": _iterations(locator, points[:100_000]),
        "setup s": setup,
        "find s": float(seconds[0]),
        "interpolate s": float(seconds[1]),
    }
