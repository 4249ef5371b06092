"""The Weave network."""

from typing import Any, ClassVar, Self

import keras
import numpy as np
import tensorflow as tf

from keras_models.network import (
    Graphs,
    Hints,
    Network,
    Phase,
    Quantiles,
    Sources,
    WeightGroup,
    Window,
)
from keras_models.spec import DataSpec, TrainingData
from keras_models.weave.config import WeaveConfig
from keras_models.weave.graph_learning import GraphLearner
from keras_models.weave.groups import Groups
from keras_models.weave.layers import StackedDense, TokenEmbedding, WeaveBlock, rms_norm
from keras_models.weave.priors import KINDS, Evidence
from keras_models.weave.profile_tables import DAILY, FOLDS, WEEKLY, Slots
from keras_models.weave.tokens import GUIDES, Tokenizer, feature_count

_NARROWEST = 1e-3
_LUCK = 0.01


@keras.saving.register_keras_serializable("sensorweave")
class Weave(Network[WeaveConfig]):
    """An ensemble of small networks, with one token for each sensor, mixed over learned graphs."""

    config_class = WeaveConfig
    memory_settings: ClassVar = {"batch_size": 0.5, "members": 0.5, "group_size": 0.5}

    def __init__(self, spec: DataSpec, config: WeaveConfig, **kwargs: Any) -> None:
        # Small changes would be lost if the window were cast to 16 bits before they are taken.
        super().__init__(spec, config, autocast=False, **kwargs)
        self.inherited = False
        self.heads = config.graph_heads if config.graph and spec.sensors > 1 else 0
        self.tokenizer = Tokenizer(spec, config)
        self.learner = learner = GraphLearner(spec, config) if self.heads else None
        self.embedding = TokenEmbedding(
            spec, config, learner.groups.places if learner else spec.sensors
        )
        self.blocks = [
            WeaveBlock(
                config, self.heads, learner.groups.shifts[learner.cut_of(i)] if learner else 0
            )
            for i in range(config.layers)
        ]
        members = config.members or 1
        self.head = StackedDense(members, config.channels, config.head_units)
        # Nearly zero, so that the untrained network repeats the last value.
        self.out = StackedDense(members, config.head_units, (3 + GUIDES) * spec.outputs, gain=1e-3)

    def inherit(self, earlier: Self) -> None:
        super().inherit(earlier)
        self.inherited = True

    def adapt(self, data: TrainingData) -> None:
        steady = self.tokenizer.adapt(data, self.inherited)
        if self.learner is not None and not self.inherited:
            expected = self.tokenizer.profiles.expected(np.asarray(data.clock))
            self.learner.adapt(Evidence(steady, expected, self.spec.horizon), data.graph)

    def learn_graphs(self, hints: Hints, training: bool) -> Graphs:
        if self.learner is None:
            return {}
        pairs = np.ndindex(self.config.layers, self.heads)
        return {f"{layer}.{head}": self.learner.graph(layer, head) for layer, head in pairs}

    def sources(self) -> dict[str, list[Sources]]:
        return {"learned": self.learner.overall()} if self.learner else {}

    def forecast(self, window: Window, graphs: Graphs, hints: Hints, training: bool) -> Quantiles:
        tokens, learner = self.tokenizer(window, training=training), self.learner
        features = learner.to_ring(tokens.features) if learner else tokens.features
        x = self.embedding(features, tokens.calendar, training=training)
        for layer, block in enumerate(self.blocks):
            x = block(x, [graphs[f"{layer}.{head}"] for head in range(self.heads)])
        x = learner.from_ring(x) if learner else x
        outputs = tf.cast(self.out(tf.nn.relu(self.head(rms_norm(x)))), tf.float32)
        change, below, above, *shares = tf.split(outputs, 3 + GUIDES, axis=-1)
        for share, guide in zip(shares, tokens.guides, strict=True):
            change += share * guide
        reaches = ((tf.nn.softplus(side) + _NARROWEST) * tokens.unit for side in (below, above))
        return Quantiles(tokens.start + tokens.unit * change, *reaches)

    def phase(self) -> Phase:
        # On a random walk, nothing beats the last value, but the best of many epochs seems to.
        drifts = bool(self.tokenizer.drifts.numpy().any())
        return Phase(validate_start=drifts, start_margin=0.0 if self.inherited else _LUCK)

    def weight_groups(self) -> list[WeightGroup]:
        dense = [w for part in (*self.blocks, self.head) for w in part.trainable_weights]
        groups = [WeightGroup([w for w in dense if w.name == "kernel"], orthogonal=True)]
        if learner := self.learner:
            groups.append(WeightGroup([*learner.targets, *learner.sources], self.config.graph_rate))
            groups.append(WeightGroup(learner.blends, penalty=0.0))
        taken = {id(weight) for group in groups for weight in group.weights}
        return [WeightGroup([w for w in self.trainable_weights if id(w) not in taken]), *groups]

    @classmethod
    def training_floats(cls, spec: DataSpec, config: WeaveConfig) -> int:
        members, groups = config.members or 1, Groups.of(spec.sensors, config.group_size)
        span = spec.history + spec.horizon
        shared = 4 * feature_count(spec) + 3 * (DAILY + WEEKLY) * span
        token = config.layers * 6 * (config.channels + config.hidden_units)
        token += 3 * config.head_units + 30 * spec.outputs
        graphs = members * config.layers * config.graph_heads
        graphs *= 4 * groups.size + 10 * config.embedding_size
        graphs += 4 * (KINDS + 1) * len(groups.shifts) * groups.size
        tables = (2 * FOLDS + 6) * Slots.of(spec).a_day * (2 * DAILY + 7 * WEEKLY)
        series = 8 * spec.training_steps
        activations = config.batch_size * (shared + members * token)
        return spec.sensors * (activations + graphs * config.graph + tables + series)
