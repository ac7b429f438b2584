"""The report as a user meets it: its files, its page and its tables."""

import base64
import csv
import json
import shutil
import signal
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from markdown_it import MarkdownIt
from PIL import Image

from particles import Mesh, open_run
from particles.backend.base import Backend
from particles.report import write_report
from particles.report.tables import Row, Table
from solvers.errors import InputError
from solvers.mesh.basis import gll_nodes, tensor_points
from tests.report.reading import STICKY, Parsed, pictures, rows, seeds, studied
from tests.support import DATA, needs_data, needs_mpi, particles

HOSTILE = ["<script>alert(1)</script>", r"$\nosuch{$ 100% a_b", '=1+1;@A1,"x"', "_|*[a](b)*| `c` 粒子"]


def edit_summary(result, **changes):
    path = result.path / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.slow
def test_the_command_names_a_page_that_holds_every_picture(simulate):
    result = simulate(boundaries=STICKY)
    done = particles("report", result.path, "--animate", "--axis", "X", "--solver-seconds-per-step", 2)
    page = result.path / "report" / "index.html"
    assert done.returncode == 0 and done.stderr.startswith("warning: particles are undecided")
    assert done.stdout.strip().endswith(str(page))
    assert pictures(page) == {
        *("particles", "paths", "concentration", "dispersion", "ledger"),
        *("deposition", "deposition-profile", "capture", "residence", "tags", "breakdown", "cost-over-time"),
    }
    parsed = Parsed(page)
    embedded = {base64.b64decode(link.partition(";base64,")[2]) for link in parsed.links if link[0] != "#"}
    assert embedded == {path.read_bytes() for path in page.parent.iterdir() if path != page}
    with Image.open(page.with_name("particles.gif")) as film:
        assert film.n_frames == len(result.times)
    assert rows(page.with_name("tags.csv"))[1][:3] == ["xmax", "stuck", str(result.ledger.stuck)]
    cost = {row[0]: row[1:] for row in rows(page.with_name("cost.csv"))}
    assert float(cost["Find"][0]) == result.timings["Find"]
    assert float(cost["Find"][1]) == pytest.approx(result.timings["Find"] / (2 * 20))
    assert "not comparable" not in parsed.text


@pytest.mark.usefixtures("undrawn")
def test_writing_again_replaces_only_the_report_s_own_files(simulate, tmp_path):
    out, quiet = tmp_path / "out", simulate("quiet", boundaries={"periodic": "x"})
    write_report([simulate("sticky", boundaries=STICKY).path], out)
    (out / "notes.txt").write_text("mine")
    (out / "scaling.png").write_text("mine")
    page = write_report([quiet.path], out)
    assert not (out / "deposition.png").exists()
    assert "No particle stuck" in Parsed(page).text
    before = {path: path.read_bytes() for path in out.iterdir()}
    assert before[out / "notes.txt"] == before[out / "scaling.png"] == b"mine"
    with pytest.raises(InputError, match=r"scaling\.png is not from an earlier report"):
        write_report([quiet.path, tmp_path / "sticky"], out)
    assert before == {path: path.read_bytes() for path in out.iterdir()}


def test_bad_requests_are_refused_before_anything_is_written(simulate, tmp_path):
    one, two = simulate("one").path, simulate("two").path
    pages = {"site": "<p>mine", "newer": '<meta name="sem-particles report" data-version="2" content="">'}
    for name, text in pages.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "index.html").write_text(text)
    for runs, options, message in [
        ([tmp_path], {}, "not a run's folder"),
        ([one], {"axis": "z"}, "2D run"),
        ([one], {"solver_seconds_per_step": float("nan")}, "positive number"),
        ([one], {"solver_seconds_per_step": 0}, "positive number"),
        ([one, two], {"animate": True}, "for one run"),
        ([one], {"plane": "x=1"}, "2D run"),
        ([one], {"plane": "z=high"}, "name it as in"),
        ([one], {"format": "jpg"}, "one of png, pdf, svg"),
        ([one], {"flow_time": -1}, "positive number"),
        ([one], {"out": one / "run.json"}, "is a file"),
        ([one], {"out": tmp_path / "site"}, "not from an earlier report"),
        ([one], {"out": tmp_path / "newer"}, "format version 2"),
    ]:
        with pytest.raises(InputError, match=message):
            write_report(runs, **options)
    (one / "frames" / "frame_000002.vtkhdf").write_text("cut short")
    with pytest.raises(InputError, match=r"frame_000002\.vtkhdf is missing or damaged"):
        write_report([one])
    assert not (one / "report").exists()


