"""The scores of the latest results that need no clean image."""

from dataclasses import dataclass
from typing import Any

from ...evaluation.assessment import Assessment, assess
from ...settings import Settings
from ...slices import Region
from ..controls.base import describe
from ..controls.fields import Note, Section
from ..controls.numbers import plain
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
        lines.append(f"Estimated error: {plain(scores.risk)}")
    if scores.holdout_error is not None:
        lines.append(f"Error on left-out pixels: {plain(scores.holdout_error)}")
    if scores.reason:
        lines.append(f"No error estimate. {scores.reason}")
    if scores.residual_ratio > 0:
        lines.append(f"Removed / expected noise: {scores.residual_ratio:.2f} (best near 1)")
        lines.append(f"Structure in the residual: {scores.residual_structure:.2f} (best 0)")
    return "\n".join(lines)


@dataclass(eq=False)
class _Entry:
    """A result, what it takes to score it, and then its scores in words."""

    layer: Any
    given: Input
    settings: Settings
    region: Region
    pixels: Any
    text: str = ""

    def assess(self, job: Job) -> Assessment:
        return assess(
            self.given.data,
            **self.settings.keywords(),
            mask=self.given.is_data,
            region=self.region,
            result=self.pixels,
            progress=job.progress,
        )


class AssessmentPanel:
    """Scores each result after it is shown, so that the user does not wait for them."""

    def __init__(self) -> None:
        self.text = Note(tooltip=_TOOLTIP)
        self.section = Section(
            "Scores without a reference", "How far the latest results can be trusted.", self.text
        )
        self.worker = Worker(self.section.native)
        self._entries: list[_Entry] = []
        self._scoring: _Entry | None = None
        self.section.expand()
        self.clear()

    def clear(self) -> None:
        """Stop scoring, and show nothing."""
        self.keep_only(())

    def keep_only(self, layers: Any) -> None:
        """Drop the scores of results that are not among `layers`, and name the rest anew."""
        self._entries = [entry for entry in self._entries if entry.layer in layers]
        self._advance()

    def score(
        self, layer: Any, given: Input, settings: Settings, region: Region, pixels: Any
    ) -> None:
        """Score `region` of the result `layer`, which holds `pixels` there if they are known."""
        self._entries.append(_Entry(layer, given, settings, region, pixels))
        self._advance()

    def _advance(self) -> None:
        entries = self._entries
        blocks = (f"{entry.layer.name}\n{entry.text or 'Scoring…'}" for entry in entries[::-1])
        self.text.say("\n\n".join(blocks))
        self.section.visible = bool(entries)
        entry = next((entry for entry in entries if not entry.text), None)
        if entry is self._scoring:
            return
        self._scoring = entry
        self.worker.cancel()
        if entry is not None:
            self.worker.start(
                entry.assess,
                lambda scores: self._note(entry, in_words(scores)),
                lambda error: self._note(entry, f"No scores: {describe(error)}"),
            )

    def _note(self, entry: _Entry, text: str) -> None:
        entry.text = text or "No scores."
        self._advance()
