import contextlib
import copy
import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from particles.config.boundaries import Restitution, Rotation, Shift
from particles.config.sizes import LogNormal
from particles.schema import load_config
from particles.schema.building import open_flow
from solvers.errors import InputError
from solvers.flows.expression import ExpressionFlow
from solvers.mesh.generators import Box
from tests.support import DATA, ROOT, needs_data, particles

WAKE = """\
flow:
  kind: nek
  files: wake0.f*
boundaries:
  tags: ../wake.re2
  periodic: [y, {shift: [1, 0]}, {angle: 90}]
  rules:
    - {tag: ON, action: stick}
    - {tag: 3, where: x > 29.9, action: reflect, restitution: 0.5}
particles:
  - name: 1.10
    tau: 5
    seed: {kind: file, path: ~/start.csv}
  - diameter: {kind: lognormal, median: 1.0D-5, geometric_std: 1.5}
    density: 1e3
    seed: {kind: random, count: 1e6}
    velocity: [1, 0]
fluid: {density: 1.2, viscosity: 1.8e-5}
time:
  end: 5
  dt: 1e-3
output:
"""
CELLS = {
    "flow": {"kind": "expression", "velocity": ["a*y", 0], "constants": {"a": 2}},
    "mesh": {"kind": "box", "lower": [0, 0], "upper": [1, 1], "elements": [2, 3]},
    "particles": {"tau": 0, "seed": {"kind": "point", "position": [0.5, 0.5]}},
    "time": {"end": 1, "dt": 0.1},
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(text, *overrides):
        Path("wake.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_config("wake.yaml", overrides)

    return load


def refusal(load, *arguments):
    with pytest.raises(InputError) as caught:
        load(*arguments)
    return str(caught.value)


def whole(source):
    return source.mesh(np.arange(source.element_count))


def test_each_value_is_read_as_the_type_of_its_key(load):
    config = load(WAKE)
    dust, drops = config.particles
    assert (config.time.dt, config.time.scheme, config.time.start) == (0.001, "ab2", None)
    assert (dust.name, drops.name, drops.seed.count, drops.velocity) == ("1.10", "group2", 10**6, (1, 0))
    assert drops.diameter == LogNormal(kind="lognormal", median=1e-5, geometric_std=1.5)
    assert [rule.tag for rule in config.boundaries.rules] == ["ON", "3"]
    assert config.boundaries.rules[1].restitution == Restitution(normal=0.5, tangential=1)
    assert config.boundaries.periodic == ["y", Shift(shift=(1, 0)), Rotation(angle=90)]


def test_paths_start_from_the_file_or_for_a_mapping_the_working_directory(tmp_path, monkeypatch):
    (tmp_path / "case").mkdir()
    (tmp_path / "case" / "wake.yaml").write_text(WAKE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    config = load_config("case/wake.yaml")
    assert config.flow.files == [tmp_path / "case" / "wake0.f*"]
    assert config.boundaries.tags == tmp_path / "wake.re2"
    assert config.particles[0].seed.path == tmp_path / "home" / "start.csv"
    assert load_config(yaml.safe_load(WAKE.replace("ON", "W"))).flow.files == [tmp_path / "wake0.f*"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_line_ends_and_the_case_of_choices_make_no_difference(load, encoding):
    text = "# Strömung\n" + WAKE.replace("nek", "Nek").replace("stick", "STICK").replace("[y", "[Y")
    assert load(text.replace("\n", "\r\n").encode(encoding)) == load(WAKE)


def test_a_resolved_config_loads_again_to_the_same(load):
    for config in load(WAKE, "particles.0.name='null'"), load_config(CELLS):
        assert load(yaml.safe_dump(config.resolved())) == load_config(config.resolved()) == config


def test_every_shipped_run_resolves_to_a_config_that_loads_again():
    given = [yaml.safe_load(path.read_text()) for path in ROOT.glob("configs/*.yaml")]
    runs = [load_config(config) for config in given if "particles" in config]
    assert len(runs) > 20 and all(load_config(config.resolved()) == config for config in runs)


def test_anchors_and_merges_share_settings_but_not_overrides(load):
    groups = "particles:\n- &a {tau: 1, seed: {kind: random, count: 5}}\n- {<<: *a, tau: 2}\n"
    config = load("flow: {kind: channel}\ntime: {end: 1, dt: 1}\n" + groups, "particles.0.seed.count=7")
    assert [(group.tau, group.seed.count) for group in config.particles] == [(1, 7), (2, 5)]


def test_overrides_reach_into_lists_and_missing_sections(load):
    overrides = [
        "time.dt=2e-3",
        "particles.0.tau = 2",
        "output.every=1",
        "gravity=[0, -1]",
        "flow.files=*.f1",
    ]
    config = load(WAKE, *overrides, "boundaries.tags=null", "boundaries.periodic.3=x")
    assert (config.time.dt, config.particles[0].tau, config.output.every) == (0.002, 2, 1)
    assert (config.gravity, config.flow.files[0].name, config.boundaries.tags) == ((0, -1), "*.f1", None)
    assert config.boundaries.periodic[3] == "x"


@pytest.mark.parametrize("key", ["particles.tau", "particles.0.tau"])
@pytest.mark.parametrize("groups", [CELLS["particles"], [CELLS["particles"]]])
def test_a_lone_group_needs_no_index_and_the_callers_mapping_is_left_alone(key, groups):
    mapping = copy.deepcopy(CELLS | {"particles": groups})
    assert load_config(mapping, [f"{key}=3"]).particles[0].tau == 3
    assert mapping == CELLS | {"particles": groups}


def test_numpy_values_serve_as_numbers_and_vectors():
    config = load_config(CELLS | {"gravity": np.array([0, -1]), "random_seed": np.int32(4)})
    assert (config.gravity, config.random_seed) == ((0, -1), 4)


def test_an_unknown_key_gives_the_file_the_line_and_the_nearest_name(load):
    message = refusal(load, WAKE.replace("  end: 5", "  end: 5\n  shceme: ab3"))
    assert message == "wake.yaml:21: time.shceme is not a setting; did you mean scheme?"
    message = refusal(load, WAKE.replace("fluid:", "fliud:").replace("end:", "edn:"))
    assert "has 2 faults" in message and "did you mean fluid?" in message and "did you mean end?" in message


def test_all_faults_are_told_at_once_in_the_order_of_the_file(load):
    text = (
        WAKE.replace("stick", "stik").replace("end: 5", "end: 5\n  end: true") + "mesh: " + str(CELLS["mesh"])
    )
    assert refusal(load, text, "particles.0.tau=-1").splitlines() == [
        "the config has 5 faults:",
        "  --set particles.0.tau=-1: particles.0.tau must be at least 0, not -1.0",
        "  wake.yaml:8: boundaries.rules.0.action cannot be 'stik'; did you mean stick?",
        "  wake.yaml:21: time.end is given twice; it is also on line 20; keep one",
        "  wake.yaml:21: time.end must be a number, not 'true'",
        "  wake.yaml:24: mesh is not used with flow.kind nek, whose files hold the mesh; remove it",
    ]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("time.dt=0", "time.dt must be greater than 0"),
        ("time.dt=0,1", "write decimals with a point"),
        ("time.end=.inf", "time.end must be a number"),
        ("time.end=1e999", "time.end must be finite"),
        ("time.dt", "write it as key=value"),
        ("time.dt.x=1", "time.dt is a single value"),
        ("flow.velocity.5=1", "must be an index from 0 to 1"),
        ("flow.velocity=[1, 2, 3]", "has 3 components, but the mesh is 2D"),
        ("flow.velocity.1=z", "flow.velocity.1 uses z, but the mesh is 2D"),
        ("flow.velocity.1=b*x", "unknown name b"),
        ("flow.velocity=[atan2(y, x), 0]", "put a formula that has commas in quotes"),
        ("flow.constants.t=1", "flow.constants.t already has a meaning"),
        ("flow.scalars.a/b=1", "needs a name of letters"),
        ("flow={kind: chanel}", "did you mean channel?"),
        ("flow={kind: channel}", "mesh must be a 3D box"),
        ("flow={knid: channel}", "flow.knid is not a setting; did you mean kind?"),
        ("mesh=null", "mesh is required"),
        ("mesh.order=16", "mesh.order must be at most 15"),
        ("mesh.elements=[2.5, 2]", "mesh.elements.0 must be a whole number"),
        ("mesh.upper=[1, 0]", "mesh.upper must exceed lower"),
        ("mesh.grading.x=x", "mesh.grading.x is not valid"),
        ("mesh.warp=[x]", "mesh.warp needs 2 formulas"),
        ("boundaries.tags=a.re2", "goes with a flow from files"),
        ("boundaries.rules={action: stick}", "needs a tag or a where"),
        ("boundaries.rules={where: x, action: stick}", "must be a condition"),
        ("boundaries.rules={tag: W, action: stick, restitution: 1}", "has no meaning with action stick"),
        ("boundaries.periodic={shift: [0, 0]}", "must not be zero"),
        ("particles=[]", "particles must not be empty"),
        ("particles.tau=null", "needs tau"),
        ("particles.diameter=1", "cannot be given with tau"),
        ("particles.density=1", "needs the section fluid"),
        ("particles.drag=Schiller_Naumann", "needs diameter and density"),
        ("particles.velocity=[1, 0]", "cannot be set for a tracer"),
        ("particles.seed={kind: random}", "count is required, unless release.rate"),
        ("particles.release.end=1", "needs a rate"),
        ("particles.1={name: group1, tau: 0, seed: {kind: random, count: 1}}", "already another group's"),
        ("parallel.gpu_aware_mpi=perhaps", "must be true or false"),
    ],
)
def test_bad_settings_are_refused_by_key(override, message):
    assert message in refusal(load_config, CELLS, [override])


@pytest.mark.parametrize("value", [True, float("nan"), 10**400, [1], 1j], ids=lambda v: type(v).__name__)
def test_only_finite_real_numbers_are_numbers(value):
    assert refusal(load_config, CELLS | {"time": {"end": value, "dt": 1}}).startswith("config: time.end must")


ALIASES = "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12))
MERGES = "a0: &a0 {b: 1}\n" + "".join(f"a{i + 1}: &a{i + 1} {{<<: [{f'*a{i},' * 9}]}}\n" for i in range(12))
UNREADABLE = {
    "object": ("flow: !!python/object/apply:os.getcwd []", ":1: the YAML tag"),
    "aliases": (ALIASES, "limit of 50,000"),
    "merges": (MERGES, "limit of 50,000"),
    "cycle": ("a: &a [*a]", "contains itself"),
    "merge cycle": ("a: &a {<<: *a}", "contains itself"),
    "deep": ("[" * 5000, "limit of 20 levels"),
    "large": ("#" * 2**21, "limit of 1,048,576 bytes"),
    "tab": ("time:\n\tdt: 1", ":2: is not valid YAML"),
    "glob": ("flow:\n  files: *.f00001", "starts with * in quotes"),
    "two documents": ("a: 1\n---\nb: 2", "remove the second ---"),
    "code page": ("\nflow: é".encode("cp1252"), "save the file as UTF-8"),
    "control": ("\na: \x01", ":2: holds a control character"),
    "empty": ("", "needs the sections flow, particles and time"),
}


@pytest.mark.parametrize(("text", "message"), UNREADABLE.values(), ids=UNREADABLE)
def test_unreadable_files_are_refused_with_their_cause(load, text, message):
    assert message in refusal(load, text)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.sampled_from([WAKE, yaml.safe_dump(CELLS)]), st.data())
@pytest.mark.slow
def test_a_corrupted_config_is_refused_or_survives_a_round_trip(tmp_path_factory, text, data):
    at, cut = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 8))
    path = tmp_path_factory.getbasetemp() / "corrupted.yaml"
    path.write_text(text[:at] + data.draw(st.text("0-:,[]{}&*!?~\"' \nx", max_size=3)) + text[at + cut :])
    config = None
    with contextlib.suppress(InputError):
        config = load_config(path)
    assert config is None or load_config(config.resolved()) == config


