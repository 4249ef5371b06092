"""An exported model's folder, `NAME/<version>/`: publishing it, finding it, and its manifest."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from pipelines import storage
from pipelines.errors import UserError
from pipelines.manifest import FILE_NAME, Manifest, read_versioned_json, write_json

FORMAT_VERSION = 1
EXTRA = "assets.extra"
GRAPH_FILE = "graph.csv"
KERAS_FILE = "model.keras"
WARMUP_FILE = "tf_serving_warmup_requests"
MARKER = "saved_model.pb"


@dataclass(frozen=True)
class ModelManifest:
    """`assets.extra/manifest.json`. The data manifest's fields stand beside the model's own."""

    data: Manifest
    model: str
    parameters: int
    config: dict[str, Any] = field(default_factory=dict)
    scores: dict[str, Any] = field(default_factory=dict)
    training: dict[str, Any] = field(default_factory=dict)


def write_model_manifest(version_dir: str, manifest: ModelManifest) -> None:
    own = {name: value for name, value in vars(manifest).items() if name != "data"}
    fields = {"export_version": FORMAT_VERSION, **own, **manifest.data.to_dict()}
    write_json(storage.join(version_dir, EXTRA, FILE_NAME), fields)


def read_model_manifest(version_dir: str) -> ModelManifest:
    path = storage.join(version_dir, EXTRA, FILE_NAME)
    if not storage.exists(path):
        raise UserError(f"{version_dir} has no {EXTRA}/{FILE_NAME}; export a model with app.train")
    fields = read_versioned_json(path, "export_version", FORMAT_VERSION)
    try:
        own = {k: fields[k] for k in ("model", "parameters", "config", "scores", "training")}
        return ModelManifest(Manifest.from_dict(fields), **own)
    except (KeyError, TypeError) as error:
        raise UserError(f"{path} is incomplete ({error}); export the model again") from None


def _numbered(model_dir: str) -> list[str]:
    return sorted((n for n in storage.list_dir(model_dir) if n.isascii() and n.isdigit()), key=int)


def version_dirs(model_dir: str) -> list[str]:
    """The complete versions under a model's folder, oldest first."""
    folders = (storage.join(model_dir, name) for name in _numbered(model_dir))
    return [folder for folder in folders if storage.exists(storage.join(folder, MARKER))]


def find_version(model: str) -> str:
    """The folder that `--model` means: one version's, or the newest under a model's."""
    if storage.exists(storage.join(model, MARKER)):
        return model
    if versions := version_dirs(model):
        return versions[-1]
    raise UserError(
        f"there is no exported model in {model}; give savedmodels/NAME or one version's folder, "
        "or make one with: python -m app.train"
    )


@contextmanager
def staging(model_dir: str) -> Iterator[str]:
    """A local folder to write an export in, under a name that TF Serving ignores."""
    folder = os.path.join(model_dir, f".export-{uuid.uuid4().hex}")
    os.makedirs(folder)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def publish(staged: str, model_dir: str) -> str:
    """Makes a staged export the next version, and returns its folder."""
    while True:
        newest = max(map(int, _numbered(model_dir)), default=0)
        folder = storage.join(model_dir, str(newest + 1))
        try:
            os.rename(staged, folder)
            return folder
        except OSError as error:
            # Another export took this number first.
            if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
                raise
