"""The Batch widget."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FileEdit, LineEdit
from qtpy.QtWidgets import QPlainTextEdit

from ..files.batch.outcomes import (
    Outcome,
    Status,
    group_by_cause,
    skipped_in,
    stored_noise_note,
)
from ..files.batch.resolve import BatchSettings
from ..files.batch.run import run_task
from ..files.batch.tasks import Denoising
from ..files.masks import open_mask
from ..files.names import FORMATS, expand_home
from ..files.recipes import leaves_stack_open, load_record
from ..settings import AUTO, OPTIONS
from .controls.base import TaskWidget
from .controls.fields import RECIPE_FILTER, Note, Section, embed, form
from .jobs.compiling import ensure_compiled
from .jobs.job import Job

_WORDS: dict[Status, str] = {
    "written": "written",
    "kept": "already done",
    "conflict": "not replaced",
    "skipped": "skipped",
    "failed": "failed",
}
# Messages name the command's options; these are the same things here.
_CONTROLS = {
    "with --overwrite": "if Overwrite is ticked",
    "--estimate-noise": "the box Estimate each image's noise",
    "--axes": "Axes",
    "--mask": "Mask",
}


@dataclass
class BatchState:
    """What the widget knows of the last run; its notes and log only show this.

    Attributes
    ----------
    outcomes
        Those of the last run so far. The running job appends to this list.
    listed
        How many of them are in the log.
    noise_note
        Says that the run uses a noise model which was measured on another image, if it does.
    """

    outcomes: list[Outcome] = field(default_factory=list)
    listed: int = 0
    noise_note: str = ""

    def new_entries(self) -> list[str]:
        """Return the log's entries for the outcomes that have come since the last call."""
        new = self.outcomes[self.listed :]
        self.listed += len(new)
        for outcome in new:
            if outcome.noise_from and not self.noise_note:
                note = stored_noise_note(Path(outcome.noise_from.name), outcome.source)
                self.noise_note = _with_control_names(note[0].upper() + note[1:])
        return [_entry(outcome) for outcome in new if outcome.status != "skipped"]


