"""Passing layers that show the result for the middle of the view."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from magicgui.widgets import CheckBox
from qtpy.QtCore import QTimer

from ... import api
from ...evaluation.regions import STACK_SIDE, quick_part, with_free_planes
from ...files.recipes import record
from ...settings import Settings
from ...slices import Region
from ..controls.base import LayerWidget
from ..controls.fields import Note
from ..controls.worker import Worker
from ..jobs.job import Job
from ..jobs.runs import Input, prepare
from ..layers.composite import LOOKS, follow, in_view, model_for, present, withdraw
from ..layers.images import add_derived, move_derived, unwrapped
from ..layers.regions import layout_of, shows_planes, visible_part
from ..layers.versions import camera_of

#: A quarter of a 512×512 frame.
PREVIEW_SIDE = 256
# Dragging sends a stream of events; only a pause in them starts a run.
_SETTLE_MS = 60


@dataclass(frozen=True, eq=False)
class _Patch:
    """The preview of one layer: what goes into it, and who is told the settings that were used."""

    source: Any
    given: Input
    region: Region
    used: Callable[[Settings], None]


class Preview:
    """Follows the view and the settings of `owner` while its box is ticked.

    `sources` returns the layers to preview. For one of them, `read` returns the input and a
    function that is to be told the settings that were used.
    """

    def __init__(
        self,
        owner: LayerWidget,
        sources: Callable[[], list[Any]],
        read: Callable[[Any], tuple[Input, Callable[[Settings], None]]],
    ) -> None:
        self._owner, self._viewer, self._sources, self._read = owner, owner.viewer, sources, read
        # The preview of each source, and the layers whose looks the previews follow.
        self._layers: dict[Any, Any] = {}
        self._models: dict[Any, Any] = {}
        self._wanted: list[tuple[Any, Region, Settings]] = []
        self.toggle = CheckBox(
            text="Preview",
            tooltip=f"Show the result for up to {PREVIEW_SIDE}×{PREVIEW_SIDE} pixels in the middle "
            f"of the view, or {STACK_SIDE}×{STACK_SIDE} when matching along an axis. It follows "
            "panning, the sliders and the settings.",
        )
        self.note = Note()
        self.worker = Worker(owner.native)
        self._timer = QTimer(owner.native)
        self._timer.setSingleShot(True)
        self._timer.setInterval(_SETTLE_MS)
        self._timer.timeout.connect(self._launch)
        self.toggle.changed.connect(self.restart)
        self.worker.changed.connect(self._show_step)
        camera, dims = camera_of(self._viewer).events, self._viewer.dims.events
        for event in (camera.center, camera.zoom, dims.point, dims.order, dims.ndisplay):
            owner.subscribe(event, self.request)
        owner.subscribe(self._viewer.layers.events.removed, self._on_removed)

    @property
    def busy(self) -> bool:
        """Whether the layers have yet to catch up."""
        return self._timer.isActive() or self.worker.busy

    def request(self) -> None:
        """Catch up with the view and the settings, once they have come to rest."""
        if self.toggle.value:
            self._timer.start()

    def redo(self) -> None:
        """Catch up even if the view and the settings are the same."""
        self._wanted = []
        self.worker.cancel()
        self.request()

    def stop(self) -> None:
        """Untick the box, and remove the layers."""
        self.toggle.value = False
        self.restart()

    def restart(self) -> None:
        """Throw away what is shown or under way, and begin anew if the box is ticked."""
        self._timer.stop()
        self._discard()
        self.request()

    def _discard(self, reason: str = "") -> None:
        self.worker.cancel()
        self.note.say(reason)
        self._wanted = []
        self._keep_only([])

    def _keep_only(self, sources: list[Any]) -> None:
        for source in [source for source in self._layers if source not in sources]:
            with self._owner.holding():
                withdraw(self._viewer, self._layers.pop(source))
        for model in [model for model, source in self._models.items() if source not in sources]:
            del self._models[model]
            for name in LOOKS:
                self._owner.unsubscribe(getattr(model.events, name), self._match_looks)

    def _launch(self) -> None:
        if not self.toggle.value or self._owner.obstacle():
            return self._discard()
        if not shows_planes(self._viewer):
            return self._discard("The preview needs a 2D view of the last two axes.")
        if self.worker.job is not None and self.worker.job.message:
            # Compiling and measuring serve every later request, so they are left to finish.
            return self._timer.start()
        sources = self._sources()
        shown = in_view(self._viewer, sources)
        try:
            found = (self._patch(one) for one in sources if one in shown or one in self._layers)
            patches = [patch for patch in found if patch is not None]
        except ValueError as error:
            return self._discard(str(error))
        if not patches:
            return self._discard("The image is out of view.")
        self._keep_only([patch.source for patch in patches])
        wanted = [(patch.source, patch.region, patch.given.settings) for patch in patches]
        if wanted != self._wanted:
            self._wanted = wanted
            self._start(patches)
        return None

    def _patch(self, source: Any) -> _Patch | None:
        given, used = self._read(source)
        settings = given.settings
        region = visible_part(self._viewer, source, PREVIEW_SIDE, settings.channel_axis)
        if region is None:
            return None
        # A stack's window is denoised whole, so all its planes are kept to step through.
        layout = layout_of(source, settings)
        region = quick_part(layout, settings, with_free_planes(layout, settings, region))
        return _Patch(source, given, region, used)

    def _start(self, patches: list[_Patch]) -> None:
        unknown = [patch for patch in patches if patch.given.settings.noise is None]

        def measure(job: Job) -> list[Settings]:
            return [prepare(job, patch.given) for patch in unknown]

        def measured(found: list[Settings]) -> None:
            for patch, full in zip(unknown, found, strict=True):
                patch.used(full)
            self.request()

        def denoise(job: Job, given: Input, region: Region) -> Any:
            keywords = given.keywords(prepare(job, given))
            return api.denoise(given.data, **keywords, region=region, progress=job.progress)

        def work(job: Job) -> list[Any]:
            return [denoise(job, patch.given, patch.region) for patch in patches]

        def done(results: list[Any]) -> None:
            if self._timer.isActive():
                self._wanted = []
                return
            with self._owner.holding():
                for patch, data in zip(patches, results, strict=True):
                    self._show(patch, data, alone=len(patches) == 1)

        if unknown:
            self.worker.start(measure, measured, self._failed)
        else:
            self.worker.start(work, done, self._failed)

    def _failed(self, error: BaseException) -> None:
        self.stop()
        self._owner.report(error)

    def _show_step(self) -> None:
        job = self.worker.job
        along = any(settings.stack_axis is not None for *_, settings in self._wanted)
        waiting = "Denoising the planes around this one…" if along else ""
        self.note.say("" if job is None else job.message or waiting)

    def _show(self, patch: _Patch, data: Any, alone: bool) -> None:
        viewer, source = self._viewer, patch.source
        made = record(patch.given.settings) | patch.given.mask_record
        if (layer := self._layers.get(source)) is not None:
            move_derived(viewer, layer, source, data, patch.region, made)
            follow(viewer, layer, source)
            return
        like = model_for(viewer, source)
        layer = self._layers[source] = add_derived(
            viewer,
            source,
            data,
            kind="preview",
            name="Denoise preview" if alone else f"{source.name} preview",
            record=made,
            region=patch.region,
            like=like,
        )
        layer.bounding_box.update({"visible": True, "points": False, "line_color": "yellow"})
        present(viewer, layer, source)
        for model in {source, like} - self._models.keys():
            self._models[model] = source
            for name in LOOKS:
                self._owner.subscribe(getattr(model.events, name), self._match_looks)

    def _match_looks(self, event: Any) -> None:
        model = unwrapped(event.source)
        if (layer := self._layers.get(self._models.get(model))) is not None:
            setattr(layer, event.type, getattr(model, event.type))

    def _on_removed(self, event: Any) -> None:
        if unwrapped(event.value) in self._layers.values():
            # The other layers go later: napari may be about to remove them itself.
            with self.toggle.changed.blocked():
                self.toggle.value = False
            self.worker.cancel()
            self._timer.start()
        elif unwrapped(event.value) in self._models:
            self.redo()
