"""Samples the flow for every particle of a cloud, wherever its element is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from particles.findpts.engine import Engine, RemotePoints
from particles.findpts.interpolation import Field
from particles.parallel.route import Route
from particles.tracking.cloud import Cloud
from particles.tracking.loans import Loans
from particles.tracking.outbox import Outbox
from solvers.arrays import Array


class Sample(NamedTuple):
    """A field, and room for its values at a cloud's particles."""

    field: Field
    values: Array  # (n, components)
    gradients: Array = None  # (n, components, dim), if they are wanted


@dataclass(frozen=True)
class Asked:
    """What the ranks have asked each other about a cloud. It holds until the cloud moves or is sorted."""

    points: RemotePoints
    questions: Array  # that this rank was asked, as in loans.h
    copies: Array  # for each row, its element's number among the loans, or -1; None with no loans


class Remote:
    """The flow comes from a rank's own element, from its copy of a borrowed one, or else from the owner."""

    def __init__(self, engine: Engine, loans: Loans, direct: bool) -> None:
        self._engine, self._backend, self._loans, self._direct = engine, engine.backend, loans, direct
        self._outbox = Outbox(engine.backend, 0)

    def ask(self, cloud: Cloud) -> Asked | None:
        """Tells owners where they will sample: one wait, one message and one collective. None on one rank."""
        engine, backend, xp = self._engine, self._backend, self._backend.xp
        if engine.team.size == 1:
            return None
        self._loans.keep_up()
        kernels, copies = self._loans.kernels, self._loans.copies_for(cloud)
        rows, count = self._loans.list_asking(cloud, copies)

        def write(room: int) -> tuple[Array, Array]:
            questions, owners = kernels.records("Question", room), xp.empty(room, np.int64)
            kernels.write_questions(room, cloud.struct, rows, count, questions, owners)
            return questions, owners

        _, (mine, owners) = self._outbox.collect(count, write)
        route = Route(engine.team, backend, owners, self._direct, cargo=mine)
        questions = backend.upload(route.cargo)
        ref, element = xp.empty((route.received, engine.mesh.rdim)), xp.empty(route.received, np.int32)
        kernels.read_questions(route.received, questions, ref, element)
        order = backend.group(element, engine.mesh.count)[0] if route.received else None
        points = RemotePoints(backend.take(rows, route.order), route, element, ref, order)
        return Asked(points, questions, copies)

    def sample(self, samples: Sequence[Sample], cloud: Cloud, asked: Asked | None) -> None:
        """Fills each sample's arrays, with one message for them all. Collective."""
        element, ref, count = cloud.columns["element"], cloud.columns["ref"], cloud.count
        geometry = self._engine.geometry
        if asked is None:
            for field, values, gradients in samples:
                field.evaluate(element, ref, values, None, None, 0, count, gradients, geometry)
            return
        owner = cloud.columns["owner"]
        answers = self._answers(samples, asked.points)
        borrowed = self._loans.borrow([sample.field for sample in samples])
        # The copies come first, since they blank the rows that are not in one.
        for copy, (_, values, gradients) in zip(borrowed, samples, strict=False):
            elements = self._loans.geometry
            copy.evaluate(asked.copies, ref, values, None, None, 0, count, gradients, geometry, elements)
        for field, values, gradients in samples:
            field.evaluate(element, ref, values, None, owner, cloud.rank, count, gradients, geometry)
        for column, rows in zip(_columns(samples), answers, strict=True):
            self._backend.put(column, asked.points.rows, rows)

    def _answers(self, samples: Sequence[Sample], points: RemotePoints) -> list[Array]:
        """Answers other ranks, and gives their answers for each of the samples' columns."""
        backend, geometry = self._backend, self._engine.geometry

        def like(column: Array, rows: int) -> Array:
            return None if column is None else backend.xp.empty((rows, *column.shape[1:]), column.dtype)

        guests = len(points.element)
        theirs = [
            Sample(field, like(values, guests), like(slopes, guests)) for field, values, slopes in samples
        ]
        for field, values, gradients in theirs:
            field.evaluate(
                points.element, points.ref, values, points.order, None, 0, guests, gradients, geometry
            )
        if len(columns := _columns(theirs)) == 1:
            return [points.route.reply(columns[0])]
        answers = [like(column, len(points.rows)) for column in columns]
        backend.unpack(points.route.reply(backend.pack(columns)), answers)
        return answers


def _columns(samples: Sequence[Sample]) -> list[Array]:
    return [
        column for sample in samples for column in (sample.values, sample.gradients) if column is not None
    ]
