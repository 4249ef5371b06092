"""Mixing within groups of related sensors, so that cost grows in line with a network's size."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from keras_models.weave.priors import Evidence

_WHOLE_GROUPS = 3  # A network of up to so many groups' size is mixed as one.
_CANDIDATES = 4
_POOL = 16_384  # Related sensors are sought among this many neighbours in the file.
_ROWS_AT_ONCE = 1024


@dataclass(frozen=True)
class Groups:
    """Cuts a ring of sensors into groups. A second cut, half a group on, links those of the first.

    A few sensors have two places on the ring, so that all groups have one size.
    """

    count: int
    size: int

    @classmethod
    def of(cls, sensors: int, size: int) -> Self:
        count = 1 if sensors <= _WHOLE_GROUPS * size else -(-sensors // size)
        return cls(count, -(-sensors // count))

    @property
    def places(self) -> int:
        return self.count * self.size

    @property
    def shifts(self) -> tuple[int, ...]:
        return (0,) if self.count == 1 else (0, self.size // 2)

    def members(self, ring: np.ndarray) -> np.ndarray:
        """The sensors in each cut's groups: [cuts, groups, size]."""
        return np.stack([np.roll(ring, s).reshape(self.count, self.size) for s in self.shifts])


def _strongest(strengths: np.ndarray, targets: np.ndarray, first_source: int) -> np.ndarray:
    """Each row's best links, as rows of (strength, target, source)."""
    strengths[np.arange(len(targets)), targets - first_source] = 0
    count = min(_CANDIDATES, strengths.shape[1])
    best = np.argpartition(strengths, -count)[:, -count:]
    columns = (np.take_along_axis(strengths, best, 1), targets[:, None], best + first_source)
    return np.stack(np.broadcast_arrays(*columns), -1).reshape(-1, 3)


def _links(evidence: Evidence, given: np.ndarray | None) -> np.ndarray:
    """[links, 2] pairs of related sensors, the strongest first. Given relations lead."""
    sensors, found = evidence.series.shape[1], []
    chunks = np.split(np.arange(sensors), range(_ROWS_AT_ONCE, sensors, _ROWS_AT_ONCE))
    for kind in (0, 1):
        for targets, sources in evidence.pairs(kind):
            for rows in chunks:
                first = rows[0] // _POOL * _POOL
                strengths = np.abs(targets[rows] @ sources[first : first + _POOL].T)
                found.append(_strongest(strengths, rows, first))
    if given is not None:
        for rows in chunks:
            weights = np.abs(given[rows])
            found.append(_strongest(weights + (weights > 0), rows, 0))
    links = np.concatenate(found)
    links = links[links[:, 0] > 0]
    return links[np.argsort(-links[:, 0], kind="stable"), 1:].astype(int)


def arrange(evidence: Evidence, given: np.ndarray | None, groups: Groups) -> np.ndarray:
    """The sensor at each place of the ring.

    The strongest links join sensors into runs that double up to half a group, so each run lies
    whole within a group of one cut or the other.
    """
    sensors = evidence.series.shape[1]
    if groups.count == 1:
        return np.arange(sensors)
    links, run_of = _links(evidence, given).tolist(), [[sensor] for sensor in range(sensors)]
    half = groups.size // 2
    for longest in [*(n for n in (4, 16) if n < half), half, 4 * groups.size]:
        for target, source in links:
            run, other = run_of[target], run_of[source]
            if run is not other and len(run) + len(other) <= longest:
                run += other
                for sensor in other:
                    run_of[sensor] = run
    order = [each for sensor, run in enumerate(run_of) if run[0] == sensor for each in run]
    return np.resize(order, groups.places)
