"""Hands records to pandas and xarray, which are optional extras."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from solvers.extras import optional

# Of each vector, what comes before x, y or z in the name of a component's column.
_VECTORS = {"x": "", "v": "v", "fluid_velocity": "u", "displacement": "displacement_", "origin": "origin_"}


class Convertible:
    """For a dataclass of arrays with the same rows, of mappings from names to such arrays, and of numbers."""

    _INDEX: ClassVar[str] = "id"

    def to_pandas(self) -> Any:
        """A DataFrame, with a column for each component of a vector: x, y, z, vx, vy, vz and so on."""
        columns: dict[str, np.ndarray] = {}
        for name, values in self._arrays().items():
            if values.ndim < 2:
                columns[name] = values
            else:
                columns |= dict(zip(_components(name, values), values.T, strict=True))
        return optional("pandas").DataFrame(columns).set_index(self._INDEX)

    def to_xarray(self) -> Any:
        """A Dataset, in which vectors have the dimension `axis`."""
        arrays = self._arrays()
        coordinates = {name: arrays.pop(name) for name in list(arrays) if arrays[name].ndim == 0}
        coordinates[self._INDEX] = arrays.pop(self._INDEX)
        coordinates["axis"] = np.array(list("xyz"[: arrays["x"].shape[1]]))
        variables = {
            name: ((self._INDEX, "axis" if name in _VECTORS else f"{name}_component")[: values.ndim], values)
            for name, values in arrays.items()
        }
        return optional("xarray").Dataset(variables, coordinates)

    def _arrays(self) -> dict[str, np.ndarray]:
        """On the host. A scalar or variable has its own name, or if that is taken, its kind before it."""
        members = {name: value for name, value in vars(self).items() if value is not None}
        arrays = {name: value for name, value in members.items() if not isinstance(value, Mapping)}
        taken = {*vars(self), *_VECTORS, "axis", *(before + a for before in _VECTORS.values() for a in "xyz")}
        for kind in ("variable", "scalar"):
            for name, value in members.get(f"{kind}s", {}).items():
                while not taken.isdisjoint(names := [name, *_components(name, value)]):
                    name = f"{kind}_{name}"
                arrays[name] = value
                taken.update(names)
        return {
            name: np.asarray(value.get() if hasattr(value, "get") else value)
            for name, value in arrays.items()
        }


def _components(name: str, values: np.ndarray) -> list[str]:
    count = values.shape[1] if values.ndim > 1 else 0
    if name in _VECTORS:
        return [_VECTORS[name] + axis for axis in "xyz"[:count]]
    return [f"{name}_{component}" for component in range(count)]
