"""The Batch widget."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FileEdit, LineEdit
from qtpy.QtWidgets import QPlainTextEdit

from ..files.axis_names import GAIN, STACK_AXES, in_words, stack_axes_of
from ..files.batch.choice import Choice
from ..files.batch.outcomes import Outcome, borrowed_noise, by_cause, skipped_in
from ..files.batch.run import run_task
from ..files.batch.tasks import Denoising
from ..files.formats import open_file
from ..files.listing import find_images
from ..files.masks import open_mask
from ..files.names import FORMATS, expand_home
from ..settings import OPTIONS
from .controls.base import TaskWidget
from .controls.fields import RECIPE_FILTER, Note, Section, embed, form
from .controls.worker import Worker
from .jobs.compiling import ensure_compiled
from .jobs.job import Job

_WORDS = {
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
# The files of a folder are mostly of one kind.
_FILES_LOOKED_AT = 8


class BatchWidget(TaskWidget):
    """Denoises the images in a folder by a recipe, as `napari-ria denoise` does."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Batch", "Denoise every image in the folder.")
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
        self.match_along = ComboBox(
            label="Match along",
            choices=[("as the recipe says", None), ("time", "T"), ("z", "Z")],
            tooltip=OPTIONS["stack_axis"].help,
        )
        self.offer = Note()
        self.borrowed = Note()
        self.scout = Worker(self.native)
        self._offered = ""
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
        self._outcomes: list[Outcome] = []
        self._listed = 0

        for path in (self.folder, self.output):
            path.line_edit.changed.connect(self.refresh)
        self.folder.line_edit.changed.connect(self._look_at_folder)
        # magicgui does not announce an entry whose value is None.
        self.match_along.native.currentIndexChanged.connect(lambda _: self._offer(self._offered))
        self.worker.changed.connect(self._list_outcomes)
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
            self.match_along,
            self.overwrite,
        )
        self.lay_out([main, self.offer, self.borrowed], [more, embed(self.log)])
        # The text of each path, since the value of an empty one is the working folder.
        paths = [path.line_edit for path in (self.folder, self.output, self.recipe, self.mask)]
        boxes = self.estimate_noise, self.overwrite, self.invert_mask
        self.keep(*paths, *boxes, self.match_along, self.axes, self.dtype)

    def on_closed(self) -> None:
        super().on_closed()
        self.scout.cancel()

    def _look_at_folder(self) -> None:
        self.scout.cancel()
        self._offer("")
        if (folder := _chosen(self.folder)) is not None:
            # A folder that cannot be listed offers nothing; the run says why.
            self.scout.start(
                lambda job: _stack_axes_in(folder) if folder.is_dir() else "",
                self._offer,
                lambda error: None,
            )

    def _offer(self, letters: str) -> None:
        self._offered = letters
        text = f"Images here have planes in {in_words(letters)}. {GAIN} Choose it in Match along."
        self.offer.say(text if letters and self.match_along.value is None else "")

    def obstacle(self) -> str:
        if _chosen(self.folder) is None:
            return "Choose the folder of images."
        return "Choose a folder for the results." if _chosen(self.output) is None else ""

    def run(self) -> None:
        folder, output, recipe = map(_chosen, (self.folder, self.output, self.recipe))
        if folder is None or output is None:
            return
        options: dict[str, Any] = {"dtype": self.dtype.value} if self.dtype.value else {}
        if self.estimate_noise.value:
            options["noise"] = None
        axes, along = self.axes.value.strip() or None, self.match_along.value
        choice = Choice.of(recipe, axes, along, **options)
        mask, invert, overwrite = _chosen(self.mask), self.invert_mask.value, self.overwrite.value
        # A list of this run's own, since a cancelled run may still be adding to the last one.
        outcomes: list[Outcome] = []
        self._outcomes, self._listed = outcomes, 0
        self.log.clear()
        self.borrowed.say("")
        for note in choice.notes(has_mask=mask is not None):
            self._enter(f"The recipe {_in_controls(note)}.")

        def work(job: Job) -> list[Outcome]:
            ensure_compiled(job)
            task = Denoising(choice, open_mask(mask, invert))
            return run_task(
                folder,
                output,
                task,
                overwrite=overwrite,
                progress=job.progress,
                report=outcomes.append,
            )

        self.start(work, self._sum_up, "Denoising the files…")

    def _list_outcomes(self) -> None:
        for outcome in self._outcomes[self._listed :]:
            self._listed += 1
            if outcome.noise_from and not self.borrowed.value:
                note = _in_controls(borrowed_noise(Path(outcome.noise_from.name), outcome.source))
                self.borrowed.say(note[0].upper() + note[1:])
            if outcome.status == "skipped":
                continue
            word = _WORDS[outcome.status]
            message = _in_controls(outcome.message).removeprefix(f"{word}; ")
            remark = f" ({message})" if message not in ("", word) else ""
            self._enter(f"{outcome.source.name}: {word}{remark}")

    def _sum_up(self, outcomes: list[Outcome]) -> None:
        self._list_outcomes()
        for names, cause in by_cause(skipped_in(outcomes), whole_paths=False):
            self._enter(f"{names}: skipped ({cause})")
        counts = Counter(_WORDS[outcome.status] for outcome in outcomes)
        if letters := {letter for outcome in outcomes for letter in outcome.unused_axes}:
            self._offer("".join(sorted(letters)))
        summary = ", ".join(f"{count} {word}" for word, count in counts.items()) + "."
        if warned := sum("warning: " in outcome.message for outcome in outcomes):
            summary += f" {warned} with a warning: see the list."
        self.status.say(summary)

    def _enter(self, entry: str) -> None:
        # Entries wrap over many lines in a narrow dock, so a blank one parts them.
        document = self.log.document()
        self.log.appendPlainText(entry if document is None or document.isEmpty() else f"\n{entry}")


def _stack_axes_in(folder: Path) -> str:
    """Return the axes of time or depth of the first images in `folder`; no pixel is read."""
    found = ""
    for path in find_images([folder])[:_FILES_LOOKED_AT]:
        # The batch itself reports a file that cannot be read.
        with suppress(Exception), open_file(path) as file:
            found += "".join(map(stack_axes_of, file.images))
    return "".join(letter for letter in STACK_AXES if letter in found)


def _in_controls(message: str) -> str:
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
