"""Decides, from a sample of rows, what each column is for."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from pipelines.errors import UserError
from pipelines.readers import cells as arrow
from pipelines.readers import find_time, names
from pipelines.readers.options import ReadOptions
from pipelines.readers.time_columns import TimeColumns

TEXT, STATUS, INDEX, TIME, PLACE, ID = "text", "status", "index", "time", "place", "id"
_KEYS_TRIED = 12


@dataclass(frozen=True)
class Layout:
    """The roles of a table's columns.

    Attributes:
        time: None where rows are counted from `--start`.
        sensor: The columns that name a long table's sensors. A wide table has none.
        chosen: The value columns that the user asked for, if any.
        ignored: Why each column is left out. Text is not here, as only the whole input shows it.
        numeric: The columns that look like numbers.
    """

    time: TimeColumns | None
    sensor: tuple[str, ...] = ()
    chosen: tuple[str, ...] = ()
    ignored: dict[str, str] = field(default_factory=dict)
    numeric: frozenset[str] = frozenset()

    def value_columns(self, columns: list[str]) -> list[str]:
        taken = {*self.sensor, *self.ignored, *(self.time.names if self.time else ())}
        chosen = {names.fold(name) for name in self.chosen}
        return [n for n in columns if n not in taken and (not chosen or names.fold(n) in chosen)]


class _Sample:
    """The sample's rows that have a time, and what their columns hold."""

    def __init__(self, cells: pa.Table, time: TimeColumns | None) -> None:
        self.stamps = np.arange(len(cells))
        if time:
            stamps, rows = time.read(cells)
            timed = stamps.readable[rows]
            cells = cells.filter(timed)
            self.stamps = pd.factorize(np.fmax.reduce(stamps.clock) - np.nan_to_num(stamps.offset))[
                0
            ][rows[timed]]
        self.cells = cells
        self.columns = [name for name in cells.column_names if not time or name not in time.names]
        numbers = arrow.as_numbers(cells, self.columns, None)
        seen = np.isfinite(numbers.values)
        self.values = dict(zip(self.columns, numbers.values, strict=True))
        self.text = self._where(numbers.unreadable.sum(axis=1) > seen.sum(axis=1))
        self.whole = (
            self._where(seen.any(axis=1) & (np.where(seen, numbers.values, 0) % 1 == 0).all(axis=1))
            - self.text
        )
        self.filled = self._where(seen.any(axis=1)) - self.text

    def _where(self, flags: np.ndarray) -> set[str]:
        return {name for name, flag in zip(self.columns, flags, strict=True) if flag}

    def codes(self, name: str) -> np.ndarray:
        return arrow.distinct(arrow.column(self.cells, name))[1]

    def count(self, *columns: str, timed: bool = False) -> int:
        """How many distinct rows these columns have, with the time if `timed`."""
        key = self.stamps.astype(np.int64) * timed
        for name in columns:
            key = pd.factorize(key * len(key) + self.codes(name))[0]
        return len(pd.unique(key))

    def why_ignored(self, name: str) -> str | None:
        if name in self.text:
            timely = find_time.holds_dates(self.cells, name) or find_time.holds_clocks(
                self.cells, name
            )
            return TIME if timely else None
        if names.has_role(name, "place"):
            return PLACE
        if names.has_role(name, "status") and (name in self.whole or name not in self.filled):
            return STATUS
        if name not in self.whole:
            return None
        unique = self.count(name) == len(self.cells)
        if names.has_role(name, "index") and (unique or name == self.cells.column_names[0]):
            return INDEX
        if names.has_role(name, "year", "month", "day", "hour", "calendar", "stamp"):
            return TIME
        return ID if names.has_role(name, "identifier") else None


