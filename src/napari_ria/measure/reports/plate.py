"""The table of a batch: a row for each image and channel, and the fields that stand apart."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...files.batch.outcomes import Outcome
from ...files.recipes import warnings_in
from ...noise.diagnostics.messages import about_channel
from ...plain_numbers import plain
from ..tables import Table

#: The columns, and what each holds.
COLUMNS = {
    "file": "The input.",
    "image": "The image in the file, by its name if the file holds several.",
    "channel": "The channel's name, or else its number.",
    "status": "What became of the file.",
    "noise": "The noise's standard deviation at the image's median level.",
    "snr": "The result's standard deviation over the noise.",
    "saturated": "The share of the pixels that are clipped at the top.",
    "impulses": "The share of the pixels that are salt, pepper or hot.",
    "light_change": "The change of the light above black, as a share of it.",
    "detection_limit": "The height from which a small spot keeps 90% of its light.",
    "warnings": "What speaks against the result, or why there is none.",
    "seconds": "The time that denoising the image took.",
}
#: The columns that hold shares.
SHARES = ("saturated", "impulses", "light_change")

_LEVELS = ("noise", "snr", "detection_limit")
# A field stands apart if it lies this many robust deviations from the median of its channel, and
# by over a quarter of a level or a hundredth of all pixels.
_APART, _LEAST_LOG, _LEAST_SHARE = 4.0, 0.22, 0.01
_FEWEST = 4


@dataclass(frozen=True, eq=False)
class Row:
    """The `cells` of one channel of the `image`-th image of an outcome, by their column."""

    outcome: Outcome
    image: int
    cells: Mapping[str, Any]


def records_in(outcome: Outcome) -> list[Mapping[str, Any]]:
    """Return the record of each image of a result."""
    return [] if outcome.record is None else list(outcome.record.get("images", [outcome.record]))


def rows_of(outcomes: Iterable[Outcome]) -> Iterator[Row]:
    """Yield the rows; a file with no result has one that gives the cause."""
    for outcome in outcomes:
        base = dict.fromkeys(COLUMNS) | {"file": str(outcome.source), "status": outcome.status}
        if not outcome.ok:
            yield Row(outcome, 0, base | {"warnings": outcome.message})
        records = records_in(outcome) if outcome.ok else []
        for image, record in enumerate(records):
            evidence = record.get("evidence", {"channels": [{"name": None}]})
            name = evidence.get("name") if len(records) > 1 else None
            for index, channel in enumerate(evidence["channels"]):
                cells = {key: channel.get(key) for key in ("noise", "snr", *SHARES)}
                limit = channel.get("limit", {})
                remarks = [*about_channel(warnings_in(record), index)]
                remarks += (
                    [f"No detection limit: {limit['reason']}."] if limit.get("reason") else []
                )
                cells |= {"image": name or image, "channel": channel["name"]}
                cells |= {"detection_limit": limit.get("peak"), "warnings": " ".join(remarks)}
                yield Row(outcome, image, base | cells | {"seconds": evidence.get("seconds")})


def table_of(rows: Iterable[Row]) -> Table:
    """Return the rows as a table."""
    return Table.of(COLUMNS, ([row.cells[name] for name in COLUMNS] for row in rows))


def standing_apart(rows: Sequence[Row]) -> dict[Row, list[str]]:
    """Return the rows that differ plainly from the rest of their channel, with those columns."""
    channels: dict[Any, list[Row]] = defaultdict(list)
    for row in rows:
        channels[row.cells["channel"]].append(row)
    found: dict[Row, list[str]] = defaultdict(list)
    for alike in channels.values():
        for name in (*_LEVELS, *SHARES):
            known = [row for row in alike if row.cells[name] is not None]
            if len(known) < _FEWEST:
                continue
            values = np.array([row.cells[name] for row in known], float)
            values = np.log(np.maximum(values, 1e-300)) if name in _LEVELS else values
            off = abs(values - np.median(values))
            least = _LEAST_LOG if name in _LEVELS else _LEAST_SHARE
            for at in np.flatnonzero(off > max(_APART * 1.48 * np.median(off), least)):
                found[known[at]].append(name)
    return dict(found)


def written(name: str, value: Any) -> str:
    """Return a cell as people read it."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    return f"{round(100 * value, 2) + 0.0:g}%" if name in SHARES else plain(value)
