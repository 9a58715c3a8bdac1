"""The Recipe section: saving the Denoise widget's settings, and loading them."""

from collections.abc import Callable
from pathlib import Path

from magicgui.widgets import CheckBox
from qtpy.QtWidgets import QFileDialog

from ...files.recipes import load_record, save_recipe, settings_for_axes, settings_from_record
from ...settings import Settings
from ..controls.base import LayerWidget
from ..controls.fields import RECIPE_FILTER, Section, button, row
from ..layers.axes import letters_of


class RecipePanel:
    """Saves the settings that `read` returns, and hands loaded ones to `apply` as keywords.

    `read` is told whether the noise model is wanted. Axes go by the letters of the owner's image.
    """

    def __init__(
        self, owner: LayerWidget, read: Callable[[bool], Settings], apply: Callable[..., None]
    ) -> None:
        self._owner, self._read, self._apply = owner, read, apply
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
        layer = self._owner.layer
        return None if layer is None else letters_of(layer, self._owner.viewer)

    def _save(self) -> None:
        settings = self._read(self.keep_noise.value)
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
        elif stored.channel_axis is not None or stored.stack_axis is not None:
            raise ValueError("This recipe names axes. Open an image first, and then load it.")
        keywords = (settings or stored).keywords()
        if "image_axes" not in values and stored.channel_axis is None and stored.noise is None:
            # Such a recipe says nothing of channels, so those of the layer stay.
            del keywords["channel_axis"]
        self._apply(**keywords)
        said = [f"Loaded {Path(name).name}."]
        if keywords["stack_axis"] is None and (
            stored.stack_axis is not None or values.get("match_along")
        ):
            said.append("This layer lacks the axis that it matches along.")
        if stored.noise is not None:
            said.append("Its noise model holds for every layer, until you click Measure again.")
        self._owner.status.say(" ".join(said))
