"""Infers the step of the readings, and where on the clock steps start."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipelines.cli import describe_duration
from pipelines.errors import UserError
from pipelines.grid import DAY, WEEK, TimeGrid
from pipelines.readers.times import Seconds

logger = logging.getLogger(__name__)

_ROUND_STEPS = np.array(
    [1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30]
    + [60 * minutes for minutes in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 45, 90)]
    + [3600 * hours for hours in (1, 2, 3, 4, 6, 8, 12)]
    + [DAY * days for days in (1, 2, 3, 4, 5, 7, 10, 14)]
)
_CALENDAR_STEPS = {"monthly": (27.9, 31.1), "quarterly": (88.9, 92.1), "yearly": (364.9, 366.1)}
_A_MONDAY = 4 * DAY


@dataclass(frozen=True)
class Spacing:
    """The stamps of a few series.

    Attributes:
        times: Each series' distinct stamps.
        gaps: The seconds from each stamp to its series' next.
    """

    times: Seconds
    gaps: Seconds
    zone: str | None

    @classmethod
    def of(cls, probes: pd.DataFrame, zone: str | None) -> "Spacing":
        rows = probes[["series", "time"]].drop_duplicates().sort_values(["series", "time"])
        times = rows["time"].to_numpy()
        gaps = np.diff(times)[np.diff(rows["series"].to_numpy()) == 0]
        return cls(times, np.round(gaps, 3), zone)

    def residues(self, grid: TimeGrid) -> Seconds:
        """How far each stamp is from the nearest start of a step."""
        times, start, half = self.times, grid.start, grid.step_seconds / 2
        if grid.follows_local_clock:
            times, start = grid.local(times) + times % 1, int(grid.local(start))
        return np.asarray(np.round((times - start + half) % grid.step_seconds - half, 3))

    def native_step(self) -> float | None:
        """The step that the readings keep to, if they keep to one."""
        if not len(self.gaps):
            return None
        middle = float(np.quantile(self.gaps, 0.5, method="lower"))
        for name, (shortest, longest) in _CALENDAR_STEPS.items():
            if shortest <= middle / DAY <= longest and (self.gaps % middle).any() | (
                middle % WEEK > 0
            ):
                raise UserError(
                    f"the readings are {name}, and months and years have no fixed length; give "
                    "weekly or finer data, or drop the time column and pass --start and --step 30d"
                )
        lengths, counts = np.unique(self.gaps, return_counts=True)
        commonest, share = float(lengths[np.argmax(counts)]), counts.max() / len(self.gaps)
        # In a sparse series, single steps may be rarer than double ones.
        if (
            lengths[0] > 0
            and not (lengths % lengths[0]).any()
            and commonest <= 12 * lengths[0]
            and counts[0] >= 0.2 * len(self.gaps)
        ):
            return float(lengths[0])
        guesses = [commonest] if share > 0.6 else []
        for typical in (middle, float(np.quantile(self.gaps, 0.2, method="lower"))):
            near = np.median(self.gaps[abs(self.gaps - typical) <= 0.4 * typical])
            nearest = _ROUND_STEPS[np.argmin(abs(_ROUND_STEPS - near))]
            guesses += [float(nearest)] if abs(nearest - near) <= 0.12 * near else []
            guesses.append(float(near if near < 1 else round(near)))
        return next((step for step in guesses if step > 0 and self._keeps_to(step)), None)

    def _keeps_to(self, step: float) -> bool:
        multiples = np.maximum(np.round(self.gaps / step), 1)
        close = np.mean(abs(self.gaps / step - multiples) <= 0.2) >= 0.7
        return bool(close or _concentration(self.times, step) > 0.6)


def _concentration(times: Seconds, step: float) -> float:
    """1 where all the times have one place in their step, and near 0 where they have any."""
    return float(abs(np.mean(np.exp(2j * np.pi * (times % step) / step))))


def choose_grid(spacing: Spacing, given: int | None) -> TimeGrid:
    """A grid that the readings lie on, starting at any of its steps."""
    native = spacing.native_step()
    if given is None and (native is None or native % 1):
        if not len(spacing.gaps):
            raise UserError("each sensor has one time alone, so there is no step; give more rows")
        raise UserError(
            f"the readings keep to no step of whole seconds (half are within "
            f"{np.median(spacing.gaps):g} s of the next); choose one with --step, such as "
            f"--step {describe_duration(_round_above(np.median(spacing.gaps)))}"
        )
    step = given or int(native or 0)
    if native is None or native % 1:
        return _from_midnight(spacing, step)
    if step > native:
        slack = _aligned(spacing, int(native)).slack_seconds
        return _from_midnight(spacing, step, slack)
    if step < native:
        logger.warning(
            "the readings are %s apart, so most steps of --step %s are empty",
            *(describe_duration(native), describe_duration(step)),
        )
    return _aligned(spacing, step)


def _round_above(seconds: float) -> int:
    return int(min(_ROUND_STEPS[seconds <= _ROUND_STEPS], default=_ROUND_STEPS[-1]))


def _from_midnight(spacing: Spacing, step: int, slack: float = 0.0, shift: int = 0) -> TimeGrid:
    """Steps from `shift` seconds after the first local midnight, or Monday's for weeks."""
    days = TimeGrid(0, DAY, spacing.zone)
    local = int(days.local(int(spacing.times.min())))
    midnight = local - ((local - _A_MONDAY) % WEEK if step % WEEK == 0 else local % DAY)
    start = pd.Timestamp(midnight + (shift if step % DAY == 0 else 0), unit="s")
    zoned = start.tz_localize(spacing.zone or "UTC", ambiguous=True, nonexistent="shift_forward")
    seconds = int(zoned.timestamp()) + (0 if step % DAY == 0 else shift)
    return TimeGrid(seconds, step, spacing.zone, slack)


