"""From a config to its flow."""

from collections.abc import Callable
from typing import Any, TypeAlias

from particles.config.flows import ChannelSettings, ExpressionSettings, FlowSettings, StoredSettings
from particles.schema.run import Config
from solvers.arrays import ArrayModule
from solvers.flows import Flow
from solvers.flows.channel import ChannelFlow, default_box
from solvers.flows.expression import ExpressionFlow
from solvers.mesh import Mesh
from solvers.mesh.generators import Box
from solvers.mesh.source import MeshSource

Share: TypeAlias = Callable[[MeshSource], Mesh]


def open_flow(config: Config, share: Share, xp: ArrayModule) -> Flow:
    """The flow on this rank's elements, which `share` picks and reads. Collective if `share` is.

    A user's own flow object is returned as it is.
    """
    if isinstance(config.flow, FlowSettings):
        return _BUILDERS[type(config.flow)](config.flow, config, share, xp)
    return config.flow


def _stored(flow: StoredSettings, config: Config, share: Share, xp: ArrayModule) -> Flow:
    from solvers.files import open_source  # a synthetic flow starts sooner without the readers
    from solvers.flows.stored import StoredFlow

    source = open_source(flow.files, kind=flow.kind, mesh=flow.mesh, tags=config.boundaries.tags)
    return StoredFlow(
        source, share(source), xp, interpolation=flow.interpolation, period=flow.period, single=flow.single
    )


def _channel(flow: ChannelSettings, config: Config, share: Share, xp: ArrayModule) -> Flow:
    box = config.mesh.generator() if config.mesh else default_box()
    assert isinstance(box, Box)
    return ChannelFlow(
        box, share(box), xp, fluctuation=flow.fluctuation, random_seed=flow.random_seed, single=flow.single
    )


def _expression(flow: ExpressionSettings, config: Config, share: Share, xp: ArrayModule) -> Flow:
    assert config.mesh
    mesh = share(config.mesh.generator())
    return ExpressionFlow(
        mesh, flow.velocity, xp, scalars=flow.scalars, constants=flow.constants, single=flow.single
    )


_BUILDERS: dict[type[FlowSettings], Callable[[Any, Config, Share, ArrayModule], Flow]] = {
    StoredSettings: _stored,
    ChannelSettings: _channel,
    ExpressionSettings: _expression,
}
