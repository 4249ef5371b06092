"""Dropout with a mask that is cheap to draw."""

import keras
import tensorflow as tf

# Multiply-xorshift rounds: the golden ratio's, then those of Wellons's lowbias32.
_GOLDEN_RATIO = 0x9E3779B1
_ROUNDS = ((16, 0x7FEB352D), (15, 0x846CA68B))


def random_bits(shape: tf.Tensor, seed: tf.Tensor) -> tf.Tensor:
    """Uniform uint32s, each a hash of its index and the seed."""
    key = tf.random.stateless_uniform([], seed, minval=None, maxval=None, dtype=tf.int32)
    index = tf.reshape(tf.range(tf.reduce_prod(shape)), shape)
    bits = tf.cast(index, tf.uint32) * _GOLDEN_RATIO + tf.bitcast(key, tf.uint32)
    for shift, factor in _ROUNDS:
        bits = tf.bitwise.bitwise_xor(bits, tf.bitwise.right_shift(bits, shift)) * factor
    return bits


class Dropout(keras.layers.Dropout):
    """On a CPU, XLA takes a quarter of MTGNN's step to draw Keras's mask. It fuses a hash."""

    def call(self, inputs: tf.Tensor, training: bool = False) -> tf.Tensor:
        if not training or not self.rate:
            return inputs
        bits = random_bits(tf.shape(inputs), tf.cast(self.seed_generator.next(), tf.int32))
        return tf.where(bits >= int(self.rate * 2**32), inputs / (1 - self.rate), 0.0)
