import json
import shutil

import pytest

from particles.bench.timing import checked
from tests.cases import busy, write
from tests.meshes import unit_box
from tests.support import ROOT, particles


@pytest.mark.slow
def test_every_benchmark_runs_and_writes_its_results(tmp_path):
    parts = ["engine", "step", "limits", "points", "scaling", "traffic", "table1"]
    case = write(tmp_path / "mine.yaml", busy())
    done = particles("bench", *parts, "--quick", "--case", case, "--out", tmp_path, timeout=600, check=True)
    rows = {part: json.loads((tmp_path / f"{part}.json").read_text())["rows"] for part in parts}
    assert rows["engine"][-1]["mesh"] == rows["step"][-1]["case"] == "mine" and "| mine " in done.stdout
    assert max(row["error"] for part in ("engine", "step", "points") for row in rows[part]) < 1e-12
    assert [row["a grid point"] for row in rows["table1"]] == [0.01, 0.1, 0.23, 0.5, 1.02, 5.03]
    assert {path.stem for path in tmp_path.glob("*.png")} == {"engine", "step", "limits", "points"}
    assert rows["traffic"][0]["collectives a rank a step"] >= 1
    assert (tmp_path / "table1/index.html").exists()
    assert particles("bench", "engine", "--quick", "--out", tmp_path).returncode == 2


@pytest.mark.slow
def test_whole_runs_take_turns_with_the_sources_that_are_named(tmp_path):
    other = tmp_path / "other"
    for package in ("particles", "solvers"):
        shutil.copytree(ROOT / package, other / package)
    parts = ["series", "wall", "output", "fixed"]
    particles("bench", *parts[1:], "--quick", cwd=tmp_path, check=True)
    particles("bench", "series", "--quick", "--release", other, cwd=tmp_path, check=True)
    rows = {part: json.loads((tmp_path / f"runs/bench/{part}.json").read_text())["rows"] for part in parts}
    assert all(
        row["ours"] > 0 and ("release" in row) == (part == "series") for part in parts for row in rows[part]
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["other", "runs"]
    (other / "particles/__init__.py").write_text("raise ImportError('this is the other one')")
    done = particles("bench", "fixed", "--quick", "--overwrite", "--release", other, cwd=tmp_path)
    assert done.returncode == 2 and "this is the other one" in done.stderr


def test_a_wrong_answer_is_never_reported_as_a_time():
    with pytest.raises(ArithmeticError, match="find is wrong"):
        checked(1e-9, unit_box(2, 3), "find")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["engin"], "engine"),
        (["--gslib", "nowhere.so"], "nowhere.so"),
        (["--release", "."], "must be a folder with"),
    ],
)
def test_mistakes_are_named(tmp_path, arguments, message):
    done = particles("bench", *arguments, cwd=tmp_path)
    assert done.returncode == 2 and message in done.stderr
