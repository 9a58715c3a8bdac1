"""The Recipe section: saving the Denoise widget's settings, and loading them."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from magicgui.widgets import CheckBox
from qtpy.QtWidgets import QFileDialog

from ...files.recipes import load_recipe, save_recipe
from ...settings import Settings
from ..controls.base import TaskWidget
from ..controls.fields import RECIPE_FILTER, Section, button, row


class RecipePanel:
    """Saves the settings that `read` returns, and hands loaded ones to `apply` as keywords."""

    def __init__(
        self, owner: TaskWidget, read: Callable[[], Settings], apply: Callable[..., None]
    ) -> None:
        self._owner, self._read, self._apply = owner, read, apply
        self.keep_noise = CheckBox(
            value=True,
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

    def _save(self) -> None:
        name, _ = QFileDialog.getSaveFileName(
            self._owner.native, "Save recipe", "recipe.toml", "Recipes (*.toml)"
        )
        if name:
            settings = self._read()
            save_recipe(name, settings if self.keep_noise.value else replace(settings, noise=None))
            self._owner.status.say(f"Saved {Path(name).name}.")

    def _load(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self._owner.native, "Load recipe", "", RECIPE_FILTER)
        if name:
            self._apply(**load_recipe(name).keywords())
            self._owner.status.say(f"Loaded {Path(name).name}.")
