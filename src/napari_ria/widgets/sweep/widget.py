"""The Sweep widget."""

import re
from dataclasses import replace
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, LineEdit, SpinBox

from ...arrays.layout import Layout
from ...files.recipes import record
from ...image import Image
from ...measure.scores.regions import STACK_SIDE, quick_part, with_window
from ...measure.sweeps.parameters import PARAMETERS, default_values
from ...measure.sweeps.result import Sweep
from ...measure.sweeps.run import sweep
from ...noise.model import NoiseModel
from ...plain_numbers import plain
from ...settings import AUTO, METHODS, OPTIONS, Method, Settings
from ...slices import shape_of
from ..controls.fields import Section, fit_to_span, form, intensity_box, percent_box
from ..controls.scoring import ScoringWidget
from ..denoise.widget import DenoiseWidget
from ..jobs.compiling import ensure_compiled
from ..jobs.job import Job
from ..layers.axes import channel_axis_of, stack_axes_of
from ..layers.composite import present
from ..layers.images import (
    add_derived,
    derived_from,
    full_data,
    levels_of,
    nominal_span_of,
    provenance,
    source_of,
    without_alpha,
)
from ..layers.regions import plane_within, unless_whole, whole
from ..layers.versions import docked_widgets
from .results_panel import SweepResults
from .state import SweepState

# Enough pixels for steady scores, and quick to denoise some twenty times. The global method is
# faster, and its best rank grows with the plane, so it gets all of an ordinary one.
_QUICK_SIDES: dict[Method, int] = {"patch": 256, "global": 1024}
_MOST_TRIALS = 200