def guess_layouts(
    cells: pa.Table, where: str, options: ReadOptions, stored: ReadOptions, known: Collection[str]
) -> list[Layout]:
    """The likeliest layout, then another if only the whole input can tell which is right.

    Args:
        stored: How a model's own data was read, which counts where it fits this table.
        known: That model's sensors and covariates.
    """
    columns = cells.column_names
    given = _match(options.time_columns, columns, "--time-column", where)
    given = given or _match(stored.time_columns, columns)
    if given:
        time: TimeColumns | None = find_time.given_time(cells, given, where)
    else:
        time = find_time.find_time(cells, numbers_too=options.start is None)
    sample = _Sample(cells, time)
    wanted = {names.fold(name) for name in (*options.value_columns, *stored.value_columns, *known)}
    reasons = {n: sample.why_ignored(n) for n in sample.columns if names.fold(n) not in wanted}
    ignored = {name: reason for name, reason in reasons.items() if reason}
    if time and time.clock:
        ignored |= {n: TIME for n in reasons if names.has_role(n, "minute", "second")}
    numeric = frozenset(sample.columns) - sample.text
    wide = Layout(time, (), options.value_columns, ignored, numeric)

    keys = _sensor_columns(options.sensor_column, columns, "--sensor-column", where)
    keys = keys or _sensor_columns(stored.sensor_column, columns)
    candidates = [name for name in _candidates(sample, ignored) if names.fold(name) not in wanted]
    keys = keys or _varying_keys(sample, candidates)
    if keys:
        return [_long(wide, keys)]
    # In a long file sorted by sensor, the sample may hold one sensor alone.
    constant = [name for name in candidates if sample.count(name) == 1]
    if not constant:
        return [wide]
    if names.has_role(constant[0], "sensor"):
        return [_long(wide, (constant[0],)), replace(wide, ignored=ignored | {constant[0]: ID})]
    return [wide, _long(wide, (constant[0],))]


def _long(wide: Layout, keys: tuple[str, ...]) -> Layout:
    ignored = {name: reason for name, reason in wide.ignored.items() if name not in keys}
    return replace(wide, sensor=keys, ignored=ignored, numeric=wide.numeric - set(keys))


def _match(
    wanted: tuple[str, ...], columns: list[str], flag: str | None = None, where: str = ""
) -> tuple[str, ...]:
    """The columns of those names. If one is absent, that is an error only for a flag."""
    found = [names.match(name, columns) for name in wanted]
    if None not in found:
        return tuple(map(str, found))
    if flag:
        raise UserError(
            f"{where} has no column {wanted[found.index(None)]!r} for {flag}; "
            f"its columns are {names.listing(columns, 20)}"
        )
    return ()


def _sensor_columns(
    wanted: str | None, columns: list[str], flag: str | None = None, where: str = ""
) -> tuple[str, ...]:
    if wanted is None:
        return ()
    return _match((wanted,), columns) or _match(tuple(wanted.split("+")), columns, flag, where)


def _candidates(sample: _Sample, ignored: dict[str, str]) -> list[str]:
    """The columns that could name sensors, the likeliest first."""
    named = [name for name in sample.columns if names.has_role(name, "sensor")]
    fit = [
        name
        for name in sample.columns
        if (name in sample.text or name in sample.whole or name in named)
        and ignored.get(name) not in (TIME, STATUS, PLACE)
        and not names.has_role(name, "value", "status", "unit")
        and (name in named or ignored.get(name) != INDEX)
        and len(sample.filled) > (name in sample.filled)
    ]
    fit.sort(
        key=lambda n: (
            n not in named,
            n not in sample.text and ignored.get(n) != ID and n not in named,
        )
    )
    return fit[:_KEYS_TRIED]


def _varying_keys(sample: _Sample, candidates: list[str]) -> tuple[str, ...]:
    """The columns that tell apart the rows of one time."""
    rows = sample.count(*sample.columns[:30], timed=True)
    counts = {name: sample.count(name) for name in candidates}
    stamps = sample.count(timed=True)
    sure = [n for n in candidates if n in sample.text or names.has_role(n, "sensor", "identifier")]
    if stamps < 0.75 * rows:
        # A row id or a reading also tells rows apart, but has more values than a time has rows.
        most = max(2 * np.bincount(sample.stamps).max(), rows / 4)
        varying = [name for name in candidates if 1 < counts[name] <= most]
        labels = [name for name in varying if name in sure]
        pairs = [(a, b) for n, a in enumerate(labels) for b in labels[n + 1 :]]
        plain = [
            n for n in varying if counts[n] <= 1.2 * np.bincount(sample.stamps).max() and stamps > 2
        ]
        for keys in [*((name,) for name in labels), *pairs, *((name,) for name in plain)]:
            if sample.count(*keys, timed=True) >= 0.95 * rows:
                return keys
    has_value = any(names.has_role(name, "value") for name in sample.columns)
    for name in sure:
        labelled = name in sample.text or has_value or names.has_role(name, "identifier")
        repeated = counts[name] < rows or not names.has_role(name, "index")
        if (
            names.has_role(name, "sensor")
            and counts[name] > 1
            and (labelled or stamps < 0.75 * rows)
            and repeated
        ):
            return (name,)
    return ()
