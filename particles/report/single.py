"""The report of one run: what is on its page, and in what order."""

from dataclasses import dataclass

import numpy as np

from particles.output.boundary import Boundary, read_boundary
from particles.output.folder import RunFolder
from particles.output.results import open_run
from particles.output.storage import Columns
from particles.report.backdrop import Backdrop, rebuilt_boundary, reopened
from particles.report.capture import describe_capture
from particles.report.costs import Summary, describe_costs
from particles.report.counts import describe_ledger
from particles.report.deposition import describe_deposition, describe_outlets
from particles.report.efficiency import Abscissa, describe_efficiency
from particles.report.ftle import describe_ftle
from particles.report.gathered import describe_statistics
from particles.report.groups import Groups
from particles.report.page import Page, Plot
from particles.report.paths import plot_paths
from particles.report.residence import describe_residence
from particles.report.scaling import per_grid_point
from particles.report.scene import Scene
from particles.report.spread import plot_concentration, plot_dispersion
from particles.report.study import Study
from particles.report.style import spread_over
from particles.report.surface import Surface
from particles.report.survey import Survey
from particles.report.view import Plane, choose_view
from solvers.errors import InputError

RECORDED_PATHS = 64  # the most that are drawn


@dataclass(frozen=True)
class Wishes:
    """What the user may say of one run's pictures."""

    axis: int | None = None  # of the concentration profile
    plane: Plane | None = None
    animate: bool = False


def describe_run(page: Page, folder: RunFolder, summary: Summary, wishes: Wishes, abscissa: Abscissa) -> None:
    _check(wishes, folder, summary)
    with reopened(folder, summary) as (backdrop, reason):
        study = open_study(folder, summary, backdrop is not None, wishes)
        page.title(folder.path.name)
        _describe_facts(page, study)
        _describe_particles(page, study, backdrop, reason, wishes.animate)
        describe_efficiency(page, study, abscissa)
        describe_deposition(page, study)
        describe_capture(page, study)
        describe_residence(page, study)
        describe_outlets(page, study)
        describe_statistics(page, study)
        describe_ftle(page, study)
        _describe_spread(page, study, backdrop, wishes.axis)
    describe_ledger(page, study)
    describe_costs(page, summary)


def open_study(folder: RunFolder, summary: Summary, has_flow: bool, wishes: Wishes) -> Study:
    boundary: Boundary | None
    if folder.boundary.exists():
        boundary = read_boundary(folder.boundary)
    else:
        boundary = rebuilt_boundary(folder) if has_flow else None
    surface = None
    if boundary is not None and len(boundary.points):
        surface = Surface(**vars(boundary), axisymmetric=summary.get("axisymmetric", False))
    survey = Survey(folder, summary)
    view = choose_view(summary, surface, survey.flown, wishes.plane, wishes.axis)
    return Study(folder, summary, survey, Groups(summary), surface, view)


def _check(wishes: Wishes, folder: RunFolder, summary: Summary) -> None:
    mesh, plane = summary["mesh"], wishes.plane
    if mesh["dim"] == 2 and wishes.axis == 2:
        raise InputError(f"--axis z: {folder.path} is a 2D run; give x or y")
    if mesh["dim"] == 2 and plane and (plane.normal != 2 or plane.offset):
        raise InputError(f"--plane: {folder.path} is a 2D run, which has only one; leave it out")
    if mesh["dim"] == 3 and plane and plane.offset is not None:
        lower, upper, name = mesh["lower"][plane.normal], mesh["upper"][plane.normal], "xyz"[plane.normal]
        if not lower - 1e-5 * (upper - lower) <= plane.offset <= upper + 1e-5 * (upper - lower):
            raise InputError(
                f"--plane {name}={plane.offset:g} misses the mesh, where {name} is {lower:g} to {upper:g}"
            )


