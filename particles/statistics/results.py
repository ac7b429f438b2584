"""Statistics and crossings as a user gets them, and the file that statistics are stored in."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.errors import InputError
from solvers.extras import optional
from solvers.files.hdf5_access import creating_hdf5, reading_hdf5

FORMAT, FORMAT_VERSION = "sem-particles statistics", 1
_PLAIN = ("name", "groups", "of", "samples", "start", "end", "crossing", "recorded")  # stored as JSON


@dataclass(frozen=True, eq=False, repr=False)
class Statistic:
    """Arrays are [group][bin]..., with an axis for each of the config's `bins`."""

    name: str
    groups: list[str]
    weights: Floats  # by group: the real particles that each one stands for
    of: list[str]  # each axis's formula
    edges: list[Floats]
    count: Floats  # the mean number of particles; with `crossing`, the number of crossings in all
    means: dict[str, Floats]  # over all that were counted; NaN in an empty bin
    samples: int  # the steps that ended between `start` and `end`
    start: float
    end: float
    volume: Floats | None  # [bin]...: the mesh's, if a concentration was asked for
    crossing: str | None
    recorded: bool  # each crossing is stored too

    def __repr__(self) -> str:
        return (
            f"Statistic({self.name!r}: {self.count.shape}, {self.samples:,} steps, means {list(self.means)})"
        )

    @property
    def centers(self) -> list[Floats]:
        return [(edges[:-1] + edges[1:]) / 2 for edges in self.edges]

    @property
    def concentration(self) -> Floats | None:
        """Real particles in a unit of volume; NaN in a bin that the mesh does not reach."""
        return None if self.volume is None else self._real() / np.where(self.volume > 0, self.volume, np.nan)

    @property
    def flux(self) -> Floats | None:
        """Real particles that cross in a unit of time, in either direction."""
        return None if self.crossing is None else self._real() / (abs(self.end - self.start) or np.nan)

    def to_pandas(self) -> Any:
        """A row for each group and bin. A bin is given by its centre, in a column named by its formula."""
        axes, quantities = self._labelled()
        index = optional("pandas").MultiIndex.from_product(list(axes.values()), names=list(axes))
        columns = {name: values.ravel() for name, values in quantities.items()}
        return optional("pandas").DataFrame(columns, index).reset_index()

    def to_xarray(self) -> Any:
        """A Dataset whose dimensions are `group` and the bins' formulas."""
        axes, quantities = self._labelled()
        variables = {name: (list(axes), values) for name, values in quantities.items()}
        attributes = {name: getattr(self, name) for name in ("name", "samples", "start", "end")}
        return optional("xarray").Dataset(variables, axes, attributes)

    def _real(self) -> Floats:
        return self.count * self.weights.reshape(-1, *[1] * len(self.edges))

    def _labelled(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """The axes and the quantities. A name that is already taken gains an underscore."""
        axes = [("group", self.groups), *zip(self.of, self.centers, strict=True)]
        named = [(name, getattr(self, name)) for name in ("count", "volume", "concentration", "flux")]
        quantities = [(name, values) for name, values in (*named, *self.means.items()) if values is not None]
        labelled: dict[str, Any] = {}
        for name, values in [
            *axes,
            *((n, np.broadcast_to(v, self.count.shape).copy()) for n, v in quantities),
        ]:
            while name in labelled:
                name += "_"
            labelled[name] = values
        items = list(labelled.items())
        return dict(items[: len(axes)]), dict(items[len(axes) :])


@dataclass(frozen=True, eq=False)
class Crossings:
    """Each crossing of one surface, by particle and then by time."""

    id: Ints
    group: Ints
    time: Floats
    x: Floats
    v: Floats
    direction: Ints  # 1 where the surface's formula rises along the path, and -1 where it falls

    def __len__(self) -> int:
        return len(self.id)

    def to_pandas(self) -> Any:
        """A row for each crossing."""
        columns = {name: getattr(self, name) for name in ("id", "group", "time", "direction")}
        for prefix, vectors in (("", self.x), ("v", self.v)):
            columns |= {prefix + axis: column for axis, column in zip("xyz", vectors.T, strict=False)}
        return optional("pandas").DataFrame(columns)

    def to_xarray(self) -> Any:
        return optional("xarray").Dataset.from_dataframe(self.to_pandas().rename_axis("crossing"))


def split_crossings(names: Mapping[int, str], columns: Mapping[str, np.ndarray]) -> dict[str, Crossings]:
    """From the rows of all surfaces. `names` has the statistics that record, by their place in the config."""
    order, found = np.lexsort((columns["time"], columns["id"])), {}
    for number, name in names.items():
        rows = order[columns["statistic"][order] == number]
        found[name] = Crossings(*(columns[field.name][rows] for field in fields(Crossings)))
    return found


def write_statistics(path: Path, statistics: Iterable[Statistic]) -> None:
    """Users' names go only into the JSON, since HDF5 gives some characters a meaning."""
    with creating_hdf5(path) as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
        for number, statistic in enumerate(statistics):
            group = file.create_group(str(number))
            plain = {name: getattr(statistic, name) for name in _PLAIN}
            group.attrs["description"] = json.dumps(plain | {"means": list(statistic.means)})
            group.update({"count": statistic.count, "weights": statistic.weights})
            group.update({f"edges{axis}": edges for axis, edges in enumerate(statistic.edges)})
            group.update({f"mean{k}": mean for k, mean in enumerate(statistic.means.values())})
            if statistic.volume is not None:
                group["volume"] = statistic.volume


def read_statistics(path: Path) -> dict[str, Statistic]:
    """By name, in the config's order. A run with none has no file."""
    if not path.exists():
        return {}
    try:
        with reading_hdf5(path) as file:
            if file.attrs.get("format") != FORMAT:
                raise InputError(f"{path} is not a {FORMAT} file")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, but this release reads up to {FORMAT_VERSION}; "
                    "upgrade sem-particles"
                )
            statistics = [_read(file[str(number)]) for number in range(len(file))]
    except (OSError, KeyError, json.JSONDecodeError) as error:
        raise InputError(f"{path} is damaged ({error})") from None
    return {statistic.name: statistic for statistic in statistics}


def _read(group: Any) -> Statistic:
    plain = json.loads(group.attrs["description"])
    return Statistic(
        **{name: plain[name] for name in _PLAIN},
        weights=group["weights"][...],
        edges=[group[f"edges{axis}"][...] for axis in range(len(plain["of"]))],
        count=group["count"][...],
        means={name: group[f"mean{k}"][...] for k, name in enumerate(plain["means"])},
        volume=group["volume"][...] if "volume" in group else None,
    )
