"""The devices and workers that train together, and how they agree."""

import functools
import json
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from pipelines.errors import UserError


@dataclass(frozen=True)
class Cluster:
    """A tf.distribute strategy. Only the chief touches the run's files."""

    strategy: tf.distribute.Strategy
    description: str
    workers: int = 1
    is_chief: bool = True

    def total(self, values: Sequence[float] | np.ndarray) -> np.ndarray:
        """The sum over the workers, all of which must call this together."""
        values = np.asarray(values)
        if self.workers == 1:
            return values
        devices = self.strategy.num_replicas_in_sync // self.workers
        once_a_worker = self.strategy.experimental_distribute_values_from_function(
            lambda context: tf.constant(values * (context.replica_id_in_sync_group % devices == 0))
        )
        return self.strategy.reduce("SUM", once_a_worker, axis=None).numpy()

    def from_chief(self, work: Callable[[], bytes]) -> bytes:
        """Does the work on the chief. Every worker gets its result, or its error."""
        if self.workers == 1:
            return work()
        content, failure = b"", None
        if self.is_chief:
            try:
                content = work()
            except Exception as error:
                content, failure = str(error).encode(), error
        size, failed = self.total([len(content), failure is not None])
        words = np.frombuffer(content.ljust(size // 8 * 8 + 8, b"\0"), np.int64)
        content = self.total(words).tobytes()[:size]
        if failed:
            raise failure or UserError(f"the chief stopped: {content.decode()}")
        return content

    def alike(self, decide: Callable[[], bytes]) -> None:
        """Runs `decide` on every worker. All stop if one fails, or comes to another result."""
        result, failure = b"", None
        try:
            result = decide()
        except Exception as error:
            failure = error
        differs = self.from_chief(lambda: result) != result
        failures, differences = self.total([int(failure is not None), int(differs)])
        if failures:
            raise failure or UserError("another worker cannot start; its own output says why")
        if differences:
            raise UserError("the workers differ in their flags or data; give them all the same")


# Strategies are kept: a second one in a process would reuse the first one's collective keys.
@functools.cache
def _mirrored(devices: tuple[str, ...]) -> tf.distribute.Strategy:
    return tf.distribute.MirroredStrategy(devices)


@functools.cache
def _multi_worker() -> Cluster:
    example = (
        '{"cluster": {"worker": ["a:2222", "b:2222"]}, "task": {"type": "worker", "index": 0}}'
    )
    try:
        config = json.loads(os.environ["TF_CONFIG"])
        jobs, role, index = config["cluster"], config["task"]["type"], int(config["task"]["index"])
        if role not in ("chief", "worker") or not 0 <= index < len(jobs[role]):
            raise ValueError(f"the cluster has no {role} {index} to train on")
    except (KeyError, TypeError, ValueError) as error:
        raise UserError(
            f"training on several workers needs a TF_CONFIG such as {example} "
            f"({type(error).__name__}: {error}); mend it, or give --strategy single"
        ) from None
    workers = len(jobs.get("chief", [])) + len(jobs.get("worker", []))
    strategy = tf.distribute.MultiWorkerMirroredStrategy()
    return Cluster(
        strategy,
        f"MultiWorkerMirroredStrategy on {workers} workers, as {role} {index}",
        workers,
        is_chief=role == "chief" or ("chief" not in jobs and index == 0),
    )


def means_several_workers(choice: str) -> bool:
    return choice == "multi-worker" or (
        choice == "auto" and os.getenv("TF_CONFIG", "") not in ("", "{}")
    )


def connect(choice: str) -> Cluster:
    """The cluster that `--strategy` names. Call this before any other TensorFlow work."""
    if means_several_workers(choice):
        return _multi_worker()
    kind = "GPU" if tf.config.get_visible_devices("GPU") else "CPU"
    devices = [device.name for device in tf.config.list_logical_devices(kind)]
    if choice == "mirrored" or (choice == "auto" and kind == "GPU" and len(devices) > 1):
        plural = "s" * (len(devices) > 1)
        strategy = _mirrored(tuple(devices))
        return Cluster(strategy, f"MirroredStrategy on {len(devices)} {kind} device{plural}")
    return Cluster(tf.distribute.get_strategy(), f"a single {kind} device")
