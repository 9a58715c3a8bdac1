"""The scores of the latest result that need no clean image."""

from typing import Any

from ...evaluation.assessment import Assessment, assess
from ...settings import Settings
from ...slices import Region
from ..controls.base import describe
from ..controls.fields import Note, Section
from ..controls.worker import Worker
from ..jobs.job import Job
from ..jobs.runs import Input

#: The side of the part that is scored: enough pixels for two digits, in about a second.
SCORED_SIDE = 512

_TOOLTIP = """\
Estimated error: RMS distance of the result from the unknown
truth. Lower is better: choose strength or rank by it.
Error on left-out pixels: how well fits predict pixels that
they never saw, noise included. Lower is better.
Removed / expected: near 1 is right; well above 1, detail was
removed; well below, noise is left.
Structure in the residual: 0 means only noise was removed."""


def in_words(scores: Assessment) -> str:
    """Return the scores one to a line; those that do not hold give way to the reason."""
    lines = []
    if scores.risk is not None:
        lines.append(f"Estimated error: {scores.risk:.3g}")
    if scores.holdout_error is not None:
        lines.append(f"Error on left-out pixels: {scores.holdout_error:.3g}")
    if scores.reason:
        lines.append(f"No error estimate. {scores.reason}")
    if scores.residual_ratio > 0:
        lines.append(f"Removed / expected noise: {scores.residual_ratio:.2f} (best near 1)")
        lines.append(f"Structure in the residual: {scores.residual_structure:.2f} (best 0)")
    return "\n".join(lines)


class AssessmentPanel:
    """Scores each result after it is shown, so that the user does not wait for them."""

    def __init__(self) -> None:
        self.text = Note(tooltip=_TOOLTIP)
        self.section = Section(
            "Scores without a reference", "How far the latest result can be trusted.", self.text
        )
        self.worker = Worker(self.section.native)
        self.section.expand()
        self.clear()

    def clear(self) -> None:
        """Stop scoring, and show nothing."""
        self.worker.cancel()
        self.section.visible = False

    def score(
        self, name: str, given: Input, settings: Settings, region: Region, result: Any
    ) -> None:
        """Score `region` of the result called `name`, whose pixels there are `result` if known."""

        def work(job: Job) -> Assessment:
            return assess(
                given.data,
                **settings.keywords(),
                mask=given.is_data,
                region=region,
                result=result,
                progress=job.progress,
            )

        self.section.visible = True
        self.text.say("Scoring…")
        self.worker.start(
            work,
            lambda scores: self.text.say(f"{name}\n{in_words(scores)}"),
            lambda error: self.text.say(f"No scores: {describe(error)}"),
        )
