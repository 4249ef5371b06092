"""The optimizers, in forms that take few operations."""

import math
from typing import Any

import keras
import tensorflow as tf


class FusedAdam(keras.optimizers.Adam):
    """Keras's Adam, which takes a dozen operations a weight to trace, compile and run."""

    def update_step(self, gradient: tf.Tensor, variable: Any, learning_rate: Any) -> None:
        index = self._get_variable_index(variable)
        step = tf.cast(self.iterations, tf.float32) + 1
        tf.raw_ops.ResourceApplyAdam(
            var=variable.handle,
            m=self._momentums[index].value.handle,
            v=self._velocities[index].value.handle,
            beta1_power=self.beta_1**step,
            beta2_power=self.beta_2**step,
            lr=learning_rate,
            beta1=self.beta_1,
            beta2=self.beta_2,
            epsilon=self.epsilon,
            grad=gradient,
        )


class StackedMuon(keras.optimizers.Optimizer):
    """Muon (Jordan et al., 2024): momentum, with each kernel's update made nearly orthogonal.

    Keras's Muon takes only plain matrices. This takes stacks of them, [..., in, out].
    """

    _MOMENTUM = 0.95
    _NEWTON_SCHULZ = ((3.4445, -4.775, 2.0315),) * 5
    _ADAM_RMS = 0.2  # Updates as large as Adam's, so that both can share a learning rate.

    def __init__(self, learning_rate: float = 0.001, **kwargs: Any) -> None:
        super().__init__(learning_rate, **kwargs)

    def build(self, variables: list[keras.Variable]) -> None:
        super().build(variables)
        self._momentums = [self.add_variable_from_reference(v, "momentum") for v in variables]

    def update_step(self, gradient: tf.Tensor, variable: Any, learning_rate: Any) -> None:
        kept = self._momentums[self._get_variable_index(variable)]
        momentum = self._MOMENTUM * kept + gradient
        self.assign(kept, momentum)
        x = gradient + self._MOMENTUM * momentum
        x /= tf.sqrt(tf.reduce_sum(tf.square(x), [-2, -1], keepdims=True)) + 1e-7
        tall = x.shape[-2] > x.shape[-1]  # Works on the smaller of the two Gram matrices.
        for a, b, c in self._NEWTON_SCHULZ:
            gram = tf.matmul(x, x, transpose_a=tall, transpose_b=not tall)
            factor = b * gram + c * gram @ gram
            x = a * x + (x @ factor if tall else factor @ x)
        self.assign_sub(variable, learning_rate * self._ADAM_RMS * math.sqrt(max(x.shape[-2:])) * x)
