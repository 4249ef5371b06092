"""Weave's settings."""

import math
from dataclasses import dataclass
from typing import Literal, Self

from keras_models.config import ConfigError, ModelConfig
from keras_models.spec import DataSpec

_TOKENS_A_BATCH = 3000
_PATIENCE_STEPS = 400

# What two cores train, with a step's fixed work counted in tokens.
_TOKENS_A_SECOND = 70_000
_TOKENS_A_STEP = 600
# Past so many epochs or steps a member overfits, and time is better spent on another.
_EPOCHS_A_MEMBER = 8
_STEPS_A_MEMBER = (600, 2500)


@dataclass(frozen=True)
class WeaveConfig(ModelConfig):
    """See docs/weave.md for each field. The defaults are the `tuned` preset's."""

    members: int | None = None
    channels: int = 64
    layers: int = 4
    hidden_units: int = 64
    head_units: int = 128
    graph: bool = True
    given_graph: bool = True
    graph_heads: int = 2
    graph_channels: int = 16
    embedding_size: int = 16
    graph_rate: float = 3.0
    group_size: int = 128
    dropout: float = 0.2
    scaling: Literal["auto", "global", "sensor", "max", "none"] = "auto"
    inputs: Literal["value"] = "value"
    loss: Literal["mae"] = "mae"
    least_weight: float = 0.25
    learning_rate: float = 0.005
    weight_decay: float = 0.2
    xla: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_positive("members", "channels", "layers", "hidden_units", "head_units")
        self.require_positive("graph_heads", "graph_channels", "embedding_size", "graph_rate")
        self.require_positive("group_size")
        self.require_share("dropout")
        if self.graph and self.graph_heads * self.graph_channels > self.channels:
            raise ConfigError(
                f"graph_heads ({self.graph_heads}) times graph_channels ({self.graph_channels}) "
                f"must not be more than channels ({self.channels})"
            )

    @classmethod
    def tuned(cls, spec: DataSpec) -> Self:
        wanted = min(_TOKENS_A_BATCH / spec.sensors, spec.training_windows / 16)
        batch_size = min(max(2 ** round(math.log2(wanted)), 4), 64)
        epoch = spec.training_windows / batch_size
        return cls(
            batch_size=batch_size,
            patience=max(4, round(_PATIENCE_STEPS / epoch)),
            weight_decay=round(min(max(60 / epoch, 0.2), 3.0), 2),  # Little data overfits soonest.
        )

    @classmethod
    def paper(cls, spec: DataSpec) -> Self:
        """Weave has no paper: this is one member, for a fixed number of epochs."""
        return cls.tuned(spec).replace(members=1, epochs=6, patience=None)

    def fitted_to(self, spec: DataSpec, seconds: float | None) -> Self:
        if self.members is not None:
            return self
        fewest, most = _STEPS_A_MEMBER
        steps = min(max(_EPOCHS_A_MEMBER * spec.training_windows / self.batch_size, fewest), most)
        tokens = steps * (self.batch_size * spec.sensors + _TOKENS_A_STEP)
        affordable = round((seconds or 0) * _TOKENS_A_SECOND / tokens)
        return self.replace(members=min(max(affordable, 1), 12 if steps == most else 4))
