"""Reads an input once, and settles its layout, its sensors and its time grid."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pipelines.cli import describe_duration
from pipelines.errors import UserError
from pipelines.grid import TimeGrid
from pipelines.manifest import Manifest
from pipelines.readers import file_names, health, limits, names, parsing, spacing, summary, timeline
from pipelines.readers.date_order import choose_order
from pipelines.readers.options import ReadOptions
from pipelines.readers.parsing import Part, Sheet
from pipelines.readers.placement import Placement
from pipelines.readers.roster import Columns, Roster, sort_columns, target_measures
from pipelines.readers.scratch import scratch_folder
from pipelines.readers.table import Tally
from pipelines.readers.times import parse_stamp

logger = logging.getLogger(__name__)

STRAY = "a date far from all the others"


@dataclass(frozen=True)
class Survey:
    """An input, parsed and understood. `pipelines.gridding` reads it until `survey` ends.

    Attributes:
        grid: Step 0 is the input's first.
        options: The flags with what was inferred, to store as `Manifest.reading`.
        summary: What `describe` says, as JSON.
        readings: How many there are, counting missing ones.
        folder: Scratch space that every worker can reach.
    """

    grid: TimeGrid
    steps: int
    sensors: list[str]
    covariates: list[str]
    options: ReadOptions
    summary: dict[str, Any]
    blocks: list[Placement]
    readings: int
    folder: str

    def describe(self) -> list[str]:
        return summary.describe(self.summary)


@contextmanager
def survey(
    inputs: Sequence[str],
    options: ReadOptions,
    beam_args: Sequence[str] = (),
    like: Manifest | None = None,
) -> Iterator[Survey]:
    """Parses files, folders and globs into scratch files, which last until the block ends.

    Args:
        like: A model's manifest. The result has its step, sensors and channels, and the way that
            its data was read settles whatever the input and `options` leave open.
    """
    with scratch_folder(beam_args) as folder:
        yield _Surveyor(options, like, folder, beam_args).run(inputs)


class _Surveyor:
    def __init__(
        self, options: ReadOptions, like: Manifest | None, folder: str, beam_args: Sequence[str]
    ) -> None:
        self.like, self.folder, self.beam_args = like, folder, beam_args
        self.stored = ReadOptions.from_dict(like.reading) if like else ReadOptions()
        self.options = _under_model(options, like) if like else options
        self.merging = bool(options.step or options.aggregate or self.stored.step)
        self.known = [*like.sensors, *like.covariates] if like else []

    def run(self, inputs: Sequence[str]) -> Survey:
        self.sheets = parsing.open_sheets(inputs, self.options, self.stored, self.known)
        declared = [sheet.table.timezone for sheet in self.sheets if not self.like]
        self.zone = self.options.timezone or next(filter(None, declared), None)
        self._read(self.sheets)
        unsure = [sheet for sheet in self.sheets if len(sheet.layouts) > 1]
        if unsure and self._is_wrong(unsure):
            for sheet in unsure:
                del sheet.layouts[0]
            self._read(unsure)
        self._check_repeats()
        return self._survey()

    def _read(self, sheets: list[Sheet]) -> None:
        options = self.options
        parsing.parse(sheets, options, self.folder, self.beam_args)
        if not options.decimal and (again := parsing.settle_decimals(sheets, self.stored.decimal)):
            parsing.parse(again, options, self.folder, self.beam_args)
        self.parts = [part for sheet in self.sheets for part in sheet.parts]
        self.columns = sort_columns(self.sheets, options.value_columns, self.known)
        ballots = [(part.notes.votes, part.locate) for part in self.parts if part.notes.votes]
        self.order = choose_order(ballots, options.date_order, self.stored.date_order)
        self.clocks = self._clocks()
        self.timeline = timeline.scan(self.sheets, self.clocks)
        self.drops = [(why, p, tally) for p in self.parts for why, tally in p.notes.dropped.items()]
        self.drops += self.timeline.dropped
        if self.timeline.days.empty:
            summary.count_drops(self.drops, 0)
            raise UserError(f"{self.sheets[0].table.name} has no readings; check the export")
        self.own_names = self._own_names()
        self.probes = self._probes()

    def _clocks(self) -> dict[Part, timeline.Clock]:
        if self.sheets[0].layout.time:
            return timeline.stamped_clocks(self.sheets, self.order, self.zone)
        start, step = self.options.start or self.stored.start, self.options.step or self.stored.step
        try:
            grid = TimeGrid(int(parse_stamp(start, self.zone)), step or 1, self.zone)
        except ValueError:
            raise UserError(f"--start {start!r} is not a time; write 2024-01-31T08:15") from None
        lone = all(len(columns) == 1 for columns in self.columns.usable.values())
        file_per = self.options.file_per or ("sensor" if lone else "period")
        return timeline.counted_clocks(self.sheets, grid, restart=file_per == "sensor")

    def _own_names(self) -> dict[Sheet, str]:
        """The sensor of each file that has one to itself."""
        wide = [sheet for sheet in self.sheets if not sheet.layout.sensor]
        known, usable = set(self.like.sensors if self.like else ()), self.columns.usable
        if self.options.file_per:
            each = self.options.file_per == "sensor"
        elif known:
            by_column = any(name in known for sheet in wide for name in usable[sheet])
            each = not by_column and any(file_names.known_name(sheet, known) for sheet in wide)
        else:
            each = file_names.is_file_per_sensor(self.sheets, usable, self.timeline)
        return file_names.sensor_names(wide, self.timeline, known) if each and wide else {}

    def _probes(self) -> pd.DataFrame:
        """The timeline's probes, with a series for each file that is a sensor."""
        probes = self.timeline.probes
        own = pd.factorize(np.array([self.own_names.get(sheet) for sheet in self.sheets], object))[
            0
        ]
        own = own[probes["sheet"]]
        return probes.assign(series=np.where(own < 0, probes["series"], -1 - own))

    def _conflicts(self) -> tuple[pd.DataFrame, bool]:
        """The rows that give a stamp a second value, and whether that is the rule."""
        rows = self.probes.drop_duplicates(["series", "time", "digest"])
        extra = rows[rows.duplicated(["series", "time"])]
        return extra, len(extra) >= max(10, 0.4 * len(rows))

    def _is_wrong(self, unsure: list[Sheet]) -> bool:
        """Whether the whole input speaks against the layout that its first rows suggested."""
        if not unsure[0].layout.sensor:
            return self._conflicts()[1]
        sensors = {name for part in self.parts for name in part.notes.sensors or ()}
        columns = self.columns.usable[unsure[0]]
        if self.like:
            return not sensors & set(self.known) and bool(set(columns) & set(self.like.sensors))
        has_value = any(names.has_role(name, "value") for name in columns)
        return len(sensors) == 1 and len(columns) > 1 and not has_value

    def _check_repeats(self) -> None:
        extra, usual = self._conflicts()
        if extra.empty:
            return
        first = extra.loc[extra["time"].idxmin()]
        when = TimeGrid(0, 1, self.zone).iso([first["time"]])[0]
        what = f"{self.sheets[int(first['sheet'])].table.name} has different values for one time"
        if usual and not self.merging and not self.like:
            raise UserError(
                f"{what} throughout, first at {when}; if a column tells those rows apart, name it "
                "with --sensor-column (A+B for two) or --time-column, or else merge them with "
                "--aggregate"
            )
        hint = "" if self.zone else "; if the clocks went back then, pass --timezone"
        aggregate = self.options.aggregate or "mean"
        logger.warning("%s, first at %s; they are merged by %s%s", what, when, aggregate, hint)

    def _span(self) -> tuple[float, float]:
        """The first and last time, once stray dates are dropped."""
        days = self.timeline.days
        strays = timeline.find_strays(days)
        for day in days[strays].sort_values(["part", "line"]).itertuples():
            when = TimeGrid(0, 1, self.zone).iso([day.first])[0]
            self.drops.append(
                (STRAY, self.timeline.parts[day.part], Tally(day.rows, day.line, when))
            )
        return days["first"][~strays].min(), days["last"][~strays].max()

    def _grid(self, span: tuple[float, float]) -> tuple[TimeGrid, int]:
        stamps = spacing.Spacing.of(self.probes[self.probes["time"].between(*span)], self.zone)
        counting = next(iter(self.clocks.values())).counting
        if counting and not self.options.start:
            logger.warning(
                "the input has no times, so its first row is taken to be %s, as the model's was; pass --start if it is not",
                self.stored.start,
            )
        elif self.options.start and not counting:
            logger.warning("--start is not used, as the input has a time column")
        if self.like:
            grid = (
                self.like.grid
                if counting
                else spacing.fit_grid(stamps, self.like.grid, self.merging)
            )
        else:
            grid = counting or spacing.choose_grid(stamps, self.options.step)
        if self.timeline.has_offsets and not self.zone and not self.like:
            logger.warning(
                "the times have offsets, and days follow UTC; pass --timezone for local days"
            )
        first, last = grid.index(span)
        return replace(grid, start=int(grid.time(first))), int(last - first) + 1

    def _roster(self) -> Roster:
        roster = Roster(self.columns, self.own_names, self.options.value_columns)
        if not roster.sensors or not any(self.columns.usable.values()):
            raise UserError(
                f"{self.sheets[0].table.name} has no column of numbers beside its time (left out: "
                f"{names.listing(self.columns.ignored) or 'none'}); remove any units from the "
                "cells, or name the columns with --value-columns"
            )
        if self.like:
            target = next(iter(self.options.value_columns or self.stored.value_columns), None)
            roster.follow(self.like.sensors, target, self.like.covariates)
        return roster

    def _survey(self) -> Survey:
        span = self._span()
        rows = int(self.timeline.days["rows"][self.timeline.days["first"].between(*span)].sum())
        dropped = summary.count_drops(self.drops, rows)
        roster = self._roster()
        seats, channels = roster.seats(), 1 + len(roster.covariates)
        grid, steps = self._grid(span)
        readings = sum(
            part.notes.rows * (len(seat.sensors) if seat.channels is None else 1)
            for part, seat in seats.items()
        )
        _check_size(grid, steps, len(roster.sensors) * channels, readings)
        options = self._resolved(roster)
        understood = _summary(self.sheets, options, self.columns, roster) | {
            "rows": rows,
            "dropped": dropped,
        }
        summary.warn(understood)
        measures = target_measures(seats, len(roster.sensors))
        if np.isnan(measures["low"]).all():
            raise UserError(
                f"every value in {self.sheets[0].table.name} is missing; check --missing-value "
                "and --value-columns"
            )
        health.warn_about_values(roster.sensors, measures, constant_too=not self.like)
        health.warn_about_codes(roster.sensors, measures)
        blocks = [
            Placement(part.notes.path, self.clocks[part], seat, channels, span)
            for part, seat in seats.items()
        ]
        return Survey(
            grid,
            steps,
            roster.sensors,
            roster.covariates,
            options,
            understood,
            blocks,
            readings,
            self.folder,
        )

    def _resolved(self, roster: Roster) -> ReadOptions:
        layout = self.sheets[0].layout
        decimals = {sheet.decimal for sheet in self.sheets} - {None}
        return replace(
            self.options,
            timezone=self.zone,
            time_columns=layout.time.names if layout.time else (),
            sensor_column="+".join(layout.sensor) or None,
            value_columns=tuple(roster.channels) or self.options.value_columns,
            date_order=self.order,
            aggregate=self.options.aggregate or "mean",
            decimal=decimals.pop() if len(decimals) == 1 else None,
            file_per="sensor" if self.own_names else self.options.file_per,
        )