def _describe_facts(page: Page, study: Study) -> None:
    summary, times, mesh = study.summary, study.survey.times, study.summary["mesh"]
    ranks, time = summary["rank_count"], summary["physics"]["time"]
    space = "2D, axisymmetric about x" if summary.get("axisymmetric") else f"{mesh['dim']}D"
    elements = f"{mesh['elements']:,} elements of order {mesh['order']} in {space}"
    steps = f"{summary['steps']:,} of {time['scheme']}, from t = {times[0]:g} to {summary['time']:g}"
    page.facts(
        {
            "Flow": [f"{summary['physics']['flow']['kind']}, on {elements}"],
            "Particles": [
                f"{summary['ledger']['released']:,} released: {', '.join(summary['groups'])}",
                f"{per_grid_point(summary):.3g} in flight for each grid point, on average",
            ],
            "Boundaries": summary["boundaries"],
            "Steps": [f"{steps}; {len(times):,} frame{'s' * (len(times) > 1)}"],
            "Backend": [summary["backend"] + f" on each of {ranks} ranks" * (ranks > 1)],
        }
    )
    if summary["status"] != "complete":
        states = {"stopped": "was stopped", "failed": "failed"}
        state = states.get(summary["status"], "is still going, or was killed")
        end = "" if time.get("end") is None else f" of {time['end']:g}"
        page.note(f"This run {state}. Its record reaches t = {summary['time']:g}{end}.")


def _describe_particles(
    page: Page, study: Study, backdrop: Backdrop | None, reason: str, animate: bool
) -> None:
    survey, shown = study.survey, study.survey.typical_frame()
    page.section("Particles")
    if shown is None:
        page.note("No frame has a particle in flight. Shorten output.every to catch some.")
        return
    moving = len(survey.times) > 1
    if shown < len(survey.times) - 1:
        page.note(f"Most particles have gone by the end, so the picture is of t = {survey.times[shown]:g}.")

    def shoot(scene: Scene) -> tuple[Scene, Plot, bytes | None]:
        return scene, scene.still(shown), scene.film(shown) if animate and moving else None

    try:
        scene, still, film = shoot(Scene(study, backdrop))
    except (InputError, OSError) as error:  # snapshots are read only now
        reason = str(error)
        scene, still, film = shoot(Scene(study, None))
    page.plot("particles", still)
    if reason:
        page.note(f"The flow is left out: {reason}")
    if film:
        page.image("particles.gif", film, "The same view through the run.")
    if recorded := _recorded_paths(study):
        page.plot("paths", plot_paths(study, recorded, scene.speed(shown), "Recorded at every step."))
    elif moving:
        caption = "Straight lines join the frames; output.paths records chosen particles at every step."
        page.plot("paths", plot_paths(study, survey.paths(), scene.speed(shown), caption))
    if not moving:
        page.note("The run has a single frame, so there is no dispersion or animation.")


def _recorded_paths(study: Study) -> list[Columns]:
    paths = list(open_run(study.folder.path).paths.values())
    return [
        {"id": np.full(len(path.time), path.id), "group": np.full(len(path.time), path.group)}
        | {"time": path.time, "x": path.x, "v": path.v, "displacement": path.x * np.nan}
        for path in (paths[k] for k in spread_over(len(paths), RECORDED_PATHS))
    ]


def _describe_spread(page: Page, study: Study, backdrop: Backdrop | None, axis: int | None) -> None:
    if not study.survey.in_flight.any():
        return
    if axis is None:
        gravity, sides = np.abs(study.summary["physics"]["gravity"] or [0]), np.ptp(study.box, axis=0)
        lengths = (sides / sides.max()).round(5)  # so that rounding does not choose between equal sides
        axis = int(gravity.argmax() if gravity.any() else lengths.argmin())
    page.section("Concentration and dispersion")
    page.plot("concentration", plot_concentration(study, axis, backdrop.mesh if backdrop else None))
    if len(study.survey.times) > 1:
        page.plot("dispersion", plot_dispersion(study))
