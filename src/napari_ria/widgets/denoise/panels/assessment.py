"""The scores of the latest results that need no clean image."""

from ....measure.scores.assessment import Assessment, assess_plan
from ....plain_numbers import plain
from ...controls.base import describe
from ...controls.fields import Note, Section
from ...controls.worker import Worker
from ..state import DenoiseState, Scored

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


class AssessmentPanel:
    """Scores each result after it is shown, so that the user does not wait for the scores."""

    def __init__(self, state: DenoiseState) -> None:
        self._state = state
        self.text = Note(tooltip=_TOOLTIP)
        self.section = Section(
            "Scores without a reference", "How far the latest results can be trusted.", self.text
        )
        self.worker = Worker(self.section.native)
        self._scoring: Scored | None = None
        state.changed.connect(self._show)

    def _show(self) -> None:
        scores = self._state.scores
        names = [", ".join(layer.name for layer in one.layers) for one in scores]
        blocks = [f"{n}\n{one.text or 'Scoring…'}" for n, one in zip(names, scores, strict=True)]
        self.text.say("\n\n".join(blocks[::-1]))
        self.section.visible = bool(scores)
        waiting = next((one for one in scores if not one.text), None)
        if waiting is not self._scoring:
            self._scoring = waiting
            self.worker.cancel()
            if waiting is not None:
                self._start(waiting)

    def _start(self, scored: Scored) -> None:
        part = scored.result
        self.worker.start(
            lambda job: assess_plan(part.source, part.plan, part.region, part.pixels, job.progress),
            lambda scores: self._state.note_scores(scored, in_words(scores) or "No scores."),
            lambda error: self._state.note_scores(scored, f"No scores: {describe(error)}"),
        )