class BatchWidget(TaskWidget):
    """Denoises the images in a folder by a recipe, as `napari-ria denoise` does."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Batch", "Denoise every image in the folder.")
        self.state = BatchState()
        self.folder = _path("Images", f"The folder of {FORMATS} images.", mode="d")
        self.output = _path("Results", "The folder for the results, made if need be.", mode="d")
        self.recipe = _path(
            "Recipe",
            "A recipe saved from Denoise, or a result. Without one, the defaults are used.",
            filter=RECIPE_FILTER,
        )
        self.recipe.line_edit.native.setPlaceholderText("default settings")
        self.estimate_noise = CheckBox(
            text="Estimate each image's noise",
            tooltip="Measure the noise of each image even if the recipe holds a noise model.",
        )
        self.overwrite = CheckBox(
            text="Overwrite", tooltip="Replace results that exist. An input is never replaced."
        )
        self.stack_axis = ComboBox(
            label=OPTIONS["stack_axis"].label,
            choices=[("automatic", AUTO), ("each plane alone", None), ("time", "T"), ("z", "Z")],
            tooltip="The axis whose planes are denoised together. Automatic follows a recipe that "
            "was made on a stack, and otherwise takes each file's axes of time and depth.",
        )
        self.noise_note = Note()
        self.axes = LineEdit(
            label="Axes", tooltip="Letters such as TCYX, in place of the axes that the files state."
        )
        self.axes.native.setPlaceholderText("from each file")
        self.dtype = ComboBox(
            label=OPTIONS["dtype"].label,
            choices=[("as the recipe says", None), *((t, t) for t in OPTIONS["dtype"].choices)],
            tooltip="'float32' gives the results unrounded. That of a PNG or JPEG is then a TIFF.",
        )
        self.mask = _path("Mask", "An image that is not 0 at the pixels that are data.")
        self.mask.line_edit.native.setPlaceholderText("none")
        self.invert_mask = CheckBox(
            text="Invert the mask", tooltip="The mask is not 0 at the pixels to leave out."
        )
        self.log = QPlainTextEdit()
        self.log.setReadOnly(True)
        self.log.setPlaceholderText("What became of each file is listed here.")
        self.log.setToolTip("What became of each file.")

        for path in (self.folder, self.output):
            path.line_edit.changed.connect(self.refresh)
        self.worker.changed.connect(self._show)
        more = Section(
            "More options",
            "The axes, the type of the results, and a mask.",
            form(self.axes, self.dtype, self.mask, self.invert_mask),
        )
        main = form(
            self.folder,
            self.output,
            self.recipe,
            self.estimate_noise,
            self.stack_axis,
            self.overwrite,
        )
        self.lay_out([main, self.noise_note], [more, embed(self.log)])
        # The text of each path, since the value of an empty one is the working folder.
        paths = [path.line_edit for path in (self.folder, self.output, self.recipe, self.mask)]
        boxes = self.estimate_noise, self.overwrite, self.invert_mask
        self.keep(*paths, *boxes, self.stack_axis, self.axes, self.dtype)

    def _show(self) -> None:
        for entry in self.state.new_entries():
            self._enter(entry)
        self.noise_note.say(self.state.noise_note)

    def obstacle(self) -> str:
        if _chosen(self.folder) is None:
            return "Choose the folder of images."
        return "Choose a folder for the results." if _chosen(self.output) is None else ""

    def run(self) -> None:
        folder, output, recipe = map(_chosen, (self.folder, self.output, self.recipe))
        if folder is None or output is None:
            return
        options: dict[str, Any] = {"dtype": self.dtype.value} if self.dtype.value else {}
        across = self.stack_axis.value
        if across != AUTO or recipe is None or leaves_stack_open(load_record(recipe)):
            options["stack_axis"] = across
        if self.estimate_noise.value:
            options["noise"] = None
        settings = BatchSettings.of(recipe, self.axes.value.strip() or None, **options)
        mask, invert, overwrite = _chosen(self.mask), self.invert_mask.value, self.overwrite.value
        # A state of this run's own, since a cancelled run may still be adding to the last one.
        self.state = state = BatchState()
        self.log.clear()
        self._show()
        for note in settings.notes(has_mask=mask is not None):
            self._enter(f"The recipe {_with_control_names(note)}.")

        def work(job: Job) -> list[Outcome]:
            ensure_compiled(job)
            task = Denoising(settings, open_mask(mask, invert))
            return run_task(
                folder,
                output,
                task,
                overwrite=overwrite,
                progress=job.progress,
                report=state.outcomes.append,
            )

        self.start(work, self._sum_up, "Denoising the files…")

    def _sum_up(self, outcomes: list[Outcome]) -> None:
        self._show()
        for names, cause in group_by_cause(skipped_in(outcomes), whole_paths=False):
            self._enter(f"{names}: skipped ({cause})")
        counts = Counter(_WORDS[outcome.status] for outcome in outcomes)
        summary = ", ".join(f"{count} {word}" for word, count in counts.items()) + "."
        if warned := sum("warning: " in outcome.message for outcome in outcomes):
            summary += f" {warned} with a warning: see the list."
        self.status.say(summary)

    def _enter(self, entry: str) -> None:
        # Entries wrap over many lines in a narrow dock, so a blank one parts them.
        document = self.log.document()
        self.log.appendPlainText(entry if document is None or document.isEmpty() else f"\n{entry}")


def _entry(outcome: Outcome) -> str:
    word = _WORDS[outcome.status]
    message = _with_control_names(outcome.message).removeprefix(f"{word}; ")
    remark = f" ({message})" if message not in ("", word) else ""
    return f"{outcome.source.name}: {word}{remark}"


def _with_control_names(message: str) -> str:
    for option, control in _CONTROLS.items():
        message = message.replace(option, control)
    return message


def _path(label: str, tooltip: str, **options: Any) -> FileEdit:
    edit = FileEdit(label=label, tooltip=tooltip, **options)
    edit.choose_btn.text = "Choose…"
    edit.line_edit.tooltip = edit.choose_btn.tooltip = tooltip
    return edit


def _chosen(edit: FileEdit) -> Path | None:
    # An empty FileEdit would stand for the working folder.
    text = edit.line_edit.value.strip()
    # Windows' "Copy as path" adds quotes.
    if text.startswith('"') and text.endswith('"'):
        text = text[1:-1]
    return expand_home(text) if text else None
