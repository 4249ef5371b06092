"""Small files of readings, for the tests of the batch commands."""

import numpy as np
import pandas as pd


def readings(steps=60, sensors=("a", "b", "c"), step="5min", seed=0):
    """Whole numbers, so that the toy model's sums are exact. About one in ten is missing."""
    random = np.random.default_rng(seed)
    values = random.integers(-20, 100, (steps, len(sensors))).astype(float)
    values[random.random(values.shape) < 0.1] = np.nan
    values[[0, -1]] = 7
    times = pd.date_range("2024-01-01", periods=steps, freq=step, name="time")
    return pd.DataFrame(values, times, list(sensors))


def save(table, path):
    table.to_csv(path)
    return str(path)


def contents(folder):
    """All that a folder holds, hidden files too."""
    paths = sorted(folder.rglob("*"))
    return {str(p.relative_to(folder)): p.is_file() and p.read_bytes() for p in paths}