@pytest.mark.usefixtures("undrawn")
def test_a_sweep_has_a_column_for_each_load_in_order(simulate, tmp_path):
    loads = {"b": 128, "a": 640, "c": 32}  # on 128 grid points
    results = {n: simulate(n, particles=[seeds(c)], boundaries={"periodic": "x"}) for n, c in loads.items()}
    page = write_report([result.path for result in results.values()], tmp_path / "report")
    header, names, unit, solve, *_ = rows(page.with_name("table.csv"))
    assert (header[2:], names[2:]) == (["0.25", "1.0", "5.0"], ["c", "b", "a"])
    timings = results["a"].timings
    assert float(unit[-1]) == timings["FluidSolve"]
    assert float(solve[-1]) == pytest.approx(timings["ParticleSolve"] / timings["FluidSolve"])
    assert pictures(page) == {"scaling"}
    for name in ("index.html", "table.md", "table.tex"):
        assert "not comparable" in page.with_name(name).read_text()

    write_report(list(tmp_path.iterdir()), tmp_path / "report", solver_seconds_per_step=0.5)
    table = {(row[0], row[1]): row[2:] for row in rows(page.with_name("table.csv"))}
    assert table["Your solver", "seconds"] == ["10.0"] * 3
    assert float(table["Find", "x your solver"][-1]) == pytest.approx(timings["Find"] / 10)
    assert "not comparable" not in page.read_text()


@pytest.mark.slow
def test_hostile_names_stay_text_on_the_page(simulate):
    result = simulate(particles=[seeds(50, name=name) for name in HOSTILE], boundaries=STICKY)
    edit_summary(result, tags=["", *[HOSTILE[0] + HOSTILE[1]] * 4])
    page = write_report([result.path.rename(result.path.with_name("<b>$^$ & \x1b"))], format="svg")
    parsed = Parsed(page)
    for file in page.parent.glob("*.csv"):
        assert not [cell for row in rows(file) for cell in row if cell.startswith(("=", "@"))], file
    for file in [*page.parent.glob("*.svg"), page.with_name("deposition.vtu")]:
        assert not [node for node in ElementTree.parse(file).iter() if node.tag.endswith("script")]
    assert not parsed.tags & {"script", "b"}
    assert {*HOSTILE, HOSTILE[0] + HOSTILE[1], "<b>$^$ & \ufffd"} <= set(parsed.texts)


def test_hostile_names_stay_text_in_every_form_of_a_table():
    table = Table(["Tag", *HOSTILE], [Row(name, [-1.5, 2, None, "a\nb"]) for name in HOSTILE])
    rendered = Parsed(MarkdownIt().enable("table").render(table.markdown()))
    assert rendered.tags == {"table", "thead", "tbody", "tr", "th", "td"}
    assert [rendered.texts.count(name) for name in HOSTILE] == [2] * 4
    assert list(csv.reader(table.csv().splitlines()))[3] == ["'=1+1;'@A1,\"x\"", "-1.5", "2", "", "a b"]
    assert r"\$\textbackslash{}nosuch\{\$ 100\% a\_b & -1.50 & 2 &  & a b \\" in table.latex().splitlines()


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_run_that_empties_is_pictured_before_it_has(simulate):
    page = write_report([simulate(time={"end": 5, "dt": 0.05}, output={"every": 0.75}).path])
    assert "the picture is of t = 2.25" in Parsed(page).text  # 44% are left, after 81% in the second frame
    assert {"particles", "concentration"} <= pictures(page)


@pytest.mark.usefixtures("undrawn")
def test_a_run_whose_frames_are_all_empty_still_has_its_totals(simulate):
    result = simulate(particles=[seeds(1, release={"start": 0.5})], time={"end": 5, "dt": 0.05}, output={})
    page = write_report([result.path], animate=True)
    assert "No frame has a particle" in Parsed(page).text
    assert rows(page.with_name("tags.csv"))[1] == ["xmax", "escaped", "1", "1"]


