"""What the canvas shows: the raw image, the result, both, what was removed, or all the stages."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np
from magicgui.widgets import CheckBox, ComboBox
from napari.layers import Image as ImageLayer
from napari.utils.events import Event

from ....plain_numbers import plain
from ....result import Result, Stages
from ....slices import Region, shape_of
from ...controls.fields import Note, debounce_timer, form, row, set_choices, set_quietly
from ...jobs.job import Job
from ...layers.composite import channel_name, in_view, is_on_screen, put_on_screen, template_for
from ...layers.grid import Grid, end_grid
from ...layers.images import StageKind, holding_selection, image_layers, kind_of, remove_layers
from ...layers.regions import whole
from ...layers.versions import camera_of
from ..parts import all_or_part
from ..result_layers import add_removed, add_stages, add_view
from ..work import EAGER_VALUES, Request, part_of_result
from .context import Denoiser

#: The key that flips between the raw image and the result. napari gives it no meaning.
FLIP_KEY = "N"
_VIEWS = {
    "Raw": f"Show the raw image. The key {FLIP_KEY} flips between it and the result.",
    "Result": f"Show the result. The key {FLIP_KEY} flips between it and the raw image.",
    "Side by side": "Show the raw image on the left, and the result on the right.",
    "Removed": "Show the raw image minus the result, which should be noise alone.",
}
# What was removed is held as floats.
_MOST_REMOVED = 2**27


class Views:
    """The buttons of the views, and the box that shows the intermediate layers.

    A button is lit by what the layers show, however that came about.
    """

    def __init__(self, owner: Denoiser, make_room: Callable[[], None]) -> None:
        self._owner, self._viewer, self._make_room = owner, owner.viewer, make_room
        self._laid_out = ""
        self.buttons = {
            name: owner.button(name, tooltip, partial(self.show, name))
            for name, tooltip in _VIEWS.items()
        }
        for one in self.buttons.values():
            one.native.setCheckable(True)
        self.row, self.legend, self.stages_legend = row(*self.buttons.values()), Note(), Note()
        self.intermediates = CheckBox(
            text="Show intermediate layers",
            tooltip="Lay out the raw image, its sub-images, their fits, the result, what was "
            "removed and the uncertainty.",
        )
        self.channel = ComboBox(label="Channel", tooltip="The channel whose stages are shown.")
        self.stage_controls = [self.intermediates, form(self.channel), self.stages_legend]
        for control in (self.intermediates, self.channel):
            control.changed.connect(lambda: owner.attempt(self.show_stages))
        self.has_key = False
        with suppress(ValueError):
            # It refuses if the user or another plugin has taken the key.
            self._viewer.bind_key(FLIP_KEY, lambda _: owner.attempt(self.flip))
            self.has_key = True
        self._timer = debounce_timer(owner.native, 0, self.refresh)
        owner.subscribe(self._viewer.layers.events, self._on_layer_event)

    def stop(self) -> None:
        """Put the view back, and give up the key: the widget was closed."""
        end_grid(self._viewer)
        if self.has_key:
            self.has_key = False
            self._viewer.bind_key(FLIP_KEY, None, overwrite=True)

    def flip(self) -> None:
        """Go from the result to the raw image, and from anything else to the result."""
        if self.buttons["Raw"].enabled:
            self.show("Raw" if self._shown() == "Result" else "Result")

    def show(self, name: str) -> None:
        """Show one of the views of the result in hand."""
        self._timer.start()
        if (denoised := self._owner.denoised) is None:
            return
        self._make_room()
        end_grid(self._viewer)
        sources = denoised.sources or denoised.layers
        shown = in_view(self._viewer, sources)
        pairs = [one for one in zip(sources, denoised.layers, strict=True) if one[0] in shown]
        if name == "Side by side":
            self._side_by_side(pairs)
        elif name == "Removed":
            self._removed([at for at, one in enumerate(sources) if one in shown])
        for raw, result in pairs if name in ("Raw", "Result") else ():
            layer, other = (raw, result) if name == "Raw" else (result, raw)
            if is_on_screen(self._viewer, other):
                # A flip is fair only with one contrast.
                layer.contrast_limits, layer.gamma = other.contrast_limits, other.gamma
            put_on_screen(self._viewer, layer)
        self.refresh()

    def refresh(self) -> None:
        """Light the button of what is shown."""
        owner, shown = self._owner, self._shown()
        is_paired = owner.denoised is not None and bool(owner.denoised.sources)
        for name, one in self.buttons.items():
            one.enabled = is_paired
            one.native.setChecked(name == shown)
        if not self._laid_out:
            self.legend.say(
                f"Press {FLIP_KEY} to flip between raw and result." * self.has_key * is_paired
            )
        layers = owner.channels
        set_choices(self.channel, [(channel_name(one), one) for one in layers], self.channel.value)
        self.channel.visible = len(layers) > 1
        self.intermediates.enabled = is_paired or not owner.obstacle() or self.intermediates.value
        if not owner.worker.busy:
            set_quietly(self.intermediates, bool(self._stage_layers()))

    def show_stages(self) -> None:
        """If the box is ticked, lay out the stages of the result, or else of the settings."""
        owner, viewer = self._owner, self._viewer
        is_wanted = self.intermediates.value
        self._clear_stages()
        self._timer.start()
        if not is_wanted:
            return
        denoised, made = owner.current() if owner.denoised else (None, None)
        if denoised and not denoised.is_complete:
            raise ValueError(
                "A channel of the result is missing, so its fits cannot be made again."
            )
        request, layers = (
            (made.request, denoised.sources)
            if made and denoised
            else (owner.request(), owner.sources)
        )
        index = layers.index(self.channel.value) if self.channel.value in layers else 0
        set_quietly(self.channel, source := layers[index])
        bounds = made.region if made else request.in_image(whole(source))
        region = all_or_part(viewer, source, request, bounds, EAGER_VALUES)

        def work(job: Job) -> tuple[Result, Stages]:
            if made is None:
                result = request.run(job, region=region, stages=True, check=False)
                return result, result.stages()
            # Another release may have made the result a little differently, so it is not replaced.
            stored = part_of_result(made.result(job), job, region)
            stages = stored.stages(progress=job.progress)
            return stored, replace(stages, image=stored.pixels, residual=stored.residual)

        def done(found: tuple[Result, Stages]) -> None:
            result, stages = found
            arrays = ("image", "subimages", "fits", "impulses", "residual", "uncertainty")
            stages = replace(
                stages, **{n: request.of_layer(getattr(stages, n), index) for n in arrays}
            )
            self._make_room()
            self._clear_stages()
            like = denoised.layers[index] if denoised else template_for(viewer, source)
            part, record = request.in_layer(region), request.record_of(result, index)
            self._lay_out_stages(lambda: add_stages(viewer, source, like, stages, part, record))
            self._explain(self.stages_legend, request, region, bounds)

        set_quietly(self.intermediates, True)
        owner.start(work, done, "Working out the fits…")

    def _lay_out_stages(self, add: Callable[[], list[ImageLayer]]) -> None:
        camera = camera_of(self._viewer)
        view = {"center": camera.center, "zoom": camera.zoom}
        with holding_selection(self._viewer):
            *panels, _ = add()
        # napari resets the view when the number of axes changes.
        camera.update(view)
        removed, uncertainty = (plain(one.contrast_limits[1], 2) for one in panels[-2:])
        legend = (
            "A slider under the image steps through the sub-images and their fits. "
            f"Removed spans ±{removed}, and the uncertainty 0 to {uncertainty}."
        )
        self._lay_out("stages", [[one] for one in panels], [panels[:4]], self.stages_legend, legend)

    def _stage_layers(self) -> list[ImageLayer]:
        layers = image_layers(self._viewer)
        return [
            one for one in layers if kind_of(one) in get_args(StageKind) and one.source.path is None
        ]

    def _clear_stages(self) -> None:
        end_grid(self._viewer)
        camera = camera_of(self._viewer)
        view = {"center": camera.center, "zoom": camera.zoom}
        with holding_selection(self._viewer):
            remove_layers(self._viewer, self._stage_layers())
        camera.update(view)

    def _side_by_side(self, pairs: list[tuple[ImageLayer, ImageLayer]]) -> None:
        viewer, panels = self._viewer, []
        names = [f"{channel_name(raw)} " * (len(pairs) > 1) for raw, _ in pairs]
        with holding_selection(viewer):
            for side, word in ((1, "result"), (0, "raw")):
                every = zip(pairs, names, strict=True)
                panels.append(
                    [add_view(viewer, one[side], one[1], name + word) for one, name in every]
                )
        self._lay_out(
            "Side by side", panels[::-1], list(zip(*panels, strict=True)), self.legend, ""
        )

    def _removed(self, indices: list[int]) -> None:
        viewer, (denoised, made) = self._viewer, self._owner.current()
        request, sources = made.request, denoised.sources
        region = all_or_part(viewer, sources[0], request, made.region, _MOST_REMOVED)

        def done(removed: np.ndarray) -> None:
            end_grid(viewer)
            part = request.in_layer(region)
            panels: list[list[ImageLayer]] = []
            with holding_selection(viewer):
                for at in indices[::-1]:
                    name = f"{channel_name(sources[at])} " * (len(sources) > 1) + "removed"
                    own = request.of_layer(removed, at)
                    panels.insert(0, [add_removed(viewer, sources[at], own, part, name)])
            spans = ", ".join(f"±{plain(one.contrast_limits[1], 2)}" for (one,) in panels)
            legend = (
                "This should be noise alone. Bright objects have stronger grain, but should look "
                f"neither lighter nor darker. It spans {spans}."
            )
            self._lay_out("Removed", panels, [], self.legend, legend)
            self._explain(self.legend, request, region, made.region)

        self._owner.start(
            lambda job: part_of_result(made.result(job), job, region).residual, done, "Subtracting…"
        )

    def _lay_out(
        self,
        name: str,
        panels: list[list[ImageLayer]],
        linked: Sequence[Sequence[ImageLayer]],
        note: Note,
        legend: str,
    ) -> None:
        def ended() -> None:
            self._laid_out = ""
            note.say("")
            self._timer.start()

        self.legend.say("")
        grid, self._laid_out = Grid(self._viewer, panels, linked, ended), name
        if not grid.has_captions and len(panels) > 1:
            names = ", ".join(one[0].name.split()[-1] if one[1:] else one[0].name for one in panels)
            legend = f"From left to right, row by row: {names}. {legend}"
        note.say(legend.strip())
        self.refresh()

    def _explain(self, note: Note, request: Request, region: Region, bounds: Region) -> None:
        if region != bounds:
            size = "×".join(map(str, shape_of(request.in_layer(region))))
            note.say(
                f"{note.value} It covers the {size} pixels that were in the middle of the view."
            )

    def _shown(self) -> str:
        denoised, viewer = self._owner.denoised, self._viewer
        if self._laid_out or denoised is None or not denoised.sources:
            return self._laid_out
        if not all(one in viewer.layers for one in (*denoised.sources, *denoised.layers)):
            return ""
        shown = in_view(viewer, denoised.sources)
        for name, layers in (("Result", denoised.layers), ("Raw", denoised.sources)):
            pairs = zip(denoised.sources, layers, strict=True)
            if all(is_on_screen(viewer, layer) for raw, layer in pairs if raw in shown):
                return name
        return ""

    def _on_layer_event(self, event: Event) -> None:
        if event.type in ("visible", "inserted", "removed", "moved"):
            self._timer.start()
