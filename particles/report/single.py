"""The report of one run: what is on its page, in what order and with what words."""

import numpy as np
from matplotlib.figure import Figure

from particles.output.folder import RunFolder
from particles.report import maps, statistics
from particles.report.backdrop import Backdrop, reopened
from particles.report.costs import Summary, describe_costs
from particles.report.page import Page
from particles.report.scene import Scene
from particles.report.survey import STUCK, Survey
from particles.report.sweep import per_grid_point
from particles.report.window import Window
from particles.tracking.ledger import Ledger
from solvers.errors import InputError


def describe_run(page: Page, folder: RunFolder, summary: Summary, axis: str | None, animate: bool) -> None:
    if axis == "z" and summary["mesh"]["dim"] == 2:
        raise InputError(f"--axis z: {folder.path} is a 2D run; give x or y")
    story = _Story(page, summary, Survey(folder, summary), axis)
    page.title(folder.path.name)
    story.facts()
    with reopened(folder, summary) as (backdrop, reason):
        story.particles(backdrop, reason, animate)
    story.ledger()
    story.deposition()
    describe_costs(page, summary)


class _Story:
    def __init__(self, page: Page, summary: Summary, survey: Survey, axis: str | None) -> None:
        self.page, self.summary, self.survey = page, summary, survey
        self.box = np.array([summary["mesh"]["lower"], summary["mesh"]["upper"]])
        self.sides = sides = np.ptp(self.box, axis=0)
        self.periodic = summary["periodic"]
        gravity = np.abs(summary["physics"]["gravity"] or [0])
        lengths = (sides / sides.max()).round(5)  # so that rounding does not choose between equal sides
        self.axis = (
            "xyz".index(axis) if axis else int(gravity.argmax() if gravity.any() else lengths.argmin())
        )
        other = max((k for k in range(len(sides)) if k != self.axis), key=lambda k: lengths[k])
        self.plane = (0, 1) if len(sides) == 2 else sorted((self.axis, other), key=lambda k: (-lengths[k], k))

    def facts(self) -> None:
        summary, times, mesh = self.summary, self.survey.times, self.summary["mesh"]
        ranks, time = summary["rank_count"], summary["physics"]["time"]
        elements = f"{mesh['elements']:,} elements of order {mesh['order']} in {mesh['dim']}D"
        steps = f"{summary['steps']:,} of {time['scheme']}, from t = {times[0]:g} to {summary['time']:g}"
        self.page.facts(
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
            state = "was stopped" if summary["status"] == "stopped" else "is still going, or was killed"
            self.page.note(
                f"This run {state}. Its record reaches t = {summary['time']:g} of {time['end']:g}."
            )

    def particles(self, backdrop: Backdrop | None, reason: str, animate: bool) -> None:
        page, survey = self.page, self.survey
        page.section("Particles")
        occupied = np.flatnonzero(survey.in_flight.any(axis=1))
        if not len(occupied):
            page.note("No frame has a particle in flight. Shorten output.every to catch some.")
            return
        last, moving = int(occupied[-1]), len(survey.times) > 1
        if last < len(survey.times) - 1:
            page.note(
                f"No particles are left in flight. The last frame with some is at t = {survey.times[last]:g}."
            )
        window = Window.around(survey.flown, self.box, *self.plane)

        def shoot(scene: Scene) -> tuple[Scene, tuple[Figure, str], bytes | None]:
            return scene, scene.still(last), scene.film(last) if animate and moving else None

        try:
            scene, still, film = shoot(Scene(survey, window, backdrop))
        except (InputError, OSError) as error:  # snapshots are read only now
            reason = str(error)
            scene, still, film = shoot(Scene(survey, window, None))
        page.figure("particles", *still)
        if reason:
            page.note(f"The flow is left out: {reason}")
        if film:
            page.image("particles.gif", film, "The same view through the run.")
        if moving:
            self._paths(window, scene, last)
        else:
            page.note("The run has a single frame, so there are no paths, dispersion or animation.")
        page.section("Concentration and dispersion")
        self._concentration(last, window, backdrop)
        if moving:
            self._dispersion()

    def ledger(self) -> None:
        self.page.section("Ledger")
        self.page.table(statistics.ledger_table(self.survey, self.summary))
        for warning in Ledger(**self.summary["ledger"]).warnings():
            self.page.note(f"{warning}.")
        if self.summary["steps"] and self.summary["ledger"]["released"]:
            figure = statistics.plot_ledger(self.survey, self.summary)
            self.page.figure(
                "ledger", figure, "Counted at each frame. The whole height is the number released."
            )

    def deposition(self) -> None:
        page, survey = self.page, self.survey
        page.section("Deposition")
        if stuck := survey.totals[:, STUCK - 1].sum():
            across, up = self.plane
            ups = [up] if len(self.sides) == 2 else [3 - across - up, up]
            windows = [Window.around(survey.deposits, self.box, across, k) for k in ups]
            caption = f"All {stuck:,} stuck particles." + " A cell counts every wall behind it." * (
                len(ups) > 1
            )
            page.figure("deposition", maps.plot_deposits(survey, windows), caption)
        else:
            page.note("No particle stuck to a wall, so there is no deposition map.")
        if survey.totals.any():
            table = statistics.tag_table(survey, self.summary["tags"])
            caption = "Particles that ended, by the tag of the face where they did."
            page.figure("tags", statistics.plot_tags(table, survey.groups), caption)
            page.table(table, "tags")

    def _paths(self, window: Window, scene: Scene, last: int) -> None:
        caption = "Straight lines join the frames, and a large dot marks where each particle was last."
        if window.normal is not None:
            caption += f" Paths at every {'xyz'[window.normal]} are shown."
        if self.periodic:
            judged = "" if self.survey.unwrapped else ", as judged from the velocities"
            caption += f" A path is broken where it crosses a periodic face{judged}."
        figure = maps.plot_paths(
            self.survey, window, scene.speed(last), self.sides if self.periodic else None
        )
        self.page.figure("paths", figure, caption)

    def _concentration(self, last: int, window: Window, backdrop: Backdrop | None) -> None:
        profile = statistics.Profile.of(
            self.survey, last, self.axis, window, self.box, backdrop.mesh if backdrop else None
        )
        caption = (
            "Particles in each slab over the volume that the mesh has there; 1 is an even spread."
            if backdrop
            else "Particles in each slab. Without the mesh, slabs are taken to have equal volumes."
        )
        figure = statistics.plot_concentration(
            profile, self.survey.groups, self.axis, self.survey.times[last]
        )
        self.page.figure(
            "concentration", figure, f"{caption} The band is the counting error, one standard deviation."
        )

    def _dispersion(self) -> None:
        if self.survey.unwrapped:
            caption = "Of the particles in flight, from their unwrapped displacement since release."
        else:
            caption = "Of the positions of the particles in flight, since the frames hold no displacement."
            caption += " Positions wrap at periodic faces, which caps the spread." * self.periodic
            caption += " Add displacement to output.fields for the dispersion proper."
        if any(group["release"]["rate"] for group in self.summary["physics"]["particles"]):
            caption += " A steadily released group mixes particles of all ages."
        self.page.figure("dispersion", statistics.plot_dispersion(self.survey), caption)
