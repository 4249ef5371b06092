"""Counts the arithmetic in a computation's matrix products, and times the machine's own."""

import math
import time
from collections.abc import Callable
from typing import Any

from pipelines.quiet import import_tensorflow

_SIZE = 2048


def count_flops(call: Callable[[], Any]) -> int:
    """Runs `call` eagerly, so that loops and branches count as often as they run."""
    tf = import_tensorflow()
    from tensorflow.python.framework import op_callbacks

    flops = 0

    def count(kind: str, inputs: Any, attrs: Any, outputs: Any, *_: Any, **__: Any) -> None:
        nonlocal flops
        kind = tf.compat.as_str(kind)
        named = dict(zip(attrs[::2], attrs[1::2], strict=True)) if attrs else {}
        if kind == "MatMul" or kind.startswith("BatchMatMul"):
            inner = inputs[0].shape[-2 if named.get("transpose_a") or named.get("adj_x") else -1]
            flops += 2 * inner * math.prod(outputs[0].shape)
        elif kind == "Einsum":
            letters = tf.compat.as_str(named["equation"]).partition("->")[0].replace(",", "")
            sizes = [size for operand in inputs for size in operand.shape]
            flops += 2 * math.prod(dict(zip(letters, sizes, strict=True)).values())

    tf.config.run_functions_eagerly(True)
    op_callbacks.add_op_callback(count)
    try:
        call()
    finally:
        op_callbacks.remove_op_callback(count)
        tf.config.run_functions_eagerly(False)
    return flops


def machine_flops() -> float:
    """The best rate of a large float32 product, in operations a second."""
    tf = import_tensorflow()
    matrix, times = tf.random.normal((_SIZE, _SIZE)), []
    for _ in range(8):
        start = time.perf_counter()
        tf.matmul(matrix, matrix)[0, 0].numpy()
        times.append(time.perf_counter() - start)
    return 2 * _SIZE**3 / min(times)
