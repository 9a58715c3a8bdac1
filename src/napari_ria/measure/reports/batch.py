"""The report on a batch, from its stored records and a few of its results."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...files.batch.outcomes import Outcome
from ...files.batch.tasks import Denoising
from ...files.formats import describe_error
from ...progress import Progress, part_of
from ..limit.limits import DetectionLimit
from .page import Section, save_report
from .plate import records_in, rows_of, standing_apart
from .review import stored_results

# More pictures than those of this many images would make the page too large to send.
_MOST_SHOWN = 12


def save_batch_report(
    path: Path, task: Denoising, outcomes: Sequence[Outcome], progress: Progress
) -> None:
    """Write the table, and pictures of the images that most need a look."""
    rows = list(rows_of(outcomes))
    apart = standing_apart(rows)
    done = [row for row in rows if row.outcome.ok]
    ranked = sorted(done, key=lambda row: not (row in apart or row.cells["warnings"]))
    images = {(row.outcome.source, row.image): row for row in ranked}
    shown, sections, remarks = list(images.values())[:_MOST_SHOWN], [], []
    if len(shown) < len(images):
        remarks.append(
            f"Of the {len(images):,} images, {len(shown)} are pictured. Those that stand apart or "
            "have a warning come first."
        )
    for at, row in enumerate(shown):
        records, fraction = records_in(row.outcome), at / len(shown)
        title = row.cells["file"] + f", image {row.cells['image']}" * (len(records) > 1)
        try:
            with stored_results(task, row.outcome, part_of(progress, fraction, 0)) as results:
                sections.append(Section.of(title, results[row.image], _limits(records[row.image])))
        except (ValueError, FileNotFoundError) as error:
            remarks.append(f"{title} cannot be pictured: {describe_error(error)}.")
    given = {"noise_given": "noise" in task.request()}
    records = [
        {**one, **given} for outcome in outcomes if outcome.ok for one in records_in(outcome)
    ]
    limits = [limit for record in records for limit in _limits(record)]
    save_report(path, sections, records, limits, rows, " ".join(remarks))


def _limits(record: Mapping[str, Any]) -> list[DetectionLimit]:
    channels = record.get("evidence", {}).get("channels", ())
    return [DetectionLimit.from_dict(one["limit"]) for one in channels if "limit" in one]
