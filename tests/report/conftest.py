import pytest
from matplotlib.figure import Figure

from particles import run


@pytest.fixture
def simulate(tmp_path):
    """Runs tracers in a uniform stream through a 4 by 1 box; keywords replace sections of the config."""

    def start(name="run", **sections):
        config = {
            "flow": {"kind": "expression", "velocity": [1, 0]},
            "mesh": {"kind": "box", "lower": [0, 0], "upper": [4, 1], "elements": [4, 2], "order": 3},
            "particles": [{"tau": 0, "seed": {"kind": "random", "count": 200}}],
            "time": {"end": 1, "dt": 0.05},
            "output": {"every": 0.25},
        }
        return run(config | sections, out=tmp_path / name, threads=1)

    return start


@pytest.fixture
def undrawn(monkeypatch):
    """For tests of a report's words and numbers: its figures are made, but drawing them takes most of the time."""
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
