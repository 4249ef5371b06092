"""A cell (Figure 1c): a small acyclic graph whose connections are operations."""

import functools
from collections.abc import Sequence
from typing import Any

import tensorflow as tf

from keras_models.layers.core import Block
from keras_models.snas4mtf.config import OPERATIONS
from keras_models.snas4mtf.operations import WEIGHTED, Operation, Site


class Connection(Block):
    """Its candidates' outputs, weighed by their probabilities: equation 12.

    With no probabilities, it has one candidate: the operation that the search chose.
    """

    def __init__(self, candidates: Sequence[str], site: Site, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.candidates = tuple(name for name in candidates if name != "zero")
        self.operations = {name: Operation(name, site) for name in candidates if name in WEIGHTED}

    def call(
        self,
        x: tf.Tensor,
        graph: tf.Tensor | None,
        probabilities: tf.Tensor | None,
        training: bool = False,
    ) -> tf.Tensor:
        def output(name: str) -> tf.Tensor:
            return x if name == "identity" else self.operations[name](x, graph, training=training)

        if probabilities is None:
            return output(*self.candidates)

        def weighed(name: str) -> tf.Tensor:
            probability = probabilities[OPERATIONS.index(name)]
            if name == "identity":
                return probability * x
            # An operation that was not sampled has probability 0, and is not computed.
            nothing = functools.partial(tf.zeros_like, x)
            return tf.cond(probability > 0, lambda: probability * output(name), nothing)

        return tf.add_n([weighed(name) for name in self.candidates])


def live_connections(pools: Sequence[Sequence[str]], ends: Sequence[tuple[int, int]]) -> list[int]:
    """The indices of the connections that carry anything: not Zero, nor from a node left empty."""
    reached, live = {0}, []
    for index, (source, target) in enumerate(ends):
        if source in reached and set(pools[index]) != {"zero"}:
            reached.add(target)
            live.append(index)
    return live


class Cell(Block):
    """Each node sums its incoming connections (equation 13), and the cell sums its nodes.

    `pools` holds each connection's candidates.
    """

    def __init__(self, pools: Sequence[Sequence[str]], site: Site, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.ends = site.config.connections
        self.live = live_connections(pools, self.ends)
        self.connections = [Connection(pools[index], site) for index in self.live]

    def call(
        self,
        x: tf.Tensor,
        graph: tf.Tensor | None,
        probabilities: tf.Tensor | None,
        training: bool = False,
    ) -> tf.Tensor:
        nodes = {0: x}
        for index, connection in zip(self.live, self.connections, strict=True):
            source, target = self.ends[index]
            mix = None if probabilities is None else probabilities[index]
            output = connection(nodes[source], graph, mix, training=training)
            nodes[target] = nodes[target] + output if target in nodes else output
        return tf.add_n(list(nodes.values()))