def _under_model(options: ReadOptions, like: Manifest) -> ReadOptions:
    if options.step not in (None, like.step_seconds):
        need = describe_duration(like.step_seconds)
        raise UserError(f"--step differs from the model's step of {need}; leave it out")
    return replace(
        options,
        missing_values=tuple(dict.fromkeys([*like.missing_values, *options.missing_values])),
        timezone=options.timezone or like.timezone,
        aggregate=options.aggregate or like.aggregate,
    )


def _check_size(grid: TimeGrid, steps: int, width: int, readings: int) -> None:
    most = max(limits.CELLS_ALLOWANCE, limits.CELLS_PER_READING * readings)
    if steps * width > min(most, limits.GRID_CELLS):
        first, last = grid.iso(grid.time([0, steps - 1]))
        raise UserError(
            f"steps of {describe_duration(grid.step_seconds)} from {first} to {last} make "
            f"{steps * width:,} cells for {readings:,} readings, past the limit of "
            f"{min(most, limits.GRID_CELLS):,}; check those dates, or give a longer --step"
        )


def _summary(
    sheets: list[Sheet], options: ReadOptions, columns: Columns, roster: Roster
) -> dict[str, Any]:
    layout = "long" if options.sensor_column else "wide"
    if options.file_per == "sensor":
        layout = "one file for each sensor"
    elif len(sheets) > 1 and not options.sensor_column:
        layout = "wide, with the files joined by time and column name"
    count, first = columns.unreadable or (0, "")
    return {
        "files": len(sheets),
        "containers": list(dict.fromkeys(sheet.table.container for sheet in sheets)),
        "decimal": options.decimal,
        "layout": layout,
        "time_columns": list(options.time_columns),
        "date_order": options.date_order,
        "sensor_column": options.sensor_column,
        "target": roster.channels[0] if roster.channels and not layout.startswith("wide") else None,
        "covariates": roster.covariates,
        "ignored_columns": columns.ignored,
        "unreadable_cells": {"count": count, "first": first} if count else None,
    }
