"""The report on a batch, from its stored records and a few of its results."""

from collections.abc import Sequence
from pathlib import Path

from ...files.batch.outcomes import Outcome
from ...progress import Progress, part_of
from ..batch_table import Row, rows_of, standing_apart
from ..limit.limits import DetectionLimit
from .methods import Denoised
from .page import Entry, Section, save_page

# More pictures than those of this many images would make the page too large to send.
_MOST_SHOWN = 12


def save_batch_report(
    path: Path, outcomes: Sequence[Outcome], progress: Progress | None = None
) -> None:
    """Write the table, and pictures of the images that most need a look."""
    rows = rows_of(outcomes)
    apart, report = standing_apart(rows), part_of(progress, 0, 1)
    done = [row for row in rows if row.outcome.record is not None]
    images = {(row.outcome.source, row.image): _denoised(row) for row in done}
    ranked = sorted(done, key=lambda row: not (row in apart or row.cells["warnings"]))
    shown = list({(row.outcome.source, row.image): row for row in ranked}.items())[:_MOST_SHOWN]
    sections, remarks = [], []
    if len(shown) < len(images):
        remarks.append(
            f"Of the {len(images):,} images, {len(shown)} are pictured. Those that stand apart or "
            "have a warning come first."
        )
    for at, (key, row) in enumerate(shown):
        report(at / len(shown))
        image = images[key]
        try:
            with row.outcome.reopen(row.image) as result:
                sections.append(Section.of(Entry(image.name, result, image.record, image.limit)))
        except (ValueError, OSError):
            # The error's own words would name a folder.
            remarks.append(f"{image.name} is not pictured: it or its result can no longer be read.")
    report(1.0)
    save_page(path, sections, list(images.values()), rows, remarks)


def _denoised(row: Row) -> Denoised:
    assert row.outcome.record is not None
    records = row.outcome.record.of_each_image
    name = f"{row.cells['file']}" + f" (image {row.cells['image']})" * (len(records) > 1)
    evidence = records[row.image].evidence
    limits = [one.limit for one in evidence.channels if one.limit] if evidence else []
    return Denoised(name, records[row.image], DetectionLimit.of_stored(limits) if limits else None)
