from pathlib import Path

import numpy as np
import pytest

from particles import Mesh
from solvers.files import open_source
from solvers.mesh.generators import Annulus
from tests.support import DATA, needs_data, needs_mfem
from tests.transfer.builders import flow, is_picture, square, stored, tangled

WARP = ["x + 0.05 * sin(pi * x) * sin(2 * pi * y)", "y + 0.05 * sin(2 * pi * x) * sin(pi * y)"]


def cubic(t, x, y, z=1):
    return [(x * y * z) ** 3 - t * x**2 + y]


def read_nek(path):
    elements = pytest.importorskip("pymech").readnek(str(path))
    names = ("pos", "vel", "pres", "temp", "scal")
    return elements.time, {name: np.array([getattr(e, name) for e in elements.elem]) for name in names}


@pytest.mark.parametrize(("dim", "order"), [(2, 2), (2, 7), (3, 3)])
def test_polynomials_that_the_source_holds_move_exactly(cli, dim, order):
    flow("old.h5", square(dim=dim), (0.0, 1.5), f=cubic)
    flow("new.h5", square(4, dim=dim, warp=[*WARP, "z"][:dim]))
    assert "outside    0 of" in cli("remap", "old.h5", "--to", "new.h5", "--order", order, "--out", "out.h5")
    for snapshot, time in enumerate([0.0, 1.5]):
        nodes, fields = stored("out.h5", snapshot)
        assert nodes.shape[-1] == order + 1
        assert abs(fields["f"][:, 0] - cubic(time, *nodes.swapaxes(0, 1))[0]).max() < 1e-13


def test_pymech_reads_the_last_snapshot_with_every_field(cli):
    fields = {
        "velocity": lambda t, x, y: [y, t * x],
        "stress": lambda t, x, y: [x, 2 * y],
        "scalar1": lambda t, x, y: [x * y],
        "pressure": cubic,
    }
    flow("old.h5", square(), (0.0, 1.5), **fields)
    flow("new.h5", square(4, 7, warp=WARP))
    said = cli("remap", "old.h5", "--to", "new.h5", "--out", "new0.f00001", "--plot", "out.png")
    assert "stress to scalar2, scalar3" in said
    time, data = read_nek("new0.f00001")
    x, y = data["pos"][:, 0], data["pos"][:, 1]
    assert time == 1.5 and np.array_equal(data["pos"][:, :2, 0], square(4, 7, warp=WARP).nodes)
    got = np.concatenate([data["vel"][:, :2], data["pres"], data["scal"]], axis=1)
    assert abs(got - np.stack([y, 1.5 * x, *cubic(1.5, x, y), x * y, x, 2 * y], axis=1)).max() < 1e-13
    assert is_picture("out.png")


@pytest.mark.parametrize("upper", [1.000001, 1.7])
def test_nodes_outside_are_counted_and_are_nan_unless_filled(cli, upper):
    flow("old.h5", square(), f=cubic)
    flow("new.h5", square(upper=upper))
    said = cli("remap", "old.h5", "--to", "new.h5", "--out", "plain.h5", "--plot", "out.png")
    cli("remap", "old.h5", "--to", "new.h5", "--out", "filled.h5", "--fill")
    nodes, plain = stored("plain.h5")
    outside = (nodes > 1).any(axis=1)
    assert f"{outside.sum()} of {outside.size} nodes, by up to {np.sqrt(2) * (upper - 1):.3g}" in said
    assert np.array_equal(np.isnan(plain["f"][:, 0]), outside) and "warning" in said
    assert (
        abs(stored("filled.h5")[1]["f"][:, 0] - cubic(0, *nodes.clip(0, 1).swapaxes(0, 1))[0]).max() < 1e-12
    )


def test_a_target_rounded_to_single_precision_is_not_outside(cli):
    ring = Annulus(1, 2, [2, 8], 7).whole()
    flow("old.h5", ring, f=lambda t, x, y: [x])
    flow("new.h5", Mesh(ring.nodes.astype(np.float32)))
    assert "outside    0 of" in cli("remap", "old.h5", "--to", "new.h5", "--out", "out.h5")
    nodes, fields = stored("out.h5")
    assert abs(fields["f"][:, 0] - nodes[:, 0]).max() < 3e-7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("old.h5 --to bad.h5 --out a.h5", "bad.h5: 1 tangled element"),
        ("bad.h5 --to old.h5 --out a.h5", "bad.h5: 1 tangled element"),
        ("old.h5 --to cube.h5 --out a.h5", "cube.h5 is 3D, but old.h5 is 2D"),
        ("old.h5 --to far.h5 --out a.h5", "no node of far.h5"),
        ("far.h5 --to old.h5 --out a.h5", "holds only a mesh"),
        ("old.h5 --to old.h5 --out far.h5", "--overwrite"),
        ("old.h5 --to far.h5 --out far.h5 --overwrite", "also an input"),
        ("old.h5 --to old.h5 --out a.vtk", "name a Nek field file"),
    ],
)
def test_bad_input_is_refused_and_changes_no_file(cli, arguments, message):
    flow("old.h5", square(), f=cubic)
    flow("bad.h5", tangled(), f=cubic)
    flow("cube.h5", square(1, dim=3))
    flow("far.h5", square(lower=5, upper=6))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in cli("remap", *arguments.split(), status=2)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@needs_data
@needs_mfem
@pytest.mark.slow
def test_the_triple_point_field_moves_to_the_finer_mesh(cli):
    from scipy.optimize import least_squares

    folder = DATA / "mfem"
    source = open_source([folder / "triple-pt-1.mesh", folder / "triple-pt-1.gf"])
    said = cli("remap", *source.paths, "--to", folder / "triple-pt-2.mesh", "--out", "new0.f00001")
    assert "outside    0 of 3024" in said
    _, data = read_nek("new0.f00001")
    points, values = data["pos"][:, :2, 0, 1, 1], data["scal"][:, 0, 0, 1, 1]  # the elements' centres

    def at(field, ref):  # with NumPy's polynomials, not ours
        n, legendre = field.shape[-1], np.polynomial.legendre
        nodes = np.r_[-1, legendre.Legendre.basis(n - 1).deriv().roots(), 1]
        r, s = legendre.legvander(ref, n - 1) @ np.linalg.inv(legendre.legvander(nodes, n - 1))
        return s @ field @ r

    elements = np.arange(source.element_count)
    nodes, field, errors = source.mesh(elements).nodes, source.read(0, "triple-pt-1", elements), []
    for point, value in zip(points[::12], values[::12], strict=True):
        for e in np.argsort(np.linalg.norm(nodes - point[:, None, None], axis=1).min(axis=(1, 2))):
            fit = least_squares(lambda r, e=e, x=point: at(nodes[e], r) - x, [0, 0], method="lm", xtol=1e-14)
            if fit.cost < 1e-26 and abs(fit.x).max() <= 1:
                errors.append(abs(at(field[e, 0], fit.x) - value))
                break
    print(len(errors), "centres, largest difference", max(errors))
    assert len(errors) == 28 and max(errors) < 1e-10