class SweepWidget(ScoringWidget):
    """Denoises over a range of one setting, and finds its best value."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "Sweep", "Denoise at each value, and plot the scores.")
        self.quick = CheckBox(
            value=True,
            tooltip="Quick, and usually enough: use the middle of the region, in one plane. If "
            f"Denoise works across an axis, at most {STACK_SIDE}×{STACK_SIDE} pixels are used, "
            "with the planes around them.",
        )
        self.method = ComboBox(
            label="Method",
            choices=METHODS,
            tooltip=f"{OPTIONS['method'].help} The other settings are those in the Denoise "
            "widget, if it is open on this image.",
        )
        self.parameter = ComboBox(
            label="Vary",
            choices=[(parameter.label, name) for name, parameter in PARAMETERS.items()],
            tooltip="What to vary. Impulse density adds impulses to a clean image.",
        )
        self.values = LineEdit(label="Values", tooltip="The values to try, with commas between.")
        self.trials = SpinBox(
            label="Trials",
            value=3,
            min=1,
            max=_MOST_TRIALS,
            tooltip="Runs at each value, with new sub-images and a new draw of any added noise. "
            "Error bars show their standard deviation.",
        )
        self.redraw = CheckBox(
            text="Draw new noise in each trial",
            tooltip="Add noise to the reference and denoise that. With no reference, the image "
            "itself is taken to be clean.",
        )
        self.sigma = intensity_box("Gaussian σ", "Of the added noise, in the image's unit.")
        self.impulses = percent_box("Impulses", "The share of the pixels that lose their value.")
        self.state = SweepState()
        self.results = SweepResults(self, self.state)

        self.parameter.changed.connect(self._on_parameter_changed)
        self.redraw.changed.connect(self.refresh)
        self.method.changed.connect(self.refresh)
        self.more = Section(
            "More options",
            "The region, the number of trials and added noise.",
            form(self.scope.widget, self.trials),
            self.quick,
            self.redraw,
            form(self.sigma, self.impulses),
        )
        self.lay_out(
            [form(self.image, self.reference, self.method, self.parameter, self.values), self.more],
            [self.results.holder],
        )
        self._on_parameter_changed()
        self.keep(self.method, self.parameter, self.values, self.trials, self.quick)

    def refresh(self) -> None:
        super().refresh()
        varied = self.parameter.value == "impulse_density"
        self.quick.text = "At most the central {0}×{0}".format(_QUICK_SIDES[self.method.value])
        self.redraw.visible = not varied
        self.sigma.visible = self._adds_noise
        self.impulses.visible = self._adds_noise and not varied

    def on_layer_changed(self) -> None:
        super().on_layer_changed()
        if self.layer is None or full_data(self.layer).dtype == bool:
            return
        added = self._noise_added_here()
        fit_to_span(self.sigma, nominal_span_of(self.layer))
        self.redraw.value = bool(added)
        self.sigma.value = added.get("sigma", 20 * nominal_span_of(self.layer) / 255)
        self.impulses.value = 100 * added.get("impulse_density", 0.3)
        if (denoiser := self._denoiser()) is not None:
            self.method.value = denoiser.settings().method
        if self.values.value == self.state.suggested:
            self._suggest_values()

    def run(self) -> None:
        source, parameter, trials = self.layer, self.parameter.value, self.trials.value
        values = _parse_values(self.values.value, whole_numbers=parameter in ("rank", "partitions"))
        settings = self._settings()
        if settings.stack_axis == AUTO:
            # A sweep denoises a bare array, so of time and depth it takes time alone.
            settings = replace(settings, stack_axis=stack_axes_of(self.viewer, source).get("T"))
        region = self.scope.region(source, settings.channel_axis)
        layout = Layout.choose(Image.of(levels_of(source)[0]), settings)
        if self.quick.value:
            side = _QUICK_SIDES[settings.method]
            plane = plane_within(self.viewer, source, region, side, settings.channel_axis)
            region = quick_part(layout, settings, plane)
        if self._adds_noise:
            # Only the region gets noise and is denoised, so it must hold the planes that help.
            region = with_window(layout, settings, region)
        part = unless_whole(source, region)
        what = "×".join(map(str, shape_of(region)[: source.ndim]))
        colours = without_alpha(source, whole(source))
        image = levels_of(source)[0][colours]
        truth = None if self.truth is None else levels_of(self.truth)[0][colours]
        noise = None
        if self._adds_noise:
            image, truth = image if truth is None else truth, None
            noise = {
                name: value for name, value in self._noise_added_here().items() if name != "seed"
            }
            noise |= {"sigma": self.sigma.value, "impulse_density": self.impulses.value / 100}
            # A correction was made for the noise in the layer, not for what is added now.
            settings = replace(settings, noise=None)
        elif source.rgb and settings.noise is not None and settings.noise.channels:
            settings = replace(settings, noise=NoiseModel.of_channels(settings.noise.channels[:3]))
        scored = None if part is None else without_alpha(source, part)
        denoiser = self._denoiser()
        mask = None if denoiser is None else denoiser.state.read_mask()

        def work(job: Job) -> Sweep:
            ensure_compiled(job)
            return sweep(
                image,
                parameter,
                values,
                reference=truth,
                added_noise=noise,
                trials=trials,
                mask=mask and mask.to_array(),
                region=scored,
                progress=job.progress,
                **settings.keywords(),
            )

        def done(found: Sweep) -> None:
            made = record(found.settings[0]) | {
                "sweep": {"parameter": parameter, "values": list(found.values), "trials": trials}
            }
            made |= {"mask": mask.record} if mask else {}
            layer = add_derived(
                self.viewer,
                source,
                found.images,
                kind="sweep",
                name=f"{source.name} {parameter.replace('_', ' ')} sweep",
                record=made | ({"add_noise": noise} if noise else {}),
                region=part,
                new_axis="step",
            )
            for result in derived_from(self.viewer, source, "denoised")[-1:]:
                # Unlike the source's, its limits are not stretched by impulses.
                layer.contrast_limits = result.contrast_limits
            present(self.viewer, layer, source)
            self.more.expand(False)
            self.state.set_result(found, layer, source)
            if part is not None:
                self.status.say(f"The sweep covers {what} pixels of the image.")

        self.start(work, done, f"Denoising {what} pixels {len(values) * trials} times…")

    @property
    def _adds_noise(self) -> bool:
        return bool(self.redraw.value or self.parameter.value == "impulse_density")

    def _noise_added_here(self) -> dict[str, Any]:
        """Return the keywords with which the image was made from the reference, if it was."""
        if self.truth is None or source_of(self.viewer, self.layer) is not self.truth:
            return {}
        return dict(provenance(self.layer).get("add_noise", {}))

    def _denoiser(self) -> DenoiseWidget | None:
        found = (one for one in docked_widgets(self.viewer) if isinstance(one, DenoiseWidget))
        return next((one for one in found if one.layer is self.layer), None)

    def _settings(self) -> Settings:
        denoiser, method = self._denoiser(), self.method.value
        if denoiser is None:
            return Settings(method=method, channel_axis=channel_axis_of(self.layer))
        chosen = denoiser.settings().keywords()
        kept = {name: value for name, value in chosen.items() if method in OPTIONS[name].methods}
        return Settings(**kept | {"method": method})

    def _on_reference_chosen(self) -> None:
        self.redraw.value = bool(self._noise_added_here())
        super()._on_reference_chosen()

    def _on_parameter_changed(self) -> None:
        self._suggest_values()
        if self.parameter.value == "impulse_density":
            self.more.expand()
        self.refresh()

    def _suggest_values(self) -> None:
        values = PARAMETERS[self.parameter.value].values
        if (layer := self.layer) is not None:
            side = min(full_data(layer).shape[layer.ndim - 2 : layer.ndim])
            values = default_values(self.parameter.value, nominal_span_of(self.layer), side)
        self.values.value = self.state.suggested = ", ".join(plain(value, 6) for value in values)
        self.values.native.setCursorPosition(0)


def _parse_values(text: str, whole_numbers: bool) -> list[float]:
    """Return the numbers that the user typed, in order and without repeats."""
    words = re.findall(r"[^\s,;]+", text)
    if not words:
        raise ValueError("Type the values to try, with commas between them.")
    numbers: list[float] = []
    for word in words:
        try:
            numbers.append(int(word) if whole_numbers else float(word))
        except ValueError:
            kind = "whole numbers, such as 2, 4" if whole_numbers else "numbers, such as 0.5, 1"
            raise ValueError(f"The values must be {kind}; {word!r} is not one.") from None
    return sorted(set(numbers))
