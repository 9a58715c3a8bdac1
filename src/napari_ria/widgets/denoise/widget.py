"""The Denoise widget."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, Widget
from napari import Viewer
from napari.layers import Image as ImageLayer
from napari.utils.notifications import show_info, show_warning

from ...files.names import stem_of
from ...image import Image
from ...measure.report.page import Entry, save_report
from ...settings import Settings
from ..batch import BatchWidget, Handover
from ..controls.area import WHOLE, AreaPicker
from ..controls.fields import NOTHING, Note, Section, column, form, row, set_choices
from ..controls.paths import ask_where
from ..jobs.job import Job
from ..layers.composite import channel_name, group_channels
from ..layers.conversion import image_of
from ..layers.grid import end_grid
from ..layers.images import (
    ORIGIN_KEY,
    ancestry,
    image_layers,
    is_raw,
    is_selection_held,
    kind_of,
    provenance,
    unwrapped,
)
from ..storage import PLUGIN, origins, save_ome_tiff
from .panels.aids import AidsPanel
from .panels.check import CheckPanel
from .panels.context import Denoiser
from .panels.options import OptionsPanel
from .panels.pairing import Pairing
from .panels.planes import PlanesPanel
from .panels.preview import Preview
from .panels.review import Review
from .panels.views import Views
from .result_layers import add_result
from .results import Denoised, results_in
from .work import Outcome, Request, denoise

_HOW_IT_WORKS = (
    "The pixels are sampled at random into sub-images. Each sub-image gets a low-rank fit, and the "
    "fits are fused into the result."
)
_UNITS = {"C": "channels", "T": "frames", "Z": "slices"}


class DenoiseWidget(Denoiser):
    """Denoises an image in one click, helps to check the result, and hands on to Batch."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.settings, self.planes = OptionsPanel(self), PlanesPanel(self)
        self.aids, self.area = AidsPanel(self), AreaPicker(self.viewer, "denoise")
        self.preview = Preview(self, self.aids)
        self.views = Views(self, self._end_preview)
        self.review = Review(self)
        self.pairing = Pairing(self, self._on_paired)
        self.check = CheckPanel(self)
        self.channel = ComboBox(
            label="Channels", tooltip="Channels are denoised best together, as one image."
        )
        self.contents = Note()
        self.again = CheckBox(
            text="Denoise this result again",
            tooltip="A second pass finds little noise, and may remove detail.",
        )
        self.result = ComboBox(label="Result", tooltip="The result to show, check and save.")
        self.save_button = self.button(
            "Save…", "Save the result as OME-TIFF, with its calibration and settings.", self._save
        )
        self.folder_button = self.button(
            "Apply to folder…",
            "Open Batch with these settings, mask, dark and flat.",
            self._to_batch,
        )
        self.report_button = self.button(
            "Report…",
            "Save a page with pictures, figures and text for a methods section.",
            self._report,
        )
        review = self.review
        self.after = column(
            form(self.result, self.pairing.raw),
            self.pairing.note,
            self.views.row,
            self.views.legend,
            review.warnings,
            review.limit,
            review.verdict,
            review.noise,
            row(self.save_button, self.folder_button, self.report_button),
        )
        self.how = Section(
            "How it works: sub-images and fits",
            "The steps from the raw image to the result, as layers.",
            Note(_HOW_IT_WORKS),
            *self.views.stage_controls,
        )
        self.advanced = Section(
            "Advanced",
            "The area, channels, mask, dark and flat, the result's type, the method and recipes.",
            self.planes.stated,
            form(
                self.area.choice,
                self.channel,
                *self.aids.rows,
                review.spot_width,
                *self.settings.advanced,
            ),
            *self.settings.buttons,
        )
        for control in (self.channel, self.again, self.area.choice):
            control.changed.connect(self.refresh)
        self.result.changed.connect(lambda: self.attempt(self._on_result_chosen))
        above: list[Widget] = [form(self.image, self.contents, self.settings.controls["strength"])]
        above += [self.planes.asked, self.again, column(self.preview.toggle, self.preview.note)]
        self.lay_out(
            above,
            [self.after, self.check.section, self.how, self.advanced],
            [self.area.choice, *self.aids.controls, review.spot_width],
        )
        self._on_selected()

    def inputs(self) -> list[tuple[str, ImageLayer]]:
        """List each image once, with all its channels; a result only if it has no raw image."""
        viewer, groups = self.viewer, []
        layers = image_layers(viewer)[::-1]
        for kind in (None, "noisy"):
            groups += group_channels(viewer, [one for one in layers if kind_of(one) == kind])
        self.results = results_in(viewer)
        groups += [list(one.layers) for one in self.results if not one.sources]
        groups.sort(key=lambda group: -layers.index(group[-1]))
        self.images = [(_name_of(group), group) for group in groups]
        return [(text, group[0]) for text, group in self.images]

    def input_for(self, layer: ImageLayer) -> ImageLayer | None:
        first = {one: group[0] for _, group in self.images for one in group}
        return next((first[one] for one in ancestry(self.viewer, layer) if one in first), None)

    def with_aids(self, request: Request, layers: Sequence[ImageLayer]) -> Request:
        return self.aids.add_to(request, layers)

    def obstacle(self) -> str:
        if not self.sources:
            return super().obstacle() or "Choose an image."
        if not is_raw(self.sources[0]) and not self.again.value:
            return "This image has been denoised already."
        question = self.choices.question(self.viewer, self.sources)
        return question and f"{question} Choose above."

    def on_input_changed(self) -> None:
        self.again.value = False

    def refresh(self) -> None:
        self.channels = next((group for _, group in self.images if self.layer in group), [])
        alone = [(f"only {channel_name(one)}", one) for one in self.channels]
        set_choices(self.channel, [("all together", NOTHING), *alone], self.channel.value)
        image = self.channels and image_of(*self.channels, viewer=self.viewer)
        self.contents.say(_contents(image) if image else "")
        self.channel.visible = len(self.channels) > 1
        self.sources = [self.channel.value] if self.channel.value else self.channels
        self.again.visible = bool(self.channels) and not is_raw(self.channels[0])
        self._take_result(self.result.value)
        self.area.show(self.layer)
        for panel in (self.aids, self.settings, self.planes):
            panel.refresh()
        super().refresh()
        for follower in (self.preview, self.views, self.pairing, self.review, self.check):
            follower.refresh()
        self.after.visible = self.denoised is not None
        self.report_button.enabled = bool(self.denoised and self.denoised.sources)
        self.folder_button.enabled = not self.obstacle()
        changed = self._changed()
        self.advanced.fold.setText(f"Advanced: {changed}" if changed else "Advanced")

    def _changed(self) -> str:
        """Name what is set under Advanced, which would be forgotten once that is folded away."""
        plain = self.choices.plain
        is_usual = plain == Settings(strength=plain.strength) and self.choices.noise is None
        flags = {
            "area": self.area.choice.value != WHOLE,
            "channel": self.channel.value,
            "mask": self.aids.mask.value,
            **self.aids.paths(),
            "settings": not is_usual,
        }
        return ", ".join(word for word, is_set in flags.items() if is_set)

    def _take_result(self, layer: ImageLayer | None) -> None:
        """Take the result that `layer` belongs to, or else the chosen image's latest."""
        own = [one for one in self.results if {*one.sources, *one.layers} & {*self.channels}]
        self.denoised = next((one for one in own if layer in one.layers), own[-1] if own else None)
        entries = [(one.layers[0].name, one.layers[0]) for one in own[::-1]]
        set_choices(self.result, entries, self.denoised and self.denoised.layers[0])
        self.result.visible = len(own) > 1

    def _on_selected(self) -> None:
        super()._on_selected()
        layer = None if is_selection_held(self.viewer) else self.selected()
        if layer is not None and kind_of(layer) == "denoised":
            self._take_result(layer)
            self.refresh()

    def _on_result_chosen(self) -> None:
        self.refresh()
        self.views.show("Result")

    def _on_paired(self, layer: ImageLayer) -> None:
        self.inputs()
        self.choose(self.input_for(layer))
        self._take_result(layer)
        self._on_result_chosen()

    def on_closed(self) -> None:
        super().on_closed()
        self._end_preview()
        self.views.stop()
        self.pairing.stop()
        self.check.section.fold.collapse(animate=False)
        self.review.stop()

    def _end_preview(self) -> None:
        self.preview.toggle.value = False

    def run(self) -> None:
        request, sources = self.request(), self.sources
        channel = None if request.is_composite else request.image.axis("C")
        region = request.in_image(self.area.region(sources[0], channel))
        self.review.stop()

        def done(outcome: Outcome) -> None:
            self._end_preview()
            denoised = add_result(self.viewer, sources, request, outcome, shown=True)
            self.viewer.layers.selection = set(denoised.layers)
            self._on_selected()
            self.status.say(_remarks(request, outcome))
            if request.settings.noise is not None and outcome.result.warnings:
                show_warning(f"The recipe's noise model may not fit. {outcome.result.warnings[0]}")
            if self.views.intermediates.value and self.denoised == denoised:
                self.views.show_stages()

        self.start(partial(denoise, request=request, region=region), done, "Starting…")

    def _save(self) -> None:
        if (denoised := self.denoised) is None:
            return
        if not (path := ask_where(self.native, f"{_stem(denoised)} denoised.ome.tif")):
            return

        def save() -> None:
            end_grid(self.viewer)
            save_ome_tiff(str(path), [layer.as_layer_data_tuple() for layer in denoised.layers])

        self.review.with_limit(denoised, save)

    def _report(self) -> None:
        denoised, made = self.current()
        title = _stem(denoised)
        if not (path := ask_where(self.native, f"{title} report.html")):
            return

        def draw() -> None:
            record, limit = denoised.record, denoised.limit

            def work(job: Job) -> None:
                result = made.result(job)
                used = record.replace(settings=result.settings, image_axes=result.source.axes)
                save_report(path, [Entry(title, result, used, limit)], job.progress)

            self.start(work, lambda _: show_info(f"Saved {path.name}."), "Drawing the report…")

        self.review.with_limit(denoised, draw)

    def _to_batch(self) -> None:
        viewer, sources = self.viewer, self.channels
        request = self.with_aids(self.choices.request(viewer, sources), sources)
        is_part = self.area.choice.value != WHOLE or self.sources != sources
        folder = next((path.parent for path in origins(sources[0].metadata)), None)
        dock, batch = viewer.window.add_plugin_dock_widget(PLUGIN, "Batch", tabify=True)
        widget: BatchWidget = unwrapped(batch)
        frames, width = self.aids.paths(), self.review.spot_width.value
        widget.take(Handover(request.recipe, request.mask, frames, is_part, width), folder)
        dock.show()
        dock.raise_()


