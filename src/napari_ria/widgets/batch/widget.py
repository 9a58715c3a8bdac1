"""The Batch widget."""

import glob
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from magicgui.widgets import CheckBox, ComboBox, LineEdit
from napari import Viewer
from napari.utils.notifications import show_warning

from ...files.batch import Outcome, run_batch
from ...files.names import FORMATS
from ...files.recipes import read_recipe
from ...files.record import Record
from ...image.marks import Mask
from ...measure.limit.detection import SPOT_WIDTH
from ...measure.summary import summarise
from ...plain_numbers import plain
from ...settings import Settings
from ..controls.base import TaskWidget
from ..controls.fields import Note, Section, form, set_choices, whole_box
from ..controls.memory import remembered
from ..controls.paths import RECIPE_FILTER, path_box, path_in
from ..jobs.compiling import ensure_compiled
from ..jobs.job import Job
from .files import STATUS_WORDS, FileList

_DEFAULTS, _PANEL, _RECIPE = "the defaults", "from Denoise", "from a recipe"


@dataclass(frozen=True)
class Handover:
    """The settings, the mask and the frames of the Denoise widget, and if it took only a part."""

    recipe: Record
    mask: Mask | None = None
    frames: Mapping[str, Path] = field(default_factory=dict)
    is_part: bool = False
    spot_width: float = SPOT_WIDTH

    def __str__(self) -> str:
        settings = self.recipe.settings or Settings()
        parts = [f"Strength {plain(settings.strength)}"]
        usual = Settings(strength=settings.strength)
        own = replace(settings, channel_axis=None, stack_axis=None, noise=None)
        parts += ["the settings under Advanced"] * (own != usual)
        parts += ["planes denoised together"] * (settings.stack_axis is not None)
        parts += ["the recipe's noise model"] * (settings.noise is not None)
        parts += [f"the mask {self.mask.marks.name}"] if self.mask else []
        parts += [f"the {role} {path.name}" for role, path in self.frames.items()]
        whole = " Each image is denoised whole, with all its channels." * self.is_part
        return f"{', '.join(parts)}.{whole}"


