"""HDF5 files: pandas' frames, fixed or table, and plain arrays.

pandas reads these through PyTables, which unpickles attributes. Here h5py reads the arrays, and
the text in a pickle is listed without running it.
"""

import math
import pickletools
import re
import zoneinfo
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pipelines.errors import UserError
from pipelines.readers import limits
from pipelines.readers.arrays import array_cells, check_array
from pipelines.readers.sources import Source
from pipelines.readers.table import BYTES_PER_CELL, Chunk, Hints, Split, Table, unique_names

_LITERALS = re.compile(r"(SHORT_)?(BIN)?(UNICODE|STRING|INT|LONG)\d?")


@contextmanager
def _open(source: Source) -> Iterator[h5py.File]:
    with source.open_seekable() as file:
        try:
            with h5py.File(file, "r") as root:
                yield root
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            raise UserError(
                f"{source.name} is damaged, or not a plain pandas frame or array ({error}); "
                "save it with to_parquet, or with to_hdf and no compression but zlib"
            ) from None


def key_names(source: Source) -> list[str]:
    """The frames, or else the arrays."""
    with _open(source) as root:
        nodes: dict[str, Any] = {}
        root.visititems(nodes.__setitem__)
        frames = [key for key, node in nodes.items() if _is_frame(node)]
        return frames or [key for key, node in nodes.items() if isinstance(node, h5py.Dataset)]


def _is_frame(node: Any) -> bool:
    return isinstance(node, h5py.Group) and ("block0_values" in node or "table" in node)


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _literals(pickled: bytes) -> list[str]:
    steps = pickletools.genops(bytes(pickled))
    return [_text(value) for code, value, _ in steps if _LITERALS.fullmatch(code.name)]


def _zone(stored: object) -> str | None:
    """The zone in an attribute that is its name or a pickle. Stamps with any zone are in UTC."""
    text = _text(stored)
    if stored is None or text in ("", "N."):
        return None
    named = re.findall(r"[A-Z]\w+(?:/[\w+-]+)+", text)
    known = zoneinfo.available_timezones()
    return next((name for found in named for name in (found, found[1:]) if name in known), "UTC")


def _column(values: NDArray[Any], kind: object, zone: str | None = None) -> pa.Array:
    if stamps := re.match(r"datetime64(?:\[(\w+))?", _text(kind)):
        return pa.array(values.astype(np.int64).view(f"M8[{stamps[1] or 'ns'}]")).cast(
            pa.timestamp(stamps[1] or "ns", zone)
        )
    if values.dtype.kind == "S":
        return pa.array([_text(value) for value in values])
    return pa.array(values.astype(values.dtype.newbyteorder("=")))


class Hdf5Table(Table):
    container = "HDF5"

    def __init__(self, source: Source, key: str) -> None:
        self._source, self._key = source, key
        self.name, self.label = source.name, source.label
        with _open(source) as root:
            node = root[key]
            if not _is_frame(node):
                self.rows_per_step = check_array(self.name, node.shape, node.dtype)
            arrays = [self._array(node, name) for name in node] if _is_frame(node) else [node]
            arrays = [array for array in arrays if isinstance(array, h5py.Dataset)]
            for array in arrays:
                self._check(array)
            size = sum(array.nbytes for array in arrays)
            limits.check_expansion(source.size, size, self.name)
            rows = node.get("axis1", node.get("table")) if _is_frame(node) else node
            if rows is None:
                raise ValueError("its index has several levels")
            self._rows = len(rows)
            self._cells_per_row = math.ceil(size / BYTES_PER_CELL / max(1, self._rows))
            self._zone = _index_zone(node) if _is_frame(node) else None
            self.timezone = None if self._zone == "UTC" else self._zone

    def _array(self, group: h5py.Group, name: str) -> Any:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise UserError(f"{self.name} links to other data; save it as one plain file")
        return group[name]

    def _check(self, array: h5py.Dataset) -> None:
        if array.external or array.is_virtual:
            raise UserError(f"{self.name} links to other data; save it as one plain file")
        if array.dtype.kind == "O":
            raise UserError(
                f"{self.name} holds Python objects in {array.name}, which are never unpickled; "
                "save it with to_parquet or to_csv"
            )

    def read(self, split: Split, hints: Hints) -> Iterator[Chunk]:
        size = max(1, hints.chunk_bytes // BYTES_PER_CELL // max(1, self._cells_per_row))
        with _open(self._source) as root:
            node = root[self._key]
            for first in range(0, self._rows, size):
                rows = slice(first, first + size)
                if not _is_frame(node):
                    yield Chunk.of(array_cells(node[rows]))
                    continue
                read = _table_columns if "table" in node else _fixed_columns
                names, columns = zip(*read(node, rows, self._zone), strict=True)
                yield Chunk.of(pa.table(list(columns), unique_names(names)))


def _index_zone(frame: h5py.Group) -> str | None:
    if "table" not in frame:
        return _zone(frame["axis1"].attrs.get("tz"))
    info = bytes(frame.attrs.get("info", b""))
    return _zone(info) if re.search(rb"pytz|zoneinfo|dateutil|timezone", info) else None


def _fixed_columns(frame: h5py.Group, rows: slice, zone: str | None) -> list[tuple[str, pa.Array]]:
    columns = {}
    for name in frame:
        if name.endswith("_items"):
            block = frame[name.replace("_items", "_values")]
            kind, block_zone = block.attrs.get("value_type"), _zone(block.attrs.get("tz"))
            for item, values in zip(frame[name][:], block[rows].T, strict=True):
                columns[_text(item)] = _column(values, kind, block_zone)
    index = _column(frame["axis1"][rows], frame["axis1"].attrs.get("kind"), zone)
    return [("index", index), *((_text(n), columns[_text(n)]) for n in frame["axis0"][:])]


def _table_columns(frame: h5py.Group, rows: slice, zone: str | None) -> list[tuple[str, pa.Array]]:
    records, attributes = frame["table"][rows], frame["table"].attrs
    columns = [("index", _column(records["index"], attributes.get("index_kind"), zone))]
    for field in records.dtype.names[1:]:
        blocks = records[field].reshape(len(records), -1).T
        for name, values in zip(_literals(attributes[f"{field}_kind"]), blocks, strict=True):
            columns.append((name, _column(values, attributes.get(f"{field}_dtype"))))
    return columns
