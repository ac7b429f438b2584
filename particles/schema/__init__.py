"""The config of a run: its schema, and loading it from YAML or a mapping."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from particles.config.loading import load_settings
from particles.schema.run import Config, conflicts

__all__ = ["Config", "load_config"]


def load_config(source: str | os.PathLike[str] | Mapping[str, Any], overrides: Sequence[str] = ()) -> Config:
    """Read a YAML file or a mapping, then apply overrides such as `time.dt=1e-3` or `particles.0.tau=2`.

    Paths become absolute, from the file's folder or, for a mapping, the working directory.
    """
    return load_settings(Config, source, overrides, conflicts)