@pytest.mark.parametrize(
    ("mesh", "count"),
    [
        (CELLS["mesh"], 6),
        ({"kind": "annulus", "inner_radius": 1, "outer_radius": 2, "elements": [2, 4], "angle": 90}, 8),
        ({"kind": "pipe", "radius": 1, "elements": [2, 1], "warp": ["2*x", "y"]}, 12),
    ],
)
def test_an_expression_is_opened_on_its_mesh(mesh, count):
    flow = open_flow(load_config(CELLS | {"mesh": mesh}), whole, np)
    assert flow.mesh.count == count
    np.testing.assert_array_equal(flow.at(0)[:, 0], 2 * flow.mesh.nodes[:, 1])


def test_the_channel_has_a_mesh_of_its_own():
    flow = open_flow(load_config(CELLS, ["mesh=null", "flow={kind: channel}"]), whole, np)
    np.testing.assert_allclose(flow.mesh.points()[[0, -1]], [[0, -1, 0], [2 * np.pi, 1, np.pi]])
    assert flow.periodic == ("x", "z") and flow.mesh.order == 7


def test_a_users_flow_is_handed_through():
    own = ExpressionFlow(Box((0, 0), (1, 1), (1, 1)).whole(), [1, 0])
    config = load_config(CELLS | {"flow": own, "mesh": None})
    assert open_flow(config, whole, np) is own and config.resolved()["flow"] == {"kind": "python"}
    assert "hand the object" in refusal(load_config, config.resolved())
    assert "needs `mesh` and `at(time)`" in refusal(load_config, CELLS | {"flow": object()})


