import runpy

import pytest

from tests.support import ROOT
from tests.transfer.builders import is_picture


@pytest.mark.parametrize(
    "command",
    [
        "particles run channel.yaml",
        "particles adapt adapt-front.yaml",
        "particles overlap overlap-square.yaml",
    ],
)
def test_init_names_the_command_that_runs_an_example(cli, command):
    assert cli("init", command.split()[-1]).endswith(f"{command}\n")


@pytest.mark.parametrize(("name", "picture"), [("probe-vortex", "grid.png"), ("remap-swirl", "remap.png")])
@pytest.mark.slow
def test_example_scripts_need_no_data_and_overwrite_nothing(cli, monkeypatch, name, picture):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    assert cli("init", name).endswith(f"python {name}.py\n")
    runpy.run_path(f"{name}.py")
    assert is_picture(f"runs/{name}/{picture}")
    with pytest.raises(SystemExit, match="already here"):
        runpy.run_path(f"{name}.py")
