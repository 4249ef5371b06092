"""What goes into a model, and what comes out."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipelines.manifest import Manifest

OUTPUTS = ("forecast", "lower", "upper")

Signature = Callable[[dict[str, NDArray[Any]]], Mapping[str, Any]]

# Larger calls are slower for each window, since their activations need fresh pages of memory.
_CELLS_PER_CALL = 40_000


@dataclass(frozen=True)
class Windows:
    """A batch of histories.

    Attributes:
        origins: [batch], the last step of each history, in Unix seconds.
        values: [batch, history, sensors, channels]. Channel 0 is the target; missing is NaN.
        tag: Anything; it comes out on the forecasts as it went in.
    """

    origins: NDArray[np.int64]
    values: NDArray[np.float32]
    tag: Any = None

    def __len__(self) -> int:
        return len(self.origins)

    def inputs(self, rows: slice = slice(None)) -> dict[str, NDArray[Any]]:
        """The inputs of the `serving_default` signature."""
        values = np.asarray(self.values[rows], np.float32)
        origins = np.asarray(self.origins[rows], np.int64)
        inputs: dict[str, NDArray[Any]] = {"values": values[..., 0], "timestamp": origins}
        if values.shape[-1] > 1:
            inputs["covariates"] = values[..., 1:]
        return inputs


@dataclass(frozen=True)
class Forecasts:
    """The forecasts for a batch of windows.

    Attributes:
        forecast, lower, upper: [batch, steps ahead, sensors], in raw units.
        model_version: The number of the export's folder; 0 if its name is no number.
    """

    origins: NDArray[np.int64]
    forecast: NDArray[np.float32]
    lower: NDArray[np.float32]
    upper: NDArray[np.float32]
    model_version: int
    tag: Any = None


def blank_window(data: Manifest) -> Windows:
    """One window with every reading missing, which any sound model can forecast from."""
    shape = (1, data.history, len(data.sensors), data.channels)
    return Windows(np.array([data.start], np.int64), np.full(shape, np.nan, np.float32))


def forecast_in_chunks(
    signature: Signature, windows: Windows, data: Manifest, version: int, most: int = 256
) -> Forecasts:
    """Forecasts for any number of windows, from calls of at most `most`."""
    count = len(windows.origins)
    shape = (len(data.steps_ahead), len(data.sensors))
    outputs = {name: np.empty((count, *shape), np.float32) for name in OUTPUTS}
    size = min(max(1, _CELLS_PER_CALL // (data.history * len(data.sensors))), most)
    if count > size:  # Calls of equal size, since a short last one costs more for each window.
        size = math.ceil(count / math.ceil(count / size))
    for start in range(0, count, size):
        rows = slice(start, start + size)
        answer = signature(windows.inputs(rows))
        for name, output in outputs.items():
            values = np.asarray(answer[name], np.float32)
            if values.shape != output[rows].shape:
                raise ValueError(f"{name} has shape {values.shape}, not {output[rows].shape}")
            output[rows] = values
    return Forecasts(windows.origins, **outputs, model_version=version, tag=windows.tag)
