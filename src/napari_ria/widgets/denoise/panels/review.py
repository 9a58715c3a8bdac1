"""What is known of the result in hand: its warnings, limit, verdict and noise."""

from collections.abc import Callable
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
from magicgui.widgets import FloatSpinBox
from napari.layers import Image as ImageLayer

from ....files.record import Evidence
from ....measure.limit.detection import SPOT_WIDTH
from ....measure.limit.limits import KEPT, DetectionLimit
from ....measure.scores.assessment import assess_result
from ....measure.summary import summarise
from ....noise.words import noise_in_words
from ....plain_numbers import plain
from ...controls.base import describe
from ...controls.fields import Note, WarningNote, debounce_timer
from ...controls.worker import Worker
from ...jobs.job import Job
from ...layers.images import amend, full_data
from ..results import Denoised
from .context import Denoiser

_verdicts: WeakKeyDictionary[ImageLayer, str] = WeakKeyDictionary()


class Review:
    """Measures a result's limit and verdict after it is shown, so that nobody waits."""

    def __init__(self, owner: Denoiser) -> None:
        self._owner = owner
        self.warnings = WarningNote(tooltip="Each run checks its noise model and its result.")
        self.limit = Note(
            tooltip=f"A small spot that stands this far above its background keeps {KEPT:.0%} of "
            "its light. Fainter ones are dimmed or lost. It is measured by planting spots into a "
            "part of this image."
        )
        self.verdict = Note(tooltip="Estimated from the image itself, with no clean image.")
        self.noise = Note(tooltip="The report has the curve of each channel's noise.")
        self.spot_width = FloatSpinBox(
            value=SPOT_WIDTH,
            min=0.3,
            max=10,
            step=0.1,
            label="Spot width",
            tooltip="The standard deviation, in pixels, of the spots that the detection limit is "
            "measured with.",
        )
        self.spot_width.native.setKeyboardTracking(False)
        self.worker = Worker(owner.native)
        self._timer = debounce_timer(owner.native, 0, self._go_on)
        self._about: Denoised | None = None
        self._problem = ""
        self.spot_width.changed.connect(lambda: owner.attempt(self._measure_limit))

    @property
    def busy(self) -> bool:
        """Whether something is still to be found."""
        return self._timer.isActive() or self.worker.busy

    def stop(self) -> None:
        """Stop measuring: the widget was closed."""
        self._timer.stop()
        self.worker.cancel()

    def refresh(self) -> None:
        """Show what is known, and go on to find the rest."""
        if (denoised := self._owner.denoised) != self._about:
            self.worker.cancel()
        self._about, self._problem = denoised, ""
        self._timer.start()

    def with_limit(self, denoised: Denoised, then: Callable[[], None]) -> None:
        """Call `then` once the records hold the limit, or at once if it cannot be measured."""
        if denoised.limit or self._problem or not denoised.is_complete:
            return then()
        self.stop()

        def done(evidence: Evidence) -> None:
            self._store(denoised, evidence)
            then()

        return self._owner.start(self._limit_job(), done, "Measuring the detection limit…")

    def _go_on(self) -> None:
        if (denoised := self._about) is None:
            return
        is_due = denoised.is_complete and not (self.worker.busy or self._problem)
        try:
            if is_due and denoised.limit is None:
                self._measure_limit()
            elif is_due and denoised.layers[0] not in _verdicts:
                self._judge(denoised)
        except ValueError as error:
            self._problem = str(error)
        self._show(denoised)

    def _show(self, denoised: Denoised) -> None:
        record, names, limit = denoised.record, denoised.channels, denoised.limit
        self.warnings.say(
            "\n".join(
                f"{', '.join(names[at] for at in one.channels)}: {one.message}".removeprefix(": ")
                for one in record.findings or ()
            )
        )
        waiting = "Measuring the detection limit…" * self.worker.busy
        self.limit.say(_limit_in_words(denoised, limit) if limit else waiting)
        self.verdict.say(self._problem or _verdicts.get(denoised.layers[0], ""))
        found = "Noise given" if record.noise_given else "Noise found"
        self.noise.say(f"{found}: {noise_in_words(record.noise)}." if record.noise else "")

    def _limit_job(self) -> Callable[[Job], Evidence]:
        (_, made), width = self._owner.current(), self.spot_width.value
        return lambda job: summarise(made.result(job), job.progress, spot_width=width)

    def _measure_limit(self) -> None:
        if (denoised := self._about) is not None and denoised.is_complete:
            self.worker.start(self._limit_job(), partial(self._store, denoised), self._failed)
            self.limit.say("Measuring the detection limit…")

    def _store(self, denoised: Denoised, evidence: Evidence) -> None:
        """Put each layer's share of `evidence` into its record, with which it is saved."""
        for at, layer in enumerate(denoised.layers):
            own = evidence.channels[at : at + 1] if len(denoised.layers) > 1 else evidence.channels
            stored = evidence.model_copy(update={"channels": own}).model_dump(exclude_none=True)
            amend(layer, evidence=stored)
        self._timer.start()

    def _judge(self, denoised: Denoised) -> None:
        _, made = self._owner.current()

        def done(verdict: str) -> None:
            _verdicts[denoised.layers[0]] = verdict
            self._timer.start()

        self.worker.start(
            lambda job: assess_result(made.result(job), job.progress).verdict, done, self._failed
        )

    def _failed(self, error: BaseException) -> None:
        self._problem = f"The result could not be measured. {describe(error)}"
        self._timer.start()


def _limit_in_words(denoised: Denoised, limit: DetectionLimit) -> str:
    every = dict(zip(denoised.channels, limit.channels or (limit,), strict=False))
    every.pop("opacity", None)
    if all(one.peak is None for one in every.values()):
        return f"There is no detection limit: {limit.reason}."
    is_counted = np.dtype(full_data((denoised.sources or denoised.layers)[0]).dtype).kind in "ui"
    peaks = (
        f"{name} {plain(one.peak, 2) if one.peak else 'unknown'}" for name, one in every.items()
    )
    unit = "counts" if is_counted else "intensity"
    # Spaces that do not break keep each name beside its number.
    listed = ",  ".join(one.strip().replace(" ", "\N{NO-BREAK SPACE}") for one in peaks)
    gap = "\n" if len(every) > 1 else " "
    return f"Detection limit, in {unit} above background:{gap}{listed}"
