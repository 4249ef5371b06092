"""Decides from the whole input whether 01/02/03 has the day, the month or the year first."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipelines.errors import UserError
from pipelines.readers.options import DATE_ORDERS
from pipelines.readers.table import Tally
from pipelines.readers.times import Stamps

# Of two orders that both read every date, one is out if it spreads them this much more widely.
_WIDER = 10
_TYPO_SHARE = 0.01


@dataclass(frozen=True)
class OrderVotes:
    """The evidence of a block in which the order matters. Lists follow `DATE_ORDERS`.

    Attributes:
        first: The first row whose time depends on the order, and the number of them.
        failures: The rows that an order cannot read, though another can.
        spans: The earliest and latest time under each order.
    """

    first: Tally
    failures: list[Tally | None]
    spans: NDArray[np.float64]


def vote(
    stamps: Stamps,
    stamp_of: NDArray[np.int32],
    lines: NDArray[np.int32],
    text: Callable[[int], str],
) -> OrderVotes | None:
    def tally(flags: NDArray[np.bool_]) -> Tally | None:
        rows = np.flatnonzero(flags[stamp_of])
        return Tally(len(rows), int(lines[rows[0]]), text(int(rows[0]))) if len(rows) else None

    if len(stamps.clock) == 1 or not (
        first := tally((stamps.clock != stamps.clock[0]).any(axis=0))
    ):
        return None
    spans = np.stack([np.fmin.reduce(stamps.clock, axis=1), np.fmax.reduce(stamps.clock, axis=1)])
    return OrderVotes(first, [tally(np.isnan(clock)) for clock in stamps.clock], spans)


def choose_order(
    ballots: list[tuple[OrderVotes, Callable[[Tally], str]]], given: str | None, stored: str | None
) -> str | None:
    """The order, or None where it does not matter.

    Args:
        ballots: Each block's votes, with a function that says where one of its tallies is.
    """
    if not ballots:
        return given or stored
    failures, examples = dict.fromkeys(DATE_ORDERS, 0), {}
    for votes, locate in ballots:
        for order, failed in zip(DATE_ORDERS, votes.failures, strict=True):
            if failed:
                failures[order] += failed.count
                examples.setdefault(order, locate(failed))
    fewest = min(failures.values())
    best = [order for order in DATE_ORDERS if failures[order] == fewest]
    typos = _TYPO_SHARE * sum(votes.first.count for votes, _ in ballots)
    if given:
        if failures[given] > typos:
            remedy = f"try --date-order {best[0]}" if given not in best else "write all dates alike"
            raise UserError(f"{examples[given]} is not a date in --date-order {given}; {remedy}")
        return given
    if fewest > typos:
        raise UserError(
            f"the dates are in more than one order: {examples['dmy']} cannot have the day first, "
            f"and {examples['mdy']} cannot have the month first; write them all alike"
        )
    if stored in best:
        return stored
    spans = np.stack([votes.spans for votes, _ in ballots])
    ends = np.stack([np.fmin.reduce(spans[:, 0]), np.fmax.reduce(spans[:, 1])])
    widths = dict(zip(DATE_ORDERS, ends[1] - ends[0], strict=True))
    if "ymd" in best and len(best) > 1:
        # Any two-digit day is also a year, so only the spread can tell these two apart.
        other = min(widths[order] for order in best if order != "ymd")
        if widths["ymd"] > _WIDER * other:
            best.remove("ymd")
        elif other > _WIDER * widths["ymd"] and len(best) == 2:
            best = ["ymd"]
    if len({tuple(ends[:, DATE_ORDERS.index(order)]) for order in best}) > 1 or (
        {"dmy", "mdy"} <= set(best) and widths["dmy"] >= 86_400
    ):
        votes, locate = ballots[0]
        raise UserError(
            f"{locate(votes.first)} could have the day or the month first, or the year, and no "
            f"other date settles it; pass {' or '.join(f'--date-order {order}' for order in best)}"
        )
    return best[0] if len(best) == 1 else None
