"""The table of a batch: a row for each image and channel, and the fields that stand apart."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..files.batch.outcomes import Outcome
from ..files.record import Record
from ..plain_numbers import plain
from .limit.limits import DetectionLimit
from .tables import Table, headings_of

#: The columns, and what each holds.
COLUMNS = {
    "file": "The input, by its path within the folder of the inputs.",
    "image": "The image in the file, by its name if the file holds several.",
    "channel": "The channel's name, or else its number.",
    "status": "What became of the file.",
    "noise": "The noise's standard deviation at the image's median level.",
    "snr": "The result's standard deviation over the noise.",
    "saturated": "The share of the pixels that are clipped at the top.",
    "impulses": "The share of the pixels that are salt, pepper or hot.",
    "light_change": "The change of the light above black, as a share of it.",
    "detection_limit": "The peak above the background from which a spot keeps 90% of its light.",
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
    cells: Mapping[str, object]


def rows_of(outcomes: Iterable[Outcome]) -> list[Row]:
    """Return the rows; a file that should have a result and has none gets one with the cause."""
    rows = []
    for outcome in outcomes:
        base = dict.fromkeys(COLUMNS) | {"file": outcome.name, "status": outcome.status}
        if not outcome.ok:
            rows.append(Row(outcome, 0, base | {"warnings": outcome.cause}))
        records = outcome.record.of_each_image if outcome.record else ()
        for image, record in enumerate(records):
            name = record.evidence.name if record.evidence and len(records) > 1 else None
            own = base | {"image": name or image}
            rows += [Row(outcome, image, own | cells) for cells in _channels_of(record)]
    return rows


def _channels_of(record: Record) -> Iterator[dict[str, object]]:
    """Yield the cells that one image's record fills, for each of its channels."""
    if record.evidence is None:
        yield {"warnings": " ".join(record.warnings)}
        return
    for index, channel in enumerate(record.evidence.channels):
        limit = channel.limit and DetectionLimit.of_stored([channel.limit])
        remarks = [one.message for one in record.findings or () if one.concerns(index)]
        remarks += [str(limit)] if limit and limit.peak is None else []
        yield {key: getattr(channel, key) for key in ("noise", "snr", *SHARES)} | {
            "channel": channel.name,
            "detection_limit": limit and limit.peak,
            "warnings": " ".join(remarks),
            "seconds": record.evidence.seconds,
        }


def is_batch_table(path: Path) -> bool:
    """Tell whether a file is a batch's table as we write it, with no column added."""
    return headings_of(path) == list(COLUMNS)


def table_of(rows: Iterable[Row]) -> Table:
    """Return the rows as a table."""
    return Table.of(COLUMNS, ([row.cells[name] for name in COLUMNS] for row in rows))


def standing_apart(rows: Sequence[Row]) -> dict[Row, list[str]]:
    """Return the rows that differ plainly from the rest of their channel, with those columns."""
    channels: dict[object, list[Row]] = defaultdict(list)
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


def written(name: str, value: object) -> str:
    """Return a cell as people read it."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    return f"{round(100 * value, 2) + 0.0:g}%" if name in SHARES else plain(value)
