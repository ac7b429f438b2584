"""What release b0e45ef stored still opens and resumes, and programs written against it still run."""

import json
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from pydantic import Field

from particles import InputError, open_run, run
from particles.config.base import Settings
from particles.output.inputs import require_same_physics
from particles.schema import Config
from tests.release import surface
from tests.support import particles, slow

pytestmark = pytest.mark.filterwarnings("ignore:.*Reynolds number")  # which the release did not check
RUNS = ["ab2", "ab3", slow("rk4"), slow("etd2"), "etd3", "sector", "series"]


@pytest.fixture
def stored(tmp_path):
    """A folder with all that make.py had the release write."""
    with tarfile.open(Path(__file__).with_name("b0e45ef.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    with h5py.File(tmp_path / "series" / "checkpoint.h5", "r+") as file:  # it names its flow's absolute path
        state = json.loads(file.pop("state")[:].tobytes())
        state["physics"]["flow"]["files"] = [str(tmp_path / "flow.h5")]
        file["state"] = np.frombuffer(json.dumps(state).encode(), np.uint8)
    return tmp_path


def assert_answers(result, stored, key, tolerance):
    answers = json.loads((stored / "answers.json").read_text())
    for part, record in (("frame", result.frame(-1)), ("fates", result.fates)):
        for name, expected in answers[f"{key}/{part}"].items():
            ours = getattr(record, name)
            if ours.dtype.kind == "f" and expected:
                np.testing.assert_allclose(ours, expected, rtol=0, atol=tolerance, err_msg=f"{part}.{name}")
            else:
                assert ours.tolist() == expected, f"{part}.{name}"


@pytest.mark.parametrize("name", RUNS)
def test_a_run_of_the_release_opens_whole(stored, name):
    result = open_run(stored / name)
    assert result.complete and result.times.tolist() == [0, 0.4]
    assert result.ledger.released == len(result.frame(-1)) + len(result.fates)
    assert_answers(result, stored, f"{name}/stopped", 0)


@pytest.mark.parametrize("name", RUNS)
def test_a_checkpoint_of_the_release_resumes_to_the_releases_answer(stored, name):
    result = run(stored / f"{name}.yaml", out=stored / name, resume=True, threads=1)
    assert result.complete and result.times.tolist() == [0, 0.4, 0.8]
    assert_answers(result, stored, f"{name}/whole", 1e-10)


def test_only_particles_released_after_the_resume_have_a_time_and_place_of_release(stored):
    earlier = open_run(stored / "series").ledger.released
    fates = run(stored / "series.yaml", out=stored / "series", resume=True, threads=1).fates
    new = fates.id >= earlier
    assert np.isnan(fates.released[~new]).all() and np.isnan(fates.origin[~new]).all()
    assert new.any() and (fates.released[new] > 0.4).all() and (fates.origin[new, 1] >= 0.7).all()


def test_a_new_setting_that_changes_the_particles_is_refused(stored):
    with pytest.raises(InputError, match=r"cannot resume: particles\.1\.weight was 1"):
        run(stored / "ab2.yaml", out=stored / "ab2", resume=True, overrides=["particles.1.weight=2"])


def test_a_run_of_the_release_that_has_no_checkpoint_starts_again(stored):
    (stored / "ab2" / "checkpoint.h5").unlink()
    result = run(stored / "ab2" / "resolved.yaml", out=stored / "ab2", resume=True, threads=1)
    assert_answers(result, stored, "ab2/stopped", 1e-10)


def test_a_flow_of_the_release_gives_the_probes_that_it_gave_then(stored):
    particles("probe", "flow.h5", "--points", "points.csv", "--out", "now.h5", cwd=stored, check=True)
    with h5py.File(stored / "probes.h5") as then, h5py.File(stored / "now.h5") as now:
        assert then["values/velocity"][3, 0] == pytest.approx([3.5, 0])
        for name in ("time", "points", "code", "values/velocity", "values/heat"):
            np.testing.assert_allclose(now[name], then[name], rtol=0, atol=1e-13)


@pytest.mark.slow
def test_a_run_of_the_release_can_be_reported(stored):
    particles("report", stored / "ab3", check=True)
    assert list((stored / "ab3" / "report").glob("*.html"))


class Section(Settings):
    width: float = 0.0


class Later(Settings):
    old: int = 1
    forces: tuple[str, ...] = ()
    names: dict[str, int] = Field(default={})
    section: Section = Field(default_factory=Section)
    groups: tuple[Section, ...] = (Section(),)


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"forces": ["lift"]}, "forces"),
        ({"names": {"dose": 0}}, "names.dose"),
        ({"section": {"width": 1}}, "section.width"),
        ({"groups": [{"width": 1}]}, "groups.0.width"),
    ],
)
def test_a_setting_that_is_newer_than_a_checkpoint_must_have_its_default(change, key):
    before = {"old": 1, "groups": [{}]}
    require_same_physics(before, Later().model_dump(mode="json"), Later())
    with pytest.raises(InputError, match=f"cannot resume: {key} was"):
        require_same_physics(before, Later(**change).model_dump(mode="json"), Later(**change))


def test_every_call_member_flag_and_key_of_the_release_is_still_there(stored):
    then = json.loads((stored / "surface.json").read_text())
    calls = surface.calls()
    for name, parameters in then["calls"].items():
        positional = [each for each in parameters if not each.startswith("*")]
        assert calls[name][: len(positional)] == positional, name
        assert set(parameters) <= set(calls[name]), name
        assert all("=" in each for each in set(calls[name]) - set(parameters)), name
    for part, now in (("members", surface.members()), ("flags", surface.flags())):
        for name, words in then[part].items():
            assert set(words) <= set(now[name]), name
    assert set(then["keys"]) <= surface.keys(Config.model_json_schema())
