"""The part of a live flow that a checkpoint keeps."""

import numpy as np

from particles.backend import Backend
from solvers.flows.live import LiveFlow


class PastFields:
    """Takes the fields that a time derivative needs through a checkpoint. There are none unless one is used."""

    name = "past_fields"
    by_element = True

    def __init__(self, flow: LiveFlow, backend: Backend) -> None:
        self._flow, self._backend = flow, backend
        self._fields = [None, *sorted(flow.scalar_names)]  # None is the velocity

    def state(self) -> dict[str, np.ndarray]:
        """A key has the field's number, the place in its history, and the time."""
        return {
            f"{number} {place} {time!r}": self._backend.download(values)
            for number, field in enumerate(self._fields)
            for place, (time, values) in enumerate(self._flow.history(field))
        }

    def restore(self, state: dict[str, np.ndarray]) -> None:
        for number, field in enumerate(self._fields):
            keys = sorted(key for key in state if key.startswith(f"{number} "))
            self._flow.restore(
                [(float(key.split()[2]), self._backend.upload(state[key])) for key in keys], field
            )
