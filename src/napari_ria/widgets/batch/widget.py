"""The Batch widget's controls and its log."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, LineEdit
from qtpy.QtWidgets import QPlainTextEdit

from ...files.batch.outcomes import Outcome, Status
from ...files.batch.resolve import BatchSettings
from ...files.batch.run import run_task
from ...files.batch.tasks import Denoising
from ...files.calibration import ROLES, camera_of
from ...files.masks import open_mask
from ...files.names import FORMATS
from ...files.recipes import leaves_stack_open, load_record
from ...measure.limit.detection import SPOT_WIDTH
from ...measure.limit.summary import Summary
from ...measure.reports.remarks import group_by_cause, skipped_in, stored_noise_note
from ...measure.reports.review import Review
from ...settings import AUTO, OPTIONS
from ..controls.base import TaskWidget
from ..controls.fields import RECIPE_FILTER, Note, Section, embed, form
from ..controls.paths import FramesPicker, path_box, path_in
from ..jobs.compiling import ensure_compiled
from ..jobs.job import Job
from .plate import PlatePanel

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
    "--dark": "Dark frames",
    "--flat": "Flat frames",
}


@dataclass
class BatchState:
    """What the widget knows of the last run; its notes and log only show this.

    Attributes
    ----------
    folder
        That of the images, below which files are named.
    outcomes
        Those of the last run so far. The running job appends to this list.
    listed
        How many of them are in the log.
    noise_note
        Says that the run uses a noise model which was measured on another image, if it does.
    """

    folder: Path = field(default_factory=Path)
    outcomes: list[Outcome] = field(default_factory=list)
    listed: int = 0
    noise_note: str = ""

    def new_outcomes(self) -> list[Outcome]:
        """Return the outcomes that have come since the last call."""
        new = self.outcomes[self.listed :]
        self.listed += len(new)
        for outcome in new:
            if outcome.noise_from and not self.noise_note:
                note = stored_noise_note(Path(outcome.noise_from.name), outcome.source)
                self.noise_note = _with_control_names(note[0].upper() + note[1:])
        return new


class BatchWidget(TaskWidget):
    """Denoises the images in a folder by a recipe, as `napari-ria denoise` does."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Batch", "Denoise every image in the folder.")
        self.state = BatchState()
        self.folder = path_box("Images", f"The folder of {FORMATS} images.", mode="d")
        self.output = path_box("Results", "The folder for the results, made if need be.", mode="d")
        self.recipe = path_box(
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
        self.subfolders = CheckBox(
            text="Include subfolders", tooltip="Their results go into subfolders of the same names."
        )
        self.as_stack = CheckBox(
            text="Numbered files are one movie",
            tooltip="Files whose names differ only in a number are denoised together, as frames.",
        )
        self.limits = CheckBox(
            value=True,
            text="Detection limits",
            tooltip="Measure each image's detection limit, which takes as long as denoising two "
            "frames of 512×512 pixels.",
        )
        self.plate = PlatePanel(self, self._name_of)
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
        self.mask = path_box("Mask", "An image that is not 0 at the pixels that are data.")
        self.mask.line_edit.native.setPlaceholderText("none")
        self.invert_mask = CheckBox(
            text="Invert the mask", tooltip="The mask is not 0 at the pixels to leave out."
        )
        self.frames = {role: FramesPicker(self, role) for role in ROLES}
        pickers = [one for picker in self.frames.values() for one in (picker.choice, picker.file)]
        self.log = QPlainTextEdit()
        self.log.setReadOnly(True)
        self.log.setPlaceholderText("What became of each file is listed here.")
        self.log.setToolTip("What became of each file.")

        for path in (self.folder, self.output):
            path.line_edit.changed.connect(self.refresh)
        self.worker.changed.connect(self._show)
        more = Section(
            "More options",
            "The axes, the type of the results, a mask, and dark and flat frames.",
            form(self.axes, self.dtype, self.mask, self.invert_mask, *pickers),
        )
        main = form(
            self.folder,
            self.subfolders,
            self.as_stack,
            self.output,
            self.recipe,
            self.estimate_noise,
            self.stack_axis,
            self.limits,
            self.overwrite,
        )
        self.lay_out([main, self.noise_note], [self.plate.widget, more, embed(self.log)])
        # The text of each path, since the value of an empty one is the working folder.
        paths = [path.line_edit for path in (self.folder, self.output, self.recipe, self.mask)]
        paths += [getattr(picker, "line_edit", picker) for picker in pickers]
        boxes: tuple[CheckBox, ...] = (
            self.estimate_noise,
            self.overwrite,
            self.invert_mask,
            self.limits,
        )
        boxes += self.subfolders, self.as_stack
        self.keep(*paths, *boxes, self.stack_axis, self.axes, self.dtype)

    def _show(self) -> None:
        new = self.state.new_outcomes()
        for outcome in new:
            if outcome.status != "skipped":
                self._enter(_entry(outcome, self._name_of(outcome)))
        self.plate.add(new)
        self.plate.report_button.enabled = not self.worker.busy
        self.noise_note.say(self.state.noise_note)

    def _name_of(self, outcome: Outcome) -> str:
        source, folder = outcome.source, self.state.folder
        return source.relative_to(folder).as_posix() if folder in source.parents else source.name

    def obstacle(self) -> str:
        if path_in(self.folder) is None:
            return "Choose the folder of images."
        return "Choose a folder for the results." if path_in(self.output) is None else ""

    def run(self) -> None:
        folder, output, recipe = map(path_in, (self.folder, self.output, self.recipe))
        if folder is None or output is None:
            return
        options: dict[str, Any] = {"dtype": self.dtype.value} if self.dtype.value else {}
        across = self.stack_axis.value
        if across != AUTO or recipe is None or leaves_stack_open(load_record(recipe)):
            options["stack_axis"] = across
        if self.estimate_noise.value:
            options["noise"] = None
        settings = BatchSettings.of(recipe, self.axes.value.strip() or None, **options)
        mask, invert, overwrite = path_in(self.mask), self.invert_mask.value, self.overwrite.value
        frames = {role: picker.source() for role, picker in self.frames.items()}
        # A state of this run's own, since a cancelled run may still be adding to the last one.
        self.state = state = BatchState(folder)
        inputs, as_stack = (
            folder / "**" / "*" if self.subfolders.value else folder,
            self.as_stack.value,
        )
        summary = Summary(SPOT_WIDTH if self.limits.value else None)
        self.log.clear()
        self.plate.clear()
        self._show()
        for note in settings.notes(mask=mask, **frames):
            self._enter(f"The recipe {_with_control_names(note)}.")

        def work(job: Job) -> list[Outcome]:
            ensure_compiled(job)
            task = Denoising(settings, open_mask(mask, invert), camera_of(**frames), summary)
            self.plate.task = task
            return run_task(
                inputs,
                output,
                task,
                overwrite=overwrite,
                as_stack=as_stack,
                progress=job.progress,
                report=state.outcomes.append,
                review=Review(task),
            )

        self.start(work, self._sum_up, "Denoising the files…")

    def _sum_up(self, outcomes: list[Outcome]) -> None:
        self._show()
        self.plate.show()
        for names, cause in group_by_cause(skipped_in(outcomes), whole_paths=False):
            cause = re.sub('the pattern ".*"', "Include subfolders", cause)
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


def _entry(outcome: Outcome, name: str) -> str:
    word = _WORDS[outcome.status]
    message = _with_control_names(outcome.message).removeprefix(f"{word}; ")
    remark = f" ({message})" if message not in ("", word) else ""
    return f"{name}: {word}{remark}"


def _with_control_names(message: str) -> str:
    for option, control in _CONTROLS.items():
        message = message.replace(option, control)
    return message