@needs_data
def test_a_nek_series_is_opened_from_a_glob():
    config = load_config(CELLS | {"flow": {"kind": "nek", "files": DATA / "wake" / "wake0.f*"}, "mesh": None})
    flow = open_flow(config, whole, np)
    assert flow.span == pytest.approx((120, 126)) and flow.at(123.1).shape == (1472, 2, 6, 6)


def test_the_json_schema_describes_every_key():
    schema = json.loads(particles("schema", check=True).stdout)
    assert schema["required"] == ["flow", "particles", "time"]
    for model in schema, *schema["$defs"].values():
        assert model["additionalProperties"] is False
        assert all(field["description"] for field in model["properties"].values())


def test_the_config_reference_is_current():
    generated = particles("schema", "--markdown", check=True).stdout
    assert (ROOT / "docs" / "config.md").read_text() == generated, "run: particles schema --markdown"


@pytest.mark.parametrize("vector", ["[0, x]", "[x, 0, 0]", "[x, y]"])
def test_a_list_with_bad_items_is_not_also_called_empty(load, vector):
    message = refusal(load, WAKE, f"gravity={vector}")
    assert message.count("must be a number") == vector.count("x") + vector.count("y")
    assert "empty" not in message


def test_a_list_that_is_empty_is_called_so(load):
    assert "particles must not be empty" in refusal(load, WAKE, "particles=[]")
