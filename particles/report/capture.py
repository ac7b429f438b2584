"""Where particles were released, by what became of them."""

from collections.abc import Iterator

import numpy as np

from particles.output.outcomes import STATES
from particles.output.storage import Columns
from particles.report.dots import draw_dots
from particles.report.page import Page, Plot
from particles.report.study import Study
from particles.report.style import STATE_COLOURS
from particles.report.survey import ESCAPED, STUCK, chosen, fair_sample, look_up, only
from particles.report.tables import Table

DOTS = 40_000  # shared among the groups
# For the second and later tags at which particles end in the same way.
FURTHER_COLOURS = ("#56b4e9", "#cc79a7", "#d55e00", "#6b7280", "#f0e442")


def describe_capture(page: Page, study: Study) -> None:
    """Nothing, unless particles were released at several places and fared differently."""
    if not study.survey.totals.any():
        return
    rows = _sample(study)
    kinds, kind, counts = np.unique(
        np.column_stack([rows["fate"], rows["tag"]]), axis=0, return_inverse=True, return_counts=True
    )
    if len(kinds) < 2 or not np.ptp(rows["origin"], axis=0).any():
        return
    names, colours, spare = [""] * len(kinds), [""] * len(kinds), list(FURTHER_COLOURS)
    for number in np.argsort(-counts, kind="stable"):
        fate, tag = kinds[number].tolist()
        place = {STUCK: " on ", ESCAPED: " by "}.get(fate, "") if tag else ""
        names[number] = STATES[fate].replace("_", " ") + (place and place + study.tag_name(tag))
        colour = STATE_COLOURS[STATES[fate]]
        colours[number] = spare.pop(0) if colour in colours and spare else colour
    figure = draw_dots(study, rows["origin"], rows["group"], kind.ravel(), names, colours)
    labels = {
        "group": study.groups.names[rows["group"]],
        "id": rows["id"],
        "fate": np.array(STATES)[rows["fate"]],
    }
    labels["tag"] = np.array(study.summary["tags"])[rows["tag"]]
    caption = (
        f"Where {len(rows['id']):,} of the {study.summary['ledger']['released']:,} particles were released, by "
        "what became of them. Those in flight are shown if they were released at the start."
    )
    page.section("Capture map")
    page.plot("capture", Plot(figure, Table.of(labels | study.coordinates(rows["origin"])), caption))


def _sample(study: Study) -> Columns:
    """Of each group, with the columns id, group, fate, tag and origin."""
    survey, names = study.survey, ("id", "group", "fate", "tag", "origin")

    def everyone() -> Iterator[Columns]:
        for chunk in survey.fates():
            on_face = np.isin(chunk["fate"], (STUCK, ESCAPED))
            yield only(chunk, *names) | {"tag": np.where(on_face, chunk["tag"], 0)}
        for chunk in survey.frame(-1):
            none = np.zeros(len(chunk["id"]), int)
            yield only(chunk, "id", "group") | {"fate": none, "tag": none, "origin": chunk["x"] * np.nan}

    rows = fair_sample(everyone(), max(1, DOTS // len(study.groups)), by_group=True)
    # A stopped run's last frame also holds some that have since ended.
    rows = chosen(rows, (rows["fate"] > 0) | ~np.isin(rows["id"], rows["id"][rows["fate"] > 0]))
    flying = np.flatnonzero(rows["fate"] == 0)
    rows["origin"][flying] = look_up(survey.frame(0), rows["id"][flying], "x")
    known = np.isfinite(rows["origin"][:, 0])
    # Where no fate has an origin, as in an older run, those in flight would give a false picture.
    return chosen(rows, known & known[rows["fate"] > 0].any())
