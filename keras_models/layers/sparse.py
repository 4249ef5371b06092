"""Sparse graphs from dense scores."""

import tensorflow as tf

from keras_models.layers.graph import top_k_mask


def top_k_softmax(scores: tf.Tensor, k: int) -> tf.Tensor:
    """A softmax over each row's `k` largest scores, and 0 elsewhere."""
    return tf.nn.softmax(tf.where(top_k_mask(scores, k) > 0, scores, scores.dtype.min))
