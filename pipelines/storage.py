"""File operations that never leave anything half written. Paths are text, as users give them."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


def is_remote(path: str) -> bool:
    return "://" in path


def join(path: str, *names: str) -> str:
    return "/".join([path.rstrip("/"), *names]) if is_remote(path) else os.path.join(path, *names)


def exists(path: str) -> bool:
    return os.path.exists(path)


def is_dir(path: str) -> bool:
    return os.path.isdir(path)


def list_dir(path: str) -> list[str]:
    """The sorted names in a folder; none if there is no such folder."""
    return sorted(os.listdir(path)) if os.path.isdir(path) else []


def size(path: str) -> int:
    return os.path.getsize(path)


def open_read(path: str) -> BinaryIO:
    """A seekable binary file."""
    return open(path, "rb")


def read_bytes(path: str) -> bytes:
    with open_read(path) as file:
        return file.read()


def write_bytes(path: str, content: bytes) -> None:
    """Replaces the file in one step, durably, and makes its folder if need be."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def create_exclusive(path: str, content: bytes) -> bool:
    """Writes a file only if there is none. Of several callers at once, one gets True."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    try:
        with open(path, "xb") as file:
            file.write(content)
    except FileExistsError:
        return False
    return True


def remove(path: str) -> None:
    """Removes a file, or a folder with all that it holds, if it is there."""
    if os.path.isdir(path):
        shutil.rmtree(path)
    else:
        Path(path).unlink(missing_ok=True)


@contextmanager
def local_copy(path: str) -> Iterator[str]:
    """A local path to the file or folder, for libraries that open no other kind."""
    yield path


def for_tensorflow(path: str) -> str:
    """The path, once TensorFlow has the file system that it needs."""
    return path
