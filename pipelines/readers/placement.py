"""Loads a parsed block as readings on the grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipelines.readers import scratch
from pipelines.readers.blocks import Block
from pipelines.readers.roster import Seats
from pipelines.readers.timeline import Clock


@dataclass(frozen=True)
class Rows:
    """Rows of readings: k sensors in each row of a wide table, and one in any other.

    Attributes:
        sensors: [1, k] or [rows, 1].
        values: [rows, k, channels].
    """

    times: NDArray[np.float64]
    sensors: NDArray[np.int32]
    values: NDArray[np.float32]

    def __getitem__(self, rows: slice | NDArray[np.int64] | NDArray[np.bool_]) -> "Rows":
        sensors = self.sensors[rows] if len(self.sensors) > 1 else self.sensors
        return Rows(self.times[rows], sensors, self.values[rows])


@dataclass(frozen=True)
class Placement:
    """A block's scratch file, and how to read it. Times outside `span` are strays."""

    path: str
    clock: Clock
    seats: Seats
    channels: int
    span: tuple[float, float]

    def load(self) -> Rows:
        block: Block = scratch.load(self.path)
        times, seats = self.clock.times(block), self.seats
        keep = (times >= self.span[0]) & (times <= self.span[1])
        known = seats.sensors >= 0
        if seats.channels is None:
            sensors = seats.sensors[known][None]
            values = np.empty((len(times), known.sum(), self.channels), np.float32)
            values[..., 1:] = np.nan
            values[..., 0] = (block.values if known.all() else block.values[known]).T
        else:
            sensors = seats.sensors[:, None]
            if block.sensor_of is not None:
                sensors = sensors[block.sensor_of]
            keep &= sensors[:, 0] >= 0
            used = seats.channels >= 0
            values = np.full((len(times), 1, self.channels), np.nan, np.float32)
            values[:, 0, seats.channels[used]] = block.values[used].T
        rows = Rows(times, sensors.astype(np.int32), values)
        return rows if keep.all() else rows[keep]
