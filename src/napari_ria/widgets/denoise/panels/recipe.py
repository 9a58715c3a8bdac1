"""The Recipe section: saving the Denoise widget's settings, and loading them."""

from dataclasses import replace
from pathlib import Path

from magicgui.widgets import CheckBox
from qtpy.QtWidgets import QFileDialog

from ....files.recipes import (
    leaves_stack_open,
    load_record,
    save_recipe,
    settings_for_axes,
    settings_from_record,
)
from ....settings import AUTO
from ...controls.base import TaskWidget
from ...controls.fields import RECIPE_FILTER, Section, button, row
from ...layers.axes import letters_of
from ..state import DenoiseState


class RecipePanel:
    """Saves and loads the options. Axes go by the letters of the chosen layer."""

    def __init__(self, owner: TaskWidget, state: DenoiseState) -> None:
        self._owner, self._state = owner, state
        self.keep_noise = CheckBox(
            text="Save the noise model too",
            tooltip="Ticked, every image that the recipe is used on is taken to have the noise "
            "that was found here. Unticked, each one is measured.",
        )
        self.save_button = button(
            "Save recipe…", "Save the settings as a file.", lambda: owner.attempt(self._save)
        )
        self.load_button = button(
            "Load recipe…",
            "Take the settings from a recipe, or from a file that was denoised by one.",
            lambda: owner.attempt(self._load),
        )
        self.section = Section(
            "Recipe",
            "Keep these settings for later, for Batch or for the command line.",
            self.keep_noise,
            row(self.save_button, self.load_button),
        )

    def _letters(self) -> str | None:
        layer = self._state.layer
        return None if layer is None else letters_of(layer, self._state.viewer)

    def _save(self) -> None:
        state = self._state
        settings = state.settings_for(state.layer)
        if self.keep_noise.value:
            if len(state.layers) > 1:
                raise ValueError(
                    "Each of the selected layers has its own noise model. Select one, or save "
                    "their results as one OME-TIFF, which serves as a recipe for them all."
                )
            if (noise := state.noise_of(state.layer)) is None:
                raise ValueError("There is no noise model to save yet. Denoise or measure first.")
            settings = replace(settings, noise=noise)
        name, _ = QFileDialog.getSaveFileName(
            self._owner.native, "Save recipe", "recipe.toml", "Recipes (*.toml)"
        )
        if name:
            save_recipe(name, settings, axes=self._letters())
            self._owner.status.say(f"Saved {Path(name).name}.")

    def _load(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self._owner.native, "Load recipe", "", RECIPE_FILTER)
        if not name:
            return
        values = load_record(name)
        stored, settings = settings_from_record(values), None
        if letters := self._letters():
            settings = settings_for_axes(values, letters)
        elif stored.channel_axis is not None or stored.stack_axis not in (None, AUTO):
            raise ValueError("This recipe names axes. Open an image first, and then load it.")
        keywords = (settings or stored).keywords()
        if "image_axes" not in values and stored.channel_axis is None and stored.noise is None:
            # Such a recipe says nothing of channels, so those of the layer stay.
            del keywords["channel_axis"]
        if leaves_stack_open(values):
            keywords["stack_axis"] = AUTO
        self._state.set_options(**keywords)
        said = [f"Loaded {Path(name).name}."]
        if keywords["stack_axis"] is None and (
            stored.stack_axis is not None or values.get("match_along")
        ):
            said.append("This layer lacks the axis that it denoises across.")
        if stored.noise is not None:
            said.append("Its noise model holds for every layer, until you click Measure again.")
        self._owner.status.say(" ".join(said))
