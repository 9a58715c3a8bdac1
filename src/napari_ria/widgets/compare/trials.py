"""Denoising at several values of one setting."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from magicgui.widgets import ComboBox, LineEdit

from ...measure.sweeps.parameters import PARAMETERS, default_values
from ...plain_numbers import plain
from ...settings import OPTIONS
from ..controls.area import AreaPicker
from ..controls.base import LayerWidget
from ..controls.fields import Section, form
from ..controls.memory import remembered
from ..denoise.choices import Choices
from ..denoise.result_layers import add_result
from ..denoise.work import Outcome, denoise
from ..jobs.job import Job
from ..layers.images import full_data, holding_selection, nominal_span_of

_VARIED = [name for name in PARAMETERS if name in OPTIONS]


class Trials:
    """Adds a result of the `area` for each value, and then calls `on_added`."""

    def __init__(self, owner: LayerWidget, area: AreaPicker, on_added: Callable[[], None]) -> None:
        self._owner, self._area, self._on_added = owner, area, on_added
        self.parameter = ComboBox(
            label="Vary",
            choices=[(PARAMETERS[name].label, name) for name in _VARIED],
            tooltip="The setting to vary. The others are those in Denoise.",
        )
        self.values = LineEdit(label="Values", tooltip="The values to try, with commas between.")
        self.button = owner.button(
            "Try these values", "Add a result for each value, and score them.", self._try_values
        )
        self.section = Section(
            "Try several values",
            "Denoise at several values of one setting.",
            form(self.parameter, self.values),
            self.button,
        )
        self.parameter.changed.connect(self.suggest_values)

    def _try_values(self) -> None:
        viewer, image, name = self._owner.viewer, self._owner.chosen(), self.parameter.value
        choices = remembered(viewer, Choices)
        if question := choices.question(viewer, [image]):
            raise ValueError(f"{question} Say what they are in Denoise.")
        usual = choices.request(viewer, [image])
        requests = [
            replace(usual, settings=replace(usual.settings, **{name: value}))
            for value in _numbers_in(self.values.value, OPTIONS[name].kind)
        ]
        region = self._area.region(image, usual.image.axis("C"))

        def work(job: Job) -> list[Outcome]:
            outcomes = []
            for done, request in enumerate(requests):
                job.begin_part(done, len(requests))
                outcomes.append(denoise(job, request, region))
            return outcomes

        def add(outcomes: list[Outcome]) -> None:
            with holding_selection(viewer):
                for request, outcome in zip(requests, outcomes, strict=True):
                    add_result(viewer, [image], request, outcome, shown=False)
            self._on_added()

        self._owner.start(work, add, "Denoising…")

    def suggest_values(self) -> None:
        """Offer values that suit the chosen image."""
        if (layer := self._owner.layer) is not None:
            side = min(full_data(layer).shape[layer.ndim - 2 : layer.ndim])
            values = default_values(self.parameter.value, nominal_span_of(layer), side)[::2]
            self.values.value = ", ".join(plain(value, 6) for value in values)


def _numbers_in(text: str, kind: type) -> list[Any]:
    """Return the numbers that the user typed, in order and without repeats."""
    try:
        numbers = sorted({kind(word) for word in re.findall(r"[^\s,;]+", text)})
    except ValueError:
        numbers = []
    if not numbers:
        wanted = "whole numbers, such as 2, 4" if kind is int else "numbers, such as 0.5, 1"
        raise ValueError(f"The values must be {wanted}, not {text!r}.")
    return numbers
