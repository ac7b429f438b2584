import itertools

import numpy as np
import pytest

from particles import InputError, Mesh, Stepper, open_run
from particles.stepper import clock
from tests.cases import FREE, assert_same, point, spread, write
from tests.live.dust import dust, gusts, laden, scattered
from tests.meshes import Given, unit_box
from tests.support import particles, slow

MESH = unit_box(2, 5)
WALLS = {"periodic": ["x"], "default": "stick"}


def drive(stepper, end, lengths=(None,), checkpoints=()):
    for length in itertools.cycle(lengths):
        if any(abs(stepper.time - time) < 1e-9 for time in checkpoints):
            stepper.checkpoint(gusts(MESH, stepper.time))
        if stepper.time > end - 1e-9:
            return stepper
        stepper.step(gusts(MESH, stepper.time), length)


def test_its_folder_is_that_of_a_run_and_it_still_hands_out_each_fate_once(tmp_path, simulate):
    groups = [spread(60, 0.5), spread(20), point(0.5, 0.7, tau=0.2, release={"rate": 20})]
    config = {
        "particles": groups,
        "boundaries": WALLS,
        "output": {"every": 0.25, "fields": ["fluid_velocity"]},
    }
    bins = [{"of": "y", "lower": 0, "upper": 1, "count": 3}]
    config["statistics"] = [{"name": "slip", "bins": bins, "means": {"x": "ux - vx"}}]
    path = write(tmp_path / "live.yaml", config | {"time": {"dt": 1 / 64}})
    stepper, ended = Stepper(MESH, gusts(MESH), path, out=tmp_path / "live"), []
    for end in (0.125, 0.1875, 0.625):
        ended += drive(stepper, end).take_fates().id.tolist()
    stepper.close(gusts(MESH, stepper.time))
    flow = Given(MESH, lambda x, t: gusts(MESH, t).swapaxes(0, 1))
    stored, live = (
        simulate(config | {"flow": flow, "time": {"dt": 1 / 64, "end": 0.625}}),
        open_run(tmp_path / "live"),
    )
    assert_same(stored, live)
    for ours in (live.statistics, stepper.statistics()):
        np.testing.assert_allclose(ours["slip"].means["x"], stored.statistics["slip"].means["x"], rtol=1e-12)
    assert live.complete and sorted(ended) == stored.fates.id.tolist() and len(ended) > 10
    with pytest.raises(InputError, match="closed"):
        stepper.step(gusts(MESH))
    with pytest.raises(InputError, match="already holds a run"):
        Stepper(MESH, gusts(MESH), path, out=tmp_path / "live")


@pytest.mark.slow
def test_its_folder_can_be_reported(tmp_path):
    with Stepper(MESH, gusts(MESH), laden(scattered(50), boundaries=WALLS), out=tmp_path / "live") as stepper:
        drive(stepper, 0.2)
    assert "index.html" in particles("report", tmp_path / "live", check=True).stdout


def test_a_frame_follows_the_first_step_that_reaches_its_time_also_past_the_configs_end(tmp_path):
    config = {"particles": [spread(5)], "time": {"dt": 0.1, "end": 0.5}, "output": {"every": 0.3}}
    with Stepper(MESH, gusts(MESH), config, out=tmp_path) as stepper:
        drive(stepper, 1.1, (0.1, 0.1, 0.1, 0.25, 0.1))
    assert open_run(tmp_path).times == pytest.approx([0, 0.3, 0.65, 0.95, 1.2], abs=1e-12)


@pytest.mark.parametrize("forces", [[], slow(["pressure-gradient"])])
def test_it_goes_on_from_any_restart_of_the_solver_as_if_unbroken(tmp_path, forces):
    groups = scattered(200, forces=forces), spread(20)
    config = laden(*groups, boundaries=WALLS, output={"every": 0.1})
    lengths = (0.03, 0.02)
    with Stepper(MESH, gusts(MESH), config, out=tmp_path / "whole") as stepper:
        force = drive(stepper, 0.15, lengths).feedback()
        drive(stepper, 0.4, lengths)
    with Stepper(MESH, gusts(MESH), config, out=tmp_path / "broken") as stepper:
        drive(stepper, 0.35, lengths, checkpoints=(0.15, 0.25))

    options = {"out": tmp_path / "broken", "resume": True}
    with pytest.raises(InputError, match=r"0\.2\b.*0\.15, 0\.25.* 0\.35"):
        Stepper(MESH, gusts(MESH), config, time=0.2, **options)
    with Stepper(MESH, gusts(MESH), config, **options) as stepper:
        assert stepper.time == pytest.approx(0.35)
    with Stepper(MESH, gusts(MESH, 0.15), config, time=np.float32(0.15), **options) as stepper:
        np.testing.assert_allclose(stepper.feedback(), force, rtol=0, atol=1e-12 * abs(force).max())
        drive(stepper, 0.4, lengths)
    assert_same(open_run(tmp_path / "whole"), open_run(tmp_path / "broken"))


