"""Runs an exported model in this process."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipelines import saved_model, storage
from pipelines.errors import UserError
from pipelines.manifest import Manifest
from pipelines.quiet import import_tensorflow
from pipelines.windows import OUTPUTS, Forecasts, Windows, blank_window

Signature = Callable[[dict[str, NDArray[Any]]], Mapping[str, Any]]

# Larger calls are no faster, and a network's activations are far larger than its input.
_CELLS_PER_CALL = 100_000


def forecast_in_chunks(
    signature: Signature, windows: Windows, data: Manifest, version: int, most: int = 256
) -> Forecasts:
    """Forecasts for any number of windows, from calls of at most `most`."""
    count = len(windows.origins)
    shape = (len(data.steps_ahead), len(data.sensors))
    outputs = {name: np.empty((count, *shape), np.float32) for name in OUTPUTS}
    size = min(max(1, _CELLS_PER_CALL // (data.history * len(data.sensors))), most)
    for start in range(0, count, size):
        rows = slice(start, start + size)
        answer = signature(windows.inputs(rows))
        for name, output in outputs.items():
            values = np.asarray(answer[name], np.float32)
            if values.shape != output[rows].shape:
                raise ValueError(f"{name} has shape {values.shape}, not {output[rows].shape}")
            output[rows] = values
    return Forecasts(windows.origins, **outputs, model_version=version, tag=windows.tag)


class LocalModel:
    """One version of an export, loaded and tried once. It needs nothing of the network's code."""

    def __init__(self, version_dir: str) -> None:
        self.manifest = saved_model.read_model_manifest(version_dir)
        self.version = saved_model.version_number(version_dir)
        self._tf = import_tensorflow()
        with storage.local_copy(version_dir) as folder:
            try:
                # The signature holds its variables weakly, so the loaded object has to stay.
                self._loaded = self._tf.saved_model.load(folder)
                trial = self(blank_window(self.manifest.data))
                if not all(np.isfinite(getattr(trial, name)).all() for name in OUTPUTS):
                    raise ValueError("its forecasts are not finite")
            except Exception as error:  # What TensorFlow raises depends on the damage.
                cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
                raise UserError(
                    f"the model in {version_dir} is broken ({cause}); export it again"
                ) from None

    def __call__(self, windows: Windows) -> Forecasts:
        return forecast_in_chunks(self._serve, windows, self.manifest.data, self.version)

    def _serve(self, inputs: dict[str, NDArray[Any]]) -> Mapping[str, Any]:
        tensors = {name: self._tf.constant(array) for name, array in inputs.items()}
        return self._loaded.signatures["serving_default"](**tensors)
