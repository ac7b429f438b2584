"""The config of a run: its schema, and reading it from YAML or a mapping."""

from particles.config.boundaries import Boundaries, Restitution, Rotation, Rule, Shift
from particles.config.flows import ChannelSettings, ExpressionSettings, StoredSettings
from particles.config.groups import (
    BallSeed,
    BoxSeed,
    FileSeed,
    Group,
    InletSeed,
    LatticeSeed,
    LineSeed,
    LogNormal,
    PointSeed,
    RandomSeed,
    Release,
    RosinRammler,
    Seed,
)
from particles.config.loading import load_config
from particles.config.meshes import AnnulusSettings, BoxSettings, PipeSettings
from particles.config.run import Config, Fluid, Migration, Output, Parallel, Time

__all__ = [
    "AnnulusSettings", "BallSeed", "Boundaries", "BoxSeed", "BoxSettings", "ChannelSettings", "Config",
    "ExpressionSettings", "FileSeed", "Fluid", "Group", "InletSeed", "LatticeSeed", "LineSeed", "LogNormal",
    "Migration", "Output", "Parallel", "PipeSettings", "PointSeed", "RandomSeed", "Release", "Restitution",
    "RosinRammler", "Rotation", "Rule", "Seed", "Shift", "StoredSettings", "Time", "load_config",
]  # fmt: skip
