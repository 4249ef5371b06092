"""Keeps a comparison as `runs/comparison.json`, then `runs/comparison-2.json` and so on."""

import itertools
import json
import logging
from collections.abc import Iterator

from app.comparing.results import Comparison
from pipelines import storage
from pipelines.errors import UserError

logger = logging.getLogger(__name__)


def numbered(output: str, name: str) -> Iterator[str]:
    """`runs/NAME`, `runs/NAME-2` and so on."""
    for number in itertools.count(1):
        yield storage.join(output, "runs", name if number == 1 else f"{name}-{number}")


def as_json(comparison: Comparison) -> str:
    return json.dumps(comparison.to_dict(), indent=2)


def keep(comparison: Comparison, output: str) -> str | None:
    """Writes over the comparison's own file, or else a new one, and returns its path."""
    content = as_json(comparison).encode()
    try:
        if comparison.file:
            storage.write_bytes(comparison.file, content)
            return comparison.file
        paths = (f"{stem}.json" for stem in numbered(output, "comparison"))
        return next(path for path in paths if storage.create_exclusive(path, content))
    except (OSError, UserError) as error:  # The ranking can still be printed.
        logger.warning("the comparison could not be saved: %s", error)
        return comparison.file