@pytest.mark.parametrize(
    ("before", "after"), [("exact", "noisy"), ("exact", "single"), ("single", "exact"), ("single", "noisy")]
)
def test_a_restart_may_round_the_mesh_but_not_move_it(tmp_path, before, after):
    nodes = 0.1 + 1.1 * MESH.nodes
    single = nodes.astype(np.float32).astype(float)
    noise = 1 + np.random.default_rng(0).uniform(-3e-15, 3e-15, nodes.shape)
    meshes = {"exact": nodes, "single": single, "noisy": (nodes if before == "exact" else single) * noise}
    walls = {"periodic": ["x"], "rules": [{"where": "y < 0.5", "action": "reflect", "restitution": 0}]}
    config = laden(spread(200, 0.5), boundaries=walls) | {"gravity": [0, -20]}  # so that many rest on a wall
    for name, end in (("whole", 0.6), ("broken", 0.3)):
        with Stepper(Mesh(meshes[before]), gusts(MESH), config, out=tmp_path / name) as stepper:
            drive(stepper, end)

    options = {"out": tmp_path / "broken", "resume": True}
    moved = meshes[after].copy()
    moved[:, 0, 2, 2] += 1e-5
    for other in (moved, meshes[after][::-1], meshes[after] + 1e-5):
        with pytest.raises(InputError, match=r"cannot resume: the mesh"):
            Stepper(Mesh(other), gusts(MESH, 0.3), config, **options)
    with Stepper(Mesh(meshes[after]), gusts(MESH, 0.3), config, **options) as stepper:
        drive(stepper, 0.6)
    whole, broken = (open_run(tmp_path / name) for name in ("whole", "broken"))
    assert broken.ledger == whole.ledger
    np.testing.assert_allclose(broken.frame(-1).x, whole.frame(-1).x, rtol=0, atol=1e-5)


def test_a_resume_with_nothing_to_resume_is_refused(tmp_path):
    for options, message in (({"out": tmp_path}, "holds no run"), ({}, "needs out")):
        with pytest.raises(InputError, match=message):
            Stepper(MESH, gusts(MESH), laden(spread(5)), resume=True, **options)


def test_a_face_that_fluid_opened_is_still_open_after_a_resume_in_still_fluid(tmp_path):
    config, still = laden(point(0.5, 0.5, tau=FREE, velocity=[1, 0]), dt=0.1), 0 * MESH.nodes
    with Stepper(MESH, still, config, out=tmp_path) as stepper:
        stepper.step(gusts(MESH))
    with Stepper(MESH, still, config, out=tmp_path, resume=True) as resumed:
        for _ in range(7):
            resumed.step(still)
        assert resumed.ledger.escaped == 1


def test_fluid_solve_is_the_time_between_calls(monkeypatch):
    now = [0]
    monkeypatch.setattr(clock, "perf_counter", lambda: now[0])
    stepper = Stepper(MESH, gusts(MESH), laden(scattered(5)))
    for call in (lambda: stepper.step(gusts(MESH)), stepper.feedback, stepper.close):
        now[0] += 1000
        call()
    assert 3000 <= stepper.timings["FluidSolve"] < 3100


def test_tags_periodic_pairs_and_scalars_are_the_solvers(tmp_path):
    mesh = Mesh(unit_box(2, 5, across=2, warped=False).nodes)
    tags = [["P", "", "floor ", ""], ["", "P", "floor", ""], ["P", "", "", "O"], ["", "P", "", "O"]]
    partners = np.full((4, 4, 2), -1)
    partners[[0, 1, 2, 3], [0, 1, 0, 1]] = [[1, 1], [0, 0], [3, 1], [2, 0]]
    groups = [point(0.9, 0.5, tau=FREE, velocity=[1, vy]) for vy in (-2, 0, 2)]
    rules = {"rules": [{"tag": "floor", "action": "stick"}]}
    config = laden(*groups, dt=0.3, boundaries=rules, output={"fields": ["scalars"]})
    still, heat = 0 * mesh.nodes, mesh.nodes[:, 0]
    stepper = Stepper(mesh, still, config, tags=tags, partners=partners, scalars={"heat": heat})
    stepper.step(still, scalars={"heat": 2 * heat})
    frame, fates = stepper.particles(), stepper.take_fates()
    assert frame.x[0] == pytest.approx([0.2, 0.5]) and frame.scalars["heat"] == pytest.approx([0.4])
    assert list(zip(fates.fate, fates.tag, strict=True)) == [("stuck", "floor"), ("escaped", "O")]

    one_sided = np.where(partners[..., 1:] == 1, partners, -1)
    for options, message in (
        ({"tags": tags}, "4 faces are tagged P"),
        ({"tags": tags[1:]}, r"expected \(4, 4\)"),
        ({"tags": tags, "partners": one_sided}, "mutual"),
        ({"tags": tags, "partners": partners + 3}, "beyond"),
    ):
        with pytest.raises(InputError, match=message):
            Stepper(mesh, still, config, **options)


def test_a_step_refused_as_unstable_changes_nothing_and_a_shorter_one_works(tmp_path):
    group = dust({"kind": "random", "count": 30}, drag="schiller-naumann")
    config = laden(group, boundaries={"periodic": ["x", "y"]}, output={"every": 0.02})
    gale = 300 + gusts(MESH)  # whose drag is too stiff for a step that Stokes drag allows
    for name in ("refused", "plain"):
        with Stepper(MESH, gusts(MESH), config, out=tmp_path / name) as stepper:
            before, force = drive(stepper, 0.03).particles(), stepper.feedback()
            if name == "refused":
                with pytest.raises(InputError, match="unstable"):
                    stepper.step(gale, 0.1)
                after = stepper.particles()
                assert (
                    after.time == before.time and (after.x == before.x).all() and (after.v == before.v).all()
                )
                assert (stepper.feedback() == force).all()
            for _ in range(3):
                stepper.step(gale, 1e-3)
    assert_same(open_run(tmp_path / "refused"), open_run(tmp_path / "plain"))