@pytest.mark.usefixtures("undrawn")
def test_a_python_flow_stopped_before_its_second_frame(simulate):
    class Stream:
        mesh = Mesh(tensor_points(gll_nodes(4), 2).T.reshape(1, 2, 4, 4))

        def at(self, time):
            if 0.3 < time < 0.4:
                signal.raise_signal(signal.SIGUSR1)
            return np.zeros((1, 2, 4, 4))

    point = {"tau": 0, "seed": {"kind": "point", "position": [0, 0]}}
    result = simulate(flow=Stream(), mesh=None, particles=[point], output={})
    page = write_report([result.path], animate=True)
    for note in ("was stopped", "single frame", "was a Python object", "taken to have equal volumes"):
        assert note in Parsed(page).text
    assert pictures(page) == {"particles", "concentration", "ledger", "breakdown", "cost-over-time"}


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_flow_too_large_for_memory_is_left_out(simulate, monkeypatch):
    result = simulate()
    for kind in Backend.__subclasses__():
        monkeypatch.setattr(kind, "free_bytes", lambda _: 1000)
    assert "The flow is left out: it needs about" in Parsed(write_report([result.path])).text


@needs_data
@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_solver_files_are_reopened_or_else_missed_by_name(simulate, tmp_path):
    field, points = Path(shutil.copy(DATA / "wake" / "wake0.f00001", tmp_path)), tmp_path / "points.csv"
    points.write_text("x,y\n-2,0.3\n")
    group = {"tau": 0, "seed": {"kind": "file", "path": points}}
    flow, time = {"kind": "nek", "files": field}, {"end": 121, "dt": 0.05}
    result = simulate(flow=flow, mesh=None, particles=[group], time=time)
    points.unlink()
    assert "over the fluid's speed" in Parsed(write_report([result.path])).text
    field.unlink()
    note = next(text for text in Parsed(write_report([result.path])).texts if "left out" in text)
    assert field.name in note


@pytest.mark.slow
def test_each_figure_comes_in_the_format_asked_for_with_its_numbers(simulate):
    format, start = "pdf", b"%PDF"
    page = write_report([simulate(boundaries=STICKY).path], format=format)
    assert {"particles", "deposition", "residence"} <= pictures(page, format) <= pictures(page, "csv")
    assert all(file.read_bytes().startswith(start) for file in page.parent.glob(f"*.{format}"))
    assert not pictures(page)
    assert sum(link.startswith("data:image/") for link in Parsed(page).links) == len(pictures(page, format))


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_run_without_a_boundary_file_has_its_walls_rebuilt(simulate):
    result = simulate(boundaries=STICKY)
    before = write_report([result.path]).with_name("deposition.csv").read_text()
    (result.path / "boundary.vtkhdf").unlink()
    assert write_report([result.path]).with_name("deposition.csv").read_text() == before


@needs_mpi
@pytest.mark.usefixtures("undrawn")
def test_a_3d_run_on_two_ranks_has_its_whole_wall_and_a_plot_across_ranks(tmp_path):
    config = tmp_path / "pipe.yaml"
    config.write_text("""
        flow: {kind: expression, velocity: [1, -0.5, 0]}
        mesh: {kind: pipe, radius: 1, length: 4, elements: [1, 1, 2], order: 5}
        boundaries: {rules: {tag: wall, action: stick}}
        particles: {tau: 0, seed: {kind: random, count: 300}}
        time: {end: 0.5, dt: 0.05}
    """)
    particles("run", config, "--out", tmp_path / "run", ranks=2, check=True)
    page = write_report([tmp_path / "run"])
    assert {"ranks", "deposition", "paths"} <= pictures(page)
    assert rows(page.with_name("cost.csv"))[0][2] == "mean of ranks"
    surface = studied(open_run(tmp_path / "run")).surface
    assert surface.part(surface.does("stick")).cells(1).area.sum() == pytest.approx(8 * np.pi, rel=1e-5)
