"""The event time of one partition, by a vote of its sensors, so that no one clock can move it.

Time is counted in steps. A reading votes for the first step that its stamp has not passed by the
lateness, and the clock moves to the newest step that most of the voters have reached.
"""

from dataclasses import dataclass
from typing import Any

from pipelines.streaming.messages import Reading

# How many steps a minority must go on alone before it is believed against all appearances.
LONG_RUN = 24


@dataclass(frozen=True)
class Rules:
    """`lateness` is in whole steps, rounded up."""

    sensors: int
    lateness: int

    @property
    def patience(self) -> int:
        """How many steps the others may report before a silent sensor loses its vote."""
        return self.lateness + 3

    @property
    def reach(self) -> int:
        """How far ahead of the clock a vote may be without raising suspicion."""
        return self.lateness + 6


@dataclass(slots=True)
class _Voter:
    """`turn` is when its vote last rose, and `far_run` how often it has risen out of reach."""

    vote: int
    turn: int
    arrival: int = 0
    far_run: int = 0


class Clock:
    """Readings out of reach are suspects until the clock comes near, or goes on without them.

    Attributes:
        now: Steps before this one are over. None until enough sensors have been heard.
        refuted: Suspects that proved wrong, for the caller to take away.
    """

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self.now: int | None = None
        self.refuted: list[Reading] = []
        self._voters: dict[int, _Voter] = {}
        self._ahead: set[int] = set()
        self._turn = 0
        self._arrivals = 0
        self._suspects: list[tuple[int, int, Reading]] = []  # (arrival, vote, reading)

    @property
    def heard(self) -> bool:
        return self._arrivals > 0 or self.now is not None

    @property
    def corroborated(self) -> bool:
        """Whether the time rests on more than one sensor's word, if the network has more."""
        return len(self._voters) >= min(2, self._rules.sensors)

    def is_far(self, vote: int) -> bool:
        return self.now is not None and vote > self.now + self._rules.reach

    def near_votes(self) -> dict[int, int]:
        return {sensor: v.vote for sensor, v in self._voters.items() if not self.is_far(v.vote)}

    def observe(self, reading: Reading, vote: int, live: bool) -> bool:
        """Counts a reading's vote, and says whether the clock moved.

        `live` is whether the wall clock agrees with the stamp, which puts it beyond suspicion.
        """
        self._arrivals += 1
        sensor, now = reading[0], self.now
        doubtful = self.is_far(vote) and not live
        if doubtful or (now is None and not live):
            self._suspects.append((self._arrivals, vote, reading))
        ahead = now is None or vote > now
        voter = self._voters.get(sensor)
        if voter is None:
            if not ahead:
                return False
            voter = self._voters[sensor] = _Voter(vote - 1, self._turn - 1)
        elif not doubtful and self.is_far(voter.vote) and vote < voter.vote - self._rules.lateness:
            voter.vote = vote - 1  # Its clock is right again.
            self._ahead.discard(sensor)
        voter.arrival = self._arrivals
        if vote <= voter.vote:
            return False
        voter.vote = vote
        voter.far_run = voter.far_run + 1 if doubtful else 0
        if ahead:
            self._ahead.add(sensor)
        # A burst from a wrong clock must not make the others look silent.
        self._take_turn(voter, counts=not doubtful or voter.far_run >= LONG_RUN)
        if 2 * len(self._ahead) <= self._electorate() or voter.far_run == 1:
            return False
        # A jump takes two steps' readings, because one gateway may stamp a whole step wrongly.
        agreed = majority([each.vote for each in self._voters.values()])
        return (doubtful or live or not self.is_far(agreed)) and self.lift(agreed)

    def _take_turn(self, voter: _Voter, counts: bool) -> None:
        voter.turn = max(voter.turn + counts, self._turn)
        if voter.turn > self._turn:
            self._turn = voter.turn
            oldest = self._turn - self._rules.patience
            self._voters = {sensor: v for sensor, v in self._voters.items() if v.turn >= oldest}
            self._ahead &= self._voters.keys()

    def _electorate(self) -> int:
        """At the start, sensors that have not been heard yet have a vote too."""
        wait = self._rules.patience + (0 if self.corroborated else LONG_RUN)
        starting = self.now is None and self._turn <= wait
        return self._rules.sensors if starting else len(self._voters)

    def lift(self, now: int) -> bool:
        """Moves the clock forward to `now`, and says whether that was a change."""
        if self.now is not None and now <= self.now:
            return False
        self.now = now
        self._ahead = {sensor for sensor, voter in self._voters.items() if voter.vote > now}
        if self._suspects:
            self._judge()
        return True

    def _judge(self) -> None:
        """A suspect is wrong if half of the voters have reported far earlier times since."""
        near = sorted((self._voters[sensor].arrival for sensor in self.near_votes()), reverse=True)
        half = max(1, (len(self._voters) + 1) // 2)
        since = near[half - 1] if len(near) >= half else 0
        far = [suspect for suspect in self._suspects if self.is_far(suspect[1])]
        self.refuted += [reading for arrival, _, reading in far if arrival < since]
        self._suspects = [suspect for suspect in far if suspect[0] >= since]

    def finish(self) -> None:
        """No more evidence will come, so the votes as they stand decide about every suspect."""
        if self._voters:
            self.lift(majority([voter.vote for voter in self._voters.values()]))
        self.refuted += [reading for _, vote, reading in self._suspects if self.is_far(vote)]
        self._suspects = []

    def to_dict(self) -> dict[str, Any]:
        return {
            "now": self.now,
            "turn": self._turn,
            "arrivals": self._arrivals,
            "voters": [(s, v.vote, v.turn, v.arrival, v.far_run) for s, v in self._voters.items()],
            "suspects": self._suspects,
        }

    @classmethod
    def from_dict(cls, rules: Rules, fields: dict[str, Any]) -> "Clock":
        clock = cls(rules)
        clock.now, clock._turn, clock._arrivals = fields["now"], fields["turn"], fields["arrivals"]
        clock._voters = {sensor: _Voter(*rest) for sensor, *rest in fields["voters"]}
        clock._ahead = {
            s for s, voter in clock._voters.items() if clock.now is None or voter.vote > clock.now
        }
        clock._suspects = [(arrival, vote, tuple(r)) for arrival, vote, r in fields["suspects"]]
        return clock


def majority(votes: list[int]) -> int:
    """The newest step that more than half of the votes have reached."""
    return sorted(votes)[(len(votes) - 1) // 2]
