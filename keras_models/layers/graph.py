"""Operations on [target, source] graphs, and mix-hop propagation over them."""

from typing import Any

import tensorflow as tf

from keras_models.layers.core import Block, Dense, dims, project


def hop(graph: tf.Tensor, x: tf.Tensor) -> tf.Tensor:
    """Each sensor's weighted sum of its sources. `graph` is [N, N] and `x` is [N, ...].

    A [B, T, N, N] graph gives each window and step its own.
    """
    if graph.shape.rank == 4:
        return tf.einsum("btnm,mbtc->nbtc", graph, x)
    shape = dims(x)
    return tf.reshape(tf.matmul(graph, tf.reshape(x, [shape[0], -1])), shape)


def normalize_rows(graph: tf.Tensor) -> tf.Tensor:
    """Rows that sum to 1. A sensor with no sources keeps its zeros."""
    total = tf.reduce_sum(graph, axis=-1, keepdims=True)
    return graph / tf.where(total > 0, total, tf.ones_like(total))


def with_self_loops(graph: tf.Tensor) -> tf.Tensor:
    return graph + tf.eye(graph.shape[-1], dtype=graph.dtype)


def top_k_mask(scores: tf.Tensor, k: int) -> tf.Tensor:
    """1 at each row's `k` largest scores, or at all of a shorter row. The first wins a tie."""
    k = min(k, scores.shape[-1])
    threshold = tf.math.top_k(tf.stop_gradient(scores), k).values[..., -1:]
    above, tied = (tf.cast(test, tf.int32) for test in (scores > threshold, scores == threshold))
    room = k - tf.reduce_sum(above, axis=-1, keepdims=True)
    kept = above + tied * tf.cast(tf.cumsum(tied, axis=-1) <= room, tf.int32)
    return tf.cast(kept, scores.dtype)


class MixHop(Block):
    """Mix-hop propagation (MTGNN, equations 7 and 8) over a graph whose rows are normalised.

    Without `select`, the last hop is the output, and the layer has no weights.
    """

    def __init__(
        self, channels: int, depth: int, retain: float, select: bool = True, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.depth, self.retain = depth, retain
        self.selection = Dense((depth + 1) * channels, channels) if select else None

    def call(self, x: tf.Tensor, graph: tf.Tensor) -> tf.Tensor:
        hops = [x]
        for _ in range(self.depth):  # Equation 7
            hops.append(self.retain * x + hop((1 - self.retain) * graph, hops[-1]))
        if self.selection is None:
            return hops[-1]
        kernels = tf.split(self.selection.kernel, len(hops))  # Equation 8
        return tf.add_n([*map(project, hops, kernels)]) + self.selection.bias
