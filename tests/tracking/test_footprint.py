import re
from types import SimpleNamespace

import pytest

from particles import InputError
from particles.cli import main
from particles.output.recorder import Recorder
from tests.cases import box, formulas, point, spread, still, until, write


@pytest.fixture
def small_disk(monkeypatch):
    """It has a megabyte free."""
    disk = SimpleNamespace(f_frsize=1000, f_blocks=5000, f_bavail=1000, f_files=0)
    monkeypatch.setattr("os.statvfs", lambda _: disk)


def case(count, end=1, **sections):
    config = {"flow": still(), "mesh": box(), "particles": [spread(count)], "time": until(end, 0.1)}
    return config | {"output": {"every": 0.3}} | sections


def test_the_plan_gives_the_count_and_bytes_of_the_frames(simulate, capsys):
    steady = point(0.5, 0.5, release={"rate": 2000})
    result = simulate(case(0, particles=[spread(2000), steady]), verbose=True)
    count, megabytes = re.search(r"(\d+) frames, about ([\d.]+) MB", capsys.readouterr().out).groups()
    written = [path.stat().st_size for path in (result.path / "frames").iterdir()]
    assert int(count) == len(written) and 1e6 * float(megabytes) == pytest.approx(sum(written), rel=0.2)


def test_endless_frames_are_refused_before_any_is_written(simulate, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Recorder, "begin", lambda *_: pytest.fail("the run has begun"))
    config = case(1, output={"every": 1e-11})
    with pytest.raises(InputError, match=r"100,000,000,001 frames, about \d+ TB, but .* Raise output.every"):
        simulate(config)
    with pytest.raises(SystemExit, match="2"):
        main(["check", str(write(tmp_path / "case.yaml", config))])
    assert "100,000,000,001 frames" in capsys.readouterr().out


def test_only_the_frames_that_are_certain_and_still_to_come_must_fit(simulate, small_disk):
    with pytest.raises(InputError, match="5 frames"):
        simulate(case(3000))
    with pytest.warns(UserWarning, match="if few particles end"):
        simulate(case(3000, flow=formulas(10, 0)))
    assert len(simulate(case(3000), out=simulate(case(3000, end=0.6)).path, resume=True).times) == 5
