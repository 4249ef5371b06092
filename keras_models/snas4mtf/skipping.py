"""Runs a candidate operation only in the updates that sample it."""

from collections.abc import Callable
from typing import Any

import keras
import tensorflow as tf

Tensors = list[tf.Tensor]


def _traced_once(function: Callable[..., Any]) -> Callable[..., Any]:
    """A graph function that its callers share. Inlining would copy it into each of them."""
    return tf.function(function, autograph=False, experimental_attributes={"_noinline": True})


class Skippable:
    """Probability times output, in training, for any layer with the shapes of `template`.

    Nothing is computed at probability 0. A plain `tf.cond` around each of a search's hundred
    operations would do the same, but takes a minute to trace and differentiate. Here, all that are
    alike share one forward and one backward function, which take the weights as arguments. The
    backward one repeats the forward pass, so no activation is kept either.
    """

    def __init__(self, template: keras.Layer) -> None:
        def weighed(probability: tf.Tensor, inputs: Tensors, weights: Tensors) -> tf.Tensor:
            with keras.StatelessScope(list(zip(template.weights, weights, strict=True))):
                return probability * template(*inputs, training=True)

        def forward(probability: tf.Tensor, inputs: Tensors, weights: Tensors) -> tf.Tensor:
            return tf.cond(
                probability > 0,
                lambda: weighed(probability, inputs, weights),
                lambda: tf.zeros_like(inputs[0]),
            )

        def backward(upstream: tf.Tensor, *arguments: Any) -> Tensors:
            sources = tf.nest.flatten(arguments)

            def gradients() -> Tensors:
                with tf.GradientTape() as tape:
                    tape.watch(sources)
                    output = weighed(*arguments)
                return tape.gradient(output, sources, upstream)

            return tf.cond(arguments[0] > 0, gradients, lambda: [*map(tf.zeros_like, sources)])

        self.forward, self.backward = _traced_once(forward), _traced_once(backward)

    def __call__(self, layer: keras.Layer, probability: tf.Tensor, inputs: Tensors) -> tf.Tensor:
        @tf.custom_gradient
        def run(probability: tf.Tensor, *rest: tf.Tensor) -> tuple[tf.Tensor, Callable[..., Any]]:
            # Without this, TensorFlow would prepare its own gradient of `forward` too.
            fixed = [tf.stop_gradient(tensor) for tensor in (probability, *rest)]
            arguments = fixed[0], fixed[1 : 1 + len(inputs)], fixed[1 + len(inputs) :]
            return self.forward(*arguments), lambda upstream: self.backward(upstream, *arguments)

        return run(probability, *inputs, *map(tf.convert_to_tensor, layer.weights))
