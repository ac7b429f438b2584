"""The examples, the snippets in the manual, and the package as it is installed."""

import os
import re
import shlex
import site
import subprocess
import sys
import venv

import numpy as np
import pytest

from particles import open_run
from particles.cli import main
from particles.schema import load_config
from solvers.files.nek_writer import write_field
from solvers.mesh.generators import Annulus
from tests.support import DATA, ROOT, needs_data, needs_module, particles, python, slow

RUNS = [
    path for path in sorted(ROOT.glob("configs/*.yaml")) if not path.stem.startswith(("adapt", "overlap"))
]


def snippets(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def follow(page, folder):
    """Runs a page's `particles` commands and Python in the order that they stand, and returns what they print."""
    printed = ""
    for language, text in re.findall(r"```(sh|python)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        if language == "python":
            printed += python("-c", text, cwd=folder, check=True).stdout
        for line in text.splitlines():
            if language == "sh" and line.startswith("particles "):
                printed += particles(*shlex.split(line, comments=True)[1:], cwd=folder, check=True).stdout
    return printed


@pytest.mark.parametrize("path", RUNS, ids=lambda path: path.stem)
def test_every_example_of_a_run_is_a_sound_config(path):
    assert load_config(path).particles


@pytest.mark.slow
@pytest.mark.parametrize("path", RUNS, ids=lambda path: path.stem)
def test_every_example_of_a_run_runs(simulate, path):
    smaller = ["mesh.elements=[4, 4, 3]"] * (path.stem == "channel-full")
    assert simulate(path, "time.end=0.05", *smaller).ledger.released > 0


def test_the_in_situ_example_settles_its_particles():
    lines = python(ROOT / "configs/in-situ.py", check=True).stdout.splitlines()
    stuck = int(re.search(r"stuck (\d+)", lines[-1])[1])
    fallen = 0.2 * (5 - 0.2)  # of a height of 2
    assert len(lines) == 5 and stuck == pytest.approx(5000 * fallen / 2, rel=0.05)


@pytest.mark.parametrize("flow", [slow("potential"), slow("wake", marks=[needs_data])])
def test_the_readme_works_word_for_word(tmp_path, flow):
    if flow == "wake":
        for path in (DATA / "wake").glob("wake0.f*"):
            (tmp_path / path.name).symlink_to(path)
    else:  # a square with a round hole
        r = "sqrt(x^2 + y^2)"
        stretch = f"(0.5 + ({r} - 0.5) / 3.5 * (4 * {r} / max(abs(x), abs(y)) - 0.5)) / {r}"
        mesh = Annulus(0.5, 4, [4, 8], 5, warp=[f"x * {stretch}", f"y * {stretch}"]).whole()
        conjugate = 1 - 0.25 / (mesh.nodes[:, 0] - 1j * mesh.nodes[:, 1]) ** 2
        for number, time in ((1, 120), (2, 126)):
            velocity = np.stack([conjugate.real, conjugate.imag], axis=1)
            write_field(tmp_path / f"wake0.f{number:05d}", mesh, time, {"velocity": velocity})
    (tmp_path / "wake.yaml").write_text(snippets("README.md", "yaml")[0])
    assert "index.html" in follow("README.md", tmp_path)
    result = open_run(tmp_path / "runs/wake")
    stuck = result.fates.x[result.fates.fate == "stuck"]
    assert result.ledger.released == 20000 and len(stuck) > 100
    assert np.hypot(*stuck.T) == pytest.approx(0.5, abs=1e-5)


@pytest.mark.slow
def test_the_tutorial_works_word_for_word(tmp_path):
    shares = re.search(r"^\[([\d. ]+)\]$", follow("docs/tutorial.md", tmp_path), re.MULTILINE)[1].split()
    assert (np.diff(np.array(shares, float)) >= 0).all()  # larger droplets deposit more
    assert open_run(tmp_path / "runs/droplets").times[-1] == 3


def test_the_python_page_works(tmp_path):
    printed = python("-c", "\n".join(snippets("docs/python.md", "python")), cwd=tmp_path, check=True).stdout
    assert printed.startswith("[0 2]\n[1.2 nan]\n") and "in flight 1 " in printed


def test_the_readme_links_every_page():
    readme = (ROOT / "README.md").read_text()
    assert not [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme]


def test_help_shows_no_value_for_a_flag(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    assert re.search(r"--version +Print the version", capsys.readouterr().out)


def test_every_link_in_the_manual_leads_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], (
                    anchor
                )


@needs_module("hatchling")
def test_a_wheel_runs_outside_the_checkout(tmp_path):
    pip = [sys.executable, "-m", "pip", "-q"]
    subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, ROOT], check=True)
    venv.create(tmp_path / "env")
    (wheel,) = tmp_path.glob("*.whl")
    subprocess.run([*pip, "--python", tmp_path / "env/bin/python", "install", "--no-deps", wheel], check=True)
    # It borrows our libraries, but not the path file that points at the checkout.
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (packages / "libraries.pth").write_text("\n".join(site.getsitepackages()))
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    for arguments in (
        ["init", "channel"],
        ["run", "channel.yaml", "--set", "time.end=0.03"],
        ["report", "runs/channel"],
    ):
        subprocess.run(
            [tmp_path / "env/bin/particles", *arguments], cwd=tmp_path, env=environment, check=True
        )
    assert open_run(tmp_path / "runs/channel").ledger.in_flight == 48778
