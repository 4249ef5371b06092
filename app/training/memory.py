"""Refuses a model that would not fit in memory, and finds settings that would."""

import math
import os
import resource
from pathlib import Path

from keras_models import DataSpec
from keras_models.config import ConfigError, ModelConfig
from keras_models.network import Network
from pipelines.errors import UserError

_GIB = 2**30
_RUNTIME_BYTES = _GIB  # TensorFlow itself, and the input pipeline's pools.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_MOST_CHANGES = 14


def machine_bytes() -> int:
    """The memory that this process may use, in a container too."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in map(Path, _CONTAINER_LIMITS):
        if path.exists() and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limit for limit in limits if limit > 0)


def check_memory(
    network: type[Network], spec: DataSpec, config: ModelConfig, workers: int, available: int
) -> None:
    def needed(settings: dict[str, int]) -> int:
        changed = config.replace(**settings)
        share = changed.replace(batch_size=-(-changed.batch_size // workers))
        return _RUNTIME_BYTES + 4 * network.training_floats(spec, share)

    if needed({}) <= available:
        return
    settings: dict[str, int] = {}
    for name, factor in network.memory_settings.items():
        for _ in range(_MOST_CHANGES):
            value = settings.get(name, getattr(config, name))
            smaller = {**settings, name: max(1, math.floor(value * factor))}
            try:
                if needed(settings) <= available or needed(smaller) >= needed(settings):
                    break
            except ConfigError:
                break
            settings = smaller
    flags = " ".join(f"--set {name}={value}" for name, value in settings.items())
    remedy = f"it would fit with {flags}"
    if needed(settings) > available:
        remedy = (
            f"no value of {', '.join(network.memory_settings)} would make it fit, so choose "
            "another --model, or prepare fewer sensors (--value-columns) or a shorter --history"
        )
    raise UserError(
        f"{network.__name__} needs about {needed({}) / _GIB:,.1f} GiB of memory for "
        f"{spec.sensors:,} sensors and a history of {spec.history}, and this machine has "
        f"{available / _GIB:,.1f} GiB; {remedy}"
    )
