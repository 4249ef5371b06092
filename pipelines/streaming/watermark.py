"""The event time of a whole source: that of its slowest partition."""

from dataclasses import dataclass
from typing import Any

from pipelines.streaming.clock import LONG_RUN, Clock, Rules, majority

# How much later than in the others a reading may become visible in its own partition.
GRACE_SECONDS = 1.0


@dataclass(frozen=True)
class Progress:
    """What a source knows of itself as it hands over some messages. Times are the wall clock's.

    Attributes:
        drained: The partitions that had nothing more to hand over at `drained_at`.
        backlog: The messages that are known to be waiting.
        ended: Whether a finite input is at its end.
    """

    wall: float
    partitions: tuple[int, ...] = (0,)
    drained: tuple[int, ...] = ()
    drained_at: float = 0.0
    backlog: int = 0
    ended: bool = False


class Watermark:
    """A partition with unread messages holds time back; a drained one follows the others.

    Attributes:
        now: Steps before this one are over in every partition. None while any has no time yet.
        lead: The time that the network had reached when it was last noted.
        caught_up: Whether every partition was drained then.
    """

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self.clocks: dict[int, Clock] = {}
        self.now: int | None = None
        self.lead: int | None = None
        self.caught_up = False
        self._noted_at = 0.0
        # The newest step that two sensors agreed on, and how far one alone has since gone.
        self._agreed: int | None = None
        self._solo_steps = 0
        self._solo_now: int | None = None

    def expect(self, partitions: tuple[int, ...]) -> None:
        for partition in partitions:
            if partition not in self.clocks:
                self.clocks[partition] = Clock(self._rules)
                if self.now is not None:
                    self.clocks[partition].lift(self.now)
        self.clocks = {partition: self.clocks[partition] for partition in partitions}

    def update(self) -> None:
        """Call when a clock has moved."""
        times = [clock.now for clock in self.clocks.values() if clock.now is not None]
        if len(times) == len(self.clocks):
            self.now = min(times)

    def over_before(self, clock: Clock) -> int | None:
        """The first step that a reading in this partition may still be for.

        A partition goes by its own time, so it does not matter how fast the others are read.
        """
        return clock.now if clock.corroborated and clock.now is not None else self.now

    def settle(self, progress: Progress) -> bool:
        """Brings drained partitions up to the time noted a grace ago; True if it notes anew."""
        if len(self.clocks) == 1 or progress.drained_at < self._noted_at + GRACE_SECONDS:
            self._noted_at = min(self._noted_at, progress.wall)  # The wall clock may be set back.
            return False
        if self.lead is not None:
            for partition in progress.drained:
                self.clocks[partition].lift(self.lead)
            self.update()
        self.caught_up = len(progress.drained) == len(self.clocks)
        self.lead, self._noted_at = self._find_lead(), progress.wall
        return True

    def _find_lead(self) -> int | None:
        clocks = self.clocks.values()
        votes: dict[int, int] = {}
        for clock in clocks:
            for sensor, vote in clock.near_votes().items():
                votes[sensor] = max(vote, votes.get(sensor, vote))
        agreed = [clock.now for clock in clocks if clock.corroborated and clock.now is not None]
        alone = {s: v for c in clocks if not c.corroborated for s, v in c.near_votes().items()}
        agreed += sorted(alone.values())[-2:-1]
        if len(votes) >= 2:
            agreed.append(majority(list(votes.values())))
        newest = max(votes.values(), default=None)
        if max(agreed, default=None) != self._agreed:
            self._agreed, self._solo_steps = max(agreed, default=None), 0
        elif self.caught_up and newest is not None and self._solo_now is not None:
            self._solo_steps += min(max(newest - self._solo_now, 0), self._rules.reach)
        self._solo_now = newest
        # The last sensor that still reports is believed in the end.
        return newest if self._solo_steps >= LONG_RUN else self._agreed

    def to_dict(self) -> dict[str, Any]:
        clocks = [(partition, clock.to_dict()) for partition, clock in self.clocks.items()]
        return {"clocks": clocks, "solo": (self._agreed, self._solo_steps, self._solo_now)}

    @classmethod
    def from_dict(cls, rules: Rules, fields: dict[str, Any]) -> "Watermark":
        """The lead is not stored: it is noted again within a grace."""
        watermark = cls(rules)
        watermark.clocks = {p: Clock.from_dict(rules, clock) for p, clock in fields["clocks"]}
        watermark._agreed, watermark._solo_steps, watermark._solo_now = fields["solo"]
        if watermark.clocks:
            watermark.update()
        return watermark
