"""Split-conformal intervals, from the errors on the validation windows."""

import math

import numpy as np

COVERAGE = 0.9
FEW = 100
"""A sensor with fewer errors than this at a step shares those of all the sensors."""


def _conformal_quantile(ordered: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The ceil((n + 1) 0.9)-th smallest along axis 0, or the largest where n is too small."""
    ranks = np.minimum(np.ceil((counts + 1) * COVERAGE - 1e-9).astype(int), counts)
    return np.take_along_axis(ordered, np.maximum(ranks - 1, 0)[None], axis=0)[0]


def _pooled(errors: np.ndarray) -> float:
    known = np.sort(errors[np.isfinite(errors)])
    return float(_conformal_quantile(known, np.array(known.size))) if known.size else math.nan


def conformal_radius(errors: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The interval's half width, [steps ahead, sensors].

    Args:
        errors: Absolute errors, [windows, steps ahead, sensors], NaN where a target is missing.
        spread: Each sensor's own scale, which makes pooled errors comparable.
    """
    radius = np.empty(errors.shape[1:], np.float32)
    for step, at_step in enumerate(errors.swapaxes(0, 1)):
        counts = np.isfinite(at_step).sum(axis=0)
        radius[step] = _conformal_quantile(np.sort(at_step, axis=0), counts)
        if (few := counts < FEW).any():
            pool = at_step / spread if counts.sum() >= FEW else errors / spread
            radius[step, few] = _pooled(pool) * spread[few]
    return radius
