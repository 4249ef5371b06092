"""Batch normalisation of [N, B, T, C] by TensorFlow's fused kernel, which Keras does not use."""

import keras
import tensorflow as tf


def normalize_batch(
    x: tf.Tensor, scale: tf.Tensor, offset: tf.Tensor, epsilon: float
) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """The normalised batch, and each channel's mean and unbiased variance."""
    return tf.compat.v1.nn.fused_batch_norm(x, scale, offset, epsilon=epsilon)


class BatchNormalization(keras.layers.BatchNormalization):
    def call(self, inputs: tf.Tensor, training: bool = False) -> tf.Tensor:
        if not training:
            return super().call(inputs, training=False)
        normal, *moments = normalize_batch(inputs, self.gamma, self.beta, self.epsilon)
        for moving, moment in zip((self.moving_mean, self.moving_variance), moments, strict=True):
            moving.assign(self.momentum * moving + (1 - self.momentum) * moment)
        return normal