def _aligned(spacing: Spacing, step: int) -> TimeGrid:
    """Steps that start where the stamps are, or at the round time that they were meant for."""
    grid = _from_midnight(spacing, step)
    residues = spacing.residues(grid)
    if _concentration(residues, step) < 0.6:
        return _from_midnight(spacing, step, _quietest_moment(residues, step))
    centre = np.angle(np.mean(np.exp(2j * np.pi * residues / step))) * step / (2 * np.pi)
    residues = np.round((residues - centre + step / 2) % step - step / 2 + centre, 3)
    middle = float(np.quantile(residues, 0.5, method="lower"))
    exact = np.mean(residues == middle)
    # A stamp at 00:14 or 00:14:59 is the last minute or second of the step from 00:00.
    if (
        exact > 0.8
        and (middle in (-60, -1) or -1 < middle < 0)
        and step >= max(-5 * middle, 60)
        and not (residues >= 0).mean() > 0.02
    ):
        return grid
    low, high = np.quantile(residues, [0.02, 0.98])
    if residues.min() == residues.max():
        # A logger that is always a few seconds late still means the round time.
        late = 0 < middle < min(60, 0.1 * step) or middle % 1
        return _from_midnight(
            spacing, step, step / 2 * (middle < 0) * bool(late), 0 if late else int(middle)
        )
    if exact >= 0.7 and np.mean(abs(residues - middle) > step / 4) > 0.3 * (1 - exact):
        # The others are extra readings anywhere in the step, and no near misses.
        return _from_midnight(spacing, step, 0.0, round(middle))
    margin = max((high - low) / 2, min(0.02 * step, 30))
    units = [unit for unit in (step, DAY, 3600, 900, 300, 60, 1) if unit <= step]
    starts = (round(middle / unit) * unit for unit in units)
    shift = next(
        (s for s in starts if low - margin <= s <= high + margin and abs(s - middle) < step / 4),
        round(middle),
    )
    return _from_midnight(spacing, step, step / 2, shift)


def _quietest_moment(residues: Seconds, step: int) -> float:
    """For sensors that each have their own phase: how early to end steps so as to split none."""
    early = np.unique(np.r_[0, -residues[residues < 0], step / 2])
    clear = np.flatnonzero(np.diff(early) > 0.02 * step)
    if len(residues) < 50 or not len(clear) or clear[0] == 0:
        return 0.0
    return float(early[clear[0] : clear[0] + 2].mean())


def fit_grid(spacing: Spacing, model: TimeGrid, merging: bool) -> TimeGrid:
    """A model's grid, if the readings suit it. `merging` says that finer ones are expected."""
    native, step = spacing.native_step(), model.step_seconds
    if native is None:
        return model
    have, need = describe_duration(native), describe_duration(step)
    coarser = native > 1.2 * step and (len(np.unique(spacing.times)) > 3 or native % step)
    if coarser or (native < step / 1.2 and not merging and step % native):
        raise UserError(
            f"the readings are {have} apart, and the model's step is {need}; give readings at "
            "the model's step, or train a model on these"
        )
    if native < step / 1.2:
        if not merging:
            logger.warning("the readings are %s apart, and are merged into steps of %s", have, need)
        return model
    early = -spacing.residues(model)
    if model.slack_seconds or np.mean(abs(early) < step / 5) < 0.9 or not (early > 0).any():
        return model
    own = _aligned(spacing, step)
    return TimeGrid(model.start, step, model.timezone, own.slack_seconds)
