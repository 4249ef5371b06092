"""Which sensors tell of which in the training series: where the learned graphs start."""

from collections.abc import Iterator

import numpy as np

from keras_models.weave.trends import known_mean

KINDS = 4

_STRENGTH = 6.0  # A row's best source starts e^6 times as heavy as an unrelated one.
_CHANGE_STEPS = 3
_MOST_CELLS = 16_000_000
_FEWEST_STEPS = 1000

Pair = tuple[np.ndarray, np.ndarray]


def _unit(x: np.ndarray) -> np.ndarray:
    """[steps, sensors] as rows whose products are correlations."""
    x = np.nan_to_num(x - known_mean(x))
    return np.ascontiguousarray((x / np.maximum(np.linalg.norm(x, axis=0), 1e-20)).T)


class Evidence:
    """Four kinds of relation. Each is the largest correlation among a few (target, source) series.

    In order: changes at the same time; anomalies that foretell what the target's own do not;
    changes that come before the target's; and anomalies at the same time.
    """

    def __init__(self, series: np.ndarray, expected: np.ndarray, horizon: int) -> None:
        steps = max(_FEWEST_STEPS, _MOST_CELLS // series.shape[1])
        self.series, self.anomalies = series[-steps:], series[-steps:] - expected[-steps:]
        self.leads = sorted({1, -(-horizon // 2), horizon})

    def pairs(self, kind: int) -> Iterator[Pair]:
        changes = self.series[_CHANGE_STEPS:] - self.series[:-_CHANGE_STEPS]
        if kind in (0, 3):
            both = _unit(changes if kind == 0 else self.anomalies)
            yield both, both
        elif kind == 2:
            yield _unit(changes[_CHANGE_STEPS:]), _unit(changes[:-_CHANGE_STEPS])
        else:
            for lead in self.leads:
                later, now = _unit(self.anomalies[lead:]), _unit(self.anomalies[:-lead])
                yield _unit((later - (later * now).sum(1, keepdims=True) * now).T), now

    def within(self, groups: np.ndarray) -> np.ndarray:
        """Logits among each group's sensors: [..., size] to [KINDS, ..., target, source]."""
        found = np.zeros((KINDS, *groups.shape, groups.shape[-1]), np.float32)
        for kind, best in enumerate(found):
            for targets, sources in self.pairs(kind):
                np.maximum(
                    best, np.abs(targets[groups] @ sources[groups].swapaxes(-1, -2)), out=best
                )
        return as_logits(found, groups)


def as_logits(strengths: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Scales each row to the same largest value, with nothing for the sensor itself."""
    strengths = np.abs(strengths) * (groups[..., :, None] != groups[..., None, :])
    return _STRENGTH * strengths / np.maximum(strengths.max(-1, keepdims=True), 1e-20)
