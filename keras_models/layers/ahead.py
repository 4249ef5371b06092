"""The seasonal profiles of the steps ahead, for networks that sum up a window in one vector."""

import tensorflow as tf

from keras_models.config import ModelConfig
from keras_models.layers.core import dims
from keras_models.network import Window
from keras_models.spec import DataSpec


def ahead_count(spec: DataSpec, config: ModelConfig) -> int:
    """The channels that `with_profiles_ahead` adds."""
    return 2 * spec.outputs if config.inputs == "seasonal" else 0


def with_profiles_ahead(x: tf.Tensor, window: Window) -> tf.Tensor:
    """[N, B, C], joined by how far the profiles ahead lie from the last value, if there are any."""
    if window.profiles_ahead is None:
        return x
    gaps = window.profiles_ahead - window.values[:, :, -1:, None]
    sensors, batch, steps, profiles = dims(gaps)
    return tf.concat([x, tf.reshape(gaps, [sensors, batch, steps * profiles])], axis=-1)
