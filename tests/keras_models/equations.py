"""NumPy pieces for transcribing a paper's equations, and checks of a model's options."""

import numpy as np
import tensorflow as tf

from tests.keras_models import helpers


def relu(x):
    return np.maximum(x, 0)


def sigmoid(x):
    return 1 / (1 + np.exp(-x))


def softmax(x, axis=-1):
    return np.exp(x) / np.exp(x).sum(axis, keepdims=True)


def top_k_softmax(scores, k):
    kept = softmax(scores) * (np.argsort(np.argsort(-scores, kind="stable")) < k)
    return kept / kept.sum(1, keepdims=True)


def randomize(layer):
    """Sets every trainable weight, so that a bias that starts at zero is tested too."""
    rng = np.random.default_rng(0)
    for weight in layer.trainable_weights:
        weight.assign(rng.normal(scale=0.5, size=weight.shape))
    return layer


def assert_all_weights_learn(model, series):
    with tf.GradientTape() as tape:
        errors, _ = model.training_errors(*helpers.batch(model.network.spec, series, [0, 9]), {})
        loss = tf.reduce_sum(tf.square(errors))
    weights = model.trainable_weights
    for weight, gradient in zip(weights, tape.gradient(loss, weights), strict=True):
        assert 0 < np.abs(tf.convert_to_tensor(gradient)).max() < np.inf, weight.path


def moved_by_first_sensor(model, series):
    """Whether any other sensor's forecast depends on the first sensor's readings."""
    inputs, _ = helpers.batch(model.network.spec, series, [0])
    changed = {**inputs, "values": inputs["values"].copy()}
    changed["values"][..., 0] += 20
    before, after = (model(x)["forecast"][..., 1:] for x in (inputs, changed))
    return not np.array_equal(before, after)
