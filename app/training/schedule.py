"""How long a phase lasts, and the learning rate on the way."""

import math
from dataclasses import dataclass

from keras_models import DataSpec
from keras_models.config import ModelConfig
from keras_models.network import Phase

WARM_UP = 0.05
ANNEAL_FROM = 0.4

_FEWEST_STEPS = 600
_SERIES_A_SECOND = 4_000
_AUTOMATIC_SECONDS = (75, 900)


@dataclass(frozen=True)
class Limits:
    """What the user allowed for the whole run. The first to run out ends it."""

    epochs: int | None = None
    steps: int | None = None
    seconds: float | None = None


@dataclass(frozen=True)
class Spent:
    """What the earlier phases used."""

    epochs: int = 0
    steps: int = 0
    seconds: float = 0.0


@dataclass(frozen=True)
class Budget:
    """One phase's length. Either limit may be infinite."""

    steps: float
    seconds: float
    steps_per_epoch: int

    @property
    def repays_compiling(self) -> bool:
        """XLA takes ten seconds or more, which a short run does not win back."""
        return self.steps >= 1000 and self.seconds >= 100

    def describe(self) -> str:
        limits = []
        if self.steps < math.inf:
            limits.append(
                f"{self.steps:,.0f} steps ({self.steps / self.steps_per_epoch:.3g} epochs)"
            )
        if self.seconds < math.inf:
            limits.append(f"{max(self.seconds, 0):,.0f} s")
        return f"at most {' or '.join(limits)}"

    def fraction(self, step: int, seconds: float, overhead: float) -> float:
        """The share spent, after `seconds` of training. `overhead` is time not spent training."""
        available = self.seconds - overhead
        by_time = seconds / available if available > 0 else float(step > 0)
        return min(1.0, max(step / self.steps, by_time))


def automatic_seconds(spec: DataSpec) -> float:
    """The most time that a `tuned` run takes when the user sets no limit."""
    series = spec.training_windows * spec.sensors * max(spec.history, 12) / 12
    low, high = _AUTOMATIC_SECONDS
    return min(max(series / _SERIES_A_SECOND, low), high)


def plan_budget(
    limits: Limits, spent: Spent, phase: Phase, config: ModelConfig, windows: int, cap: float | None
) -> Budget:
    """`cap` is the automatic time limit, which holds when there are no `limits`."""
    per_epoch = config.steps_per_epoch or -(-windows // config.batch_size)
    steps, seconds = math.inf, limits.seconds
    if limits == Limits():
        steps, seconds = (phase.epochs or config.epochs) * per_epoch, cap
        if cap is not None:  # A few epochs of a small data set are too few updates.
            steps = max(steps, round(_FEWEST_STEPS * phase.share))
    if limits.epochs:
        steps = max(1, round((limits.epochs - spent.epochs) * phase.share)) * per_epoch
    if limits.steps:
        steps = min(steps, max(1, round((limits.steps - spent.steps) * phase.share)))
    left = math.inf if seconds is None else (seconds - spent.seconds) * phase.share
    return Budget(steps, left, per_epoch)


def learning_rate(config: ModelConfig, fraction: float, epochs: float) -> float:
    if config.schedule == "steps":
        decays = sum(fraction >= share for share in config.decay_at)
        decays += sum(epochs >= epoch for epoch in config.decay_epochs)
        return config.learning_rate * config.decay_factor**decays
    warming = 0.1 + 0.9 * fraction / WARM_UP
    return config.learning_rate * min(1.0, warming, (1 - fraction) / (1 - ANNEAL_FROM))
