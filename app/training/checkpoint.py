"""`checkpoint.npz`: all that a run needs to go on. Plain arrays and JSON, with no pickle."""

import dataclasses
import io
import json
import zipfile
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from app.training.schedule import Spent
from pipelines.errors import UserError

FORMAT_VERSION = 1
FILE_NAME = "checkpoint.npz"


@dataclass
class PhaseState:
    """Where training stands.

    Attributes:
        config: The config of this phase's network.
        spent: What the earlier phases used.
        val_steps: Batches of validation data that were learned from.
        seconds: Time in this phase, of which `setup_seconds` went on tracing and compiling.
        stale: Validations since the best one.
        cooling: The step and fraction at which patience ran out.
        history: An entry for each validation.
    """

    config: dict[str, Any]
    phase: int = 0
    spent: Spent = field(default_factory=Spent)
    step: int = 0
    val_steps: int = 0
    seconds: float = 0.0
    setup_seconds: float = 0.0
    validation_seconds: float | None = None
    best_error: float | None = None
    stale: int = 0
    cooling: tuple[int, float] | None = None
    history: list[dict[str, Any]] = field(default_factory=list)


@dataclass
class Checkpoint:
    """`variables` are the model's and the optimizers'; `best` the weights that validated best."""

    state: PhaseState
    variables: list[np.ndarray] = field(default_factory=list)
    best: list[np.ndarray] = field(default_factory=list)

    def to_bytes(self) -> bytes:
        header = {"format_version": FORMAT_VERSION, **dataclasses.asdict(self.state)}
        arrays: dict[str, Any] = {"state": np.frombuffer(json.dumps(header).encode(), np.uint8)}
        for kind, values in (("variables", self.variables), ("best", self.best)):
            arrays |= {f"{kind}/{index}": value for index, value in enumerate(values)}
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes, path: str) -> "Checkpoint":
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
                header = json.loads(arrays["state"].tobytes())
                if header.pop("format_version") > FORMAT_VERSION:
                    raise UserError(f"a later release wrote {path}; upgrade SensorWeave")
                variables, best = (
                    [arrays[name] for name in arrays.files if name.startswith(kind)]
                    for kind in ("variables/", "best/")
                )
            return cls(PhaseState(**{**header, "spent": Spent(**header["spent"])}), variables, best)
        except (EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
            raise UserError(f"{path} is damaged ({error}); start again with --overwrite") from None