class BatchWidget(TaskWidget):
    """Denoises the images in a folder, as `napari-ria denoise` does."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Batch", "Denoise every image in the folder.")
        self._handed: list[Handover] = remembered(self.viewer, list, "Handover")
        self._outcomes: list[Outcome] = []
        self.folder = path_box("Images", f"The folder of {FORMATS} images.", folder=True)
        self.output = path_box(
            "Results", "The folder for the results, made if need be.", folder=True
        )
        self.settings = ComboBox(
            label="Settings",
            tooltip="Click Apply to folder in Denoise to bring its settings, mask, dark and flat.",
        )
        self.recipe = path_box("Recipe", "A recipe, or a saved result.", listed=RECIPE_FILTER)
        self.use_noise = CheckBox(
            text="Use the recipe's noise model",
            tooltip="Ticked, every image is taken to have the noise that the recipe states. "
            "Unticked, each image is measured.",
        )
        self.about = Note()
        self.subfolders = CheckBox(
            text="Include subfolders", tooltip="Their results go into subfolders of the same names."
        )
        self.as_stack = CheckBox(
            text="Numbered files are one movie",
            tooltip="Files whose names differ only in a number are denoised together, as frames.",
        )
        self.time_number = whole_box(
            "Time is number", "Which number in the names counts the frames: 1 is the first.", 0, 99
        )
        self.time_number.native.setSpecialValueText("the one that varies")
        self.limits = CheckBox(
            value=True,
            text="Measure detection limits",
            tooltip="This takes as long for each image as denoising two frames of 512×512 pixels.",
        )
        self.overwrite = CheckBox(
            text="Overwrite", tooltip="Replace results that exist. An input is never replaced."
        )
        self.axes = LineEdit(
            label="Axes", tooltip="Letters such as TCYX, in place of the axes that the files state."
        )
        self.axes.native.setPlaceholderText("from each file")
        self.dataset = LineEdit(
            label="Dataset", tooltip="The dataset to denoise, in HDF5 files that hold several."
        )
        self.dataset.native.setPlaceholderText("the only one")
        self.files = FileList(self)
        boxes = self.subfolders, self.as_stack, self.limits, self.overwrite
        others = self.time_number, self.axes, self.dataset
        self.more = Section(
            "More options",
            "Subfolders, movies in many files, overwriting and axes.",
            *boxes,
            form(*others),
        )
        # The text of each path, since the value of an empty one is the working folder.
        paths = [path.line_edit for path in (self.folder, self.output, self.recipe)]
        for control in (*paths, self.settings, self.as_stack):
            control.changed.connect(self.refresh)
        self.worker.changed.connect(lambda: self.files.follow(self._outcomes))
        self.lay_out(
            [
                form(self.folder, self.output, self.settings, self.recipe),
                self.use_noise,
                self.about,
            ],
            [self.files.widget, self.more],
            [*paths, self.settings, self.use_noise, *boxes, *others],
        )

    def take(self, handover: Handover, folder: Path | None) -> None:
        """Use the settings of Denoise, and offer the `folder` of its image."""
        self._handed[:] = [handover]
        if folder is not None and not self.worker.busy and folder != path_in(self.folder):
            self.folder.value, self.output.value = folder, Path(f"{folder} denoised")
        self.axes.value = ""
        self.refresh()
        self.settings.value = _PANEL

    def refresh(self) -> None:
        offered = [_DEFAULTS, *[_PANEL] * len(self._handed), _RECIPE]
        set_choices(self.settings, [(text, text) for text in offered], self.settings.value)
        self.recipe.visible = self.use_noise.visible = self.settings.value == _RECIPE
        self.about.say(str(self._handed[0]) if self.settings.value == _PANEL else "")
        self.time_number.visible = self.as_stack.value
        super().refresh()

    def obstacle(self) -> str:
        if path_in(self.folder) is None:
            return "Choose the folder of images."
        if self.settings.value == _RECIPE and path_in(self.recipe) is None:
            return "Choose the recipe."
        return "Choose a folder for the results." if path_in(self.output) is None else ""

    def run(self) -> None:
        folder, output, chosen = path_in(self.folder), path_in(self.output), self._chosen()
        if folder is None or output is None:
            return
        inputs = Path(glob.escape(str(folder))) / "**" / "*" if self.subfolders.value else folder
        # A list of this run's own, since a cancelled run may still be adding to the last one.
        self._outcomes = outcomes = list[Outcome]()
        self.files.follow(outcomes)
        self.files.show()
        is_told = self.settings.value == _PANEL and "Q" in (chosen.recipe.image_axes or "")
        self.files.planes_are_unrelated = is_told
        batch = partial(
            run_batch,
            inputs,
            output,
            chosen.recipe,
            invert_mask=chosen.mask is not None and chosen.mask.left_out,
            dark=chosen.frames.get("dark"),
            flat=chosen.frames.get("flat"),
            overwrite=self.overwrite.value,
            axes=self.axes.value.strip() or None,
            dataset=self.dataset.value.strip() or None,
            as_stack=self.as_stack.value and (int(self.time_number.value) or True),
            spot_width=chosen.spot_width if self.limits.value else None,
            evidence=summarise,
            report=outcomes.append,
        )

        def work(job: Job) -> list[Outcome]:
            ensure_compiled(job)
            mask = None if chosen.mask is None else chosen.mask.as_image()
            return batch(mask=mask, progress=job.progress)

        self.start(work, self._sum_up, "Denoising the files…")

    def _chosen(self) -> Handover:
        if self.settings.value == _PANEL:
            return self._handed[0]
        if self.settings.value == _DEFAULTS or (path := path_in(self.recipe)) is None:
            return Handover(Record.of_settings(Settings()))
        recipe = read_recipe(path, result_noise=True)
        if recipe.settings and not self.use_noise.value:
            recipe = recipe.replace(settings=replace(recipe.settings, noise=None))
        if recipe.aids:
            used = " and ".join(f"the {role} {aid.name}" for role, aid in recipe.aids.items())
            show_warning(
                f"{path.name} was made with {used}, which a recipe does not hold. To use them, "
                "load it in Denoise, choose them there, and click Apply to folder."
            )
        return Handover(recipe)

    def _sum_up(self, outcomes: list[Outcome]) -> None:
        self._outcomes = outcomes
        self.files.follow(outcomes)
        self.files.show()
        counts = Counter(STATUS_WORDS[outcome.status] for outcome in outcomes)
        sentences = [", ".join(f"{count:,} {word}" for word, count in counts.items()) + "."]
        if marked := self.files.count_marked():
            sentences.append(f"{marked:,} {'needs' if marked == 1 else 'need'} a look, in orange.")
        if any(outcome.is_unrounded for outcome in outcomes):
            sentences.append("Images of very low counts were saved as float32.")
        self.status.say(" ".join([*sentences, self.files.table.note()]).strip())