def _name_of(layers: Sequence[ImageLayer]) -> str:
    """Return what the list calls an image: the channels of a file go by that file's name."""
    first, paths = layers[0], origins(layers[0].metadata)
    if len(layers) == 1 or not paths or kind_of(first) == "noisy" or "run_id" in provenance(first):
        return ", ".join(one.name for one in layers)
    scene = first.metadata[ORIGIN_KEY].get("scene")
    return f"{paths[0].name}, scene {scene}" if scene else paths[0].name


def _contents(image: Image) -> str:
    """Return what an image holds, such as "4 channels, 53 frames"."""
    counts: Counter[str] = Counter()
    for letter, length in zip(image.axes, image.shape, strict=True):
        if letter not in "YXS" and length > 1:
            unit = _UNITS.get(letter, "planes")
            counts[unit] = max(counts[unit], 1) * length
    return ", ".join(f"{length} {unit}" for unit, length in counts.items())


def _stem(denoised: Denoised) -> str:
    layer = (denoised.sources or denoised.layers)[0]
    return next((stem_of(path) for path in origins(layer.metadata)), str(layer.name))


def _remarks(request: Request, outcome: Outcome) -> str:
    types = np.dtype(request.image.dtype).kind, np.dtype(outcome.result.pixels.dtype).kind
    is_widened = types[0] in "ui" and types[1] == "f" and request.settings.dtype is None
    remarks = {
        "The result is float32: rounding would distort counts as low as these.": is_widened,
        "The result is lazy: each part is denoised as you come to it.": not outcome.spans,
    }
    return " ".join(text for text, holds in remarks.items() if holds)
