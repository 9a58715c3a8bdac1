"""One passing layer that shows the result for the middle of the view."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox
from qtpy.QtCore import QTimer

from ... import api
from ...evaluation.parts import STACK_SIDE, quick_part, with_free_planes
from ...files.recipes import record
from ...settings import Settings
from ...slices import Region
from ..controls.base import LayerWidget
from ..controls.fields import Note
from ..controls.worker import Worker
from ..jobs.job import Job
from ..jobs.runs import Input, prepare
from ..layers.images import add_derived, move_derived, remove_layers, source_of, unwrapped
from ..layers.regions import layout_of, shows_planes, visible_part
from ..layers.versions import camera_of

#: A quarter of a 512×512 frame.
PREVIEW_SIDE = 256
# Dragging sends a stream of events; only a pause in them starts a run.
_SETTLE_MS = 60


class Preview:
    """Follows the view and the settings of `owner` while its box is ticked.

    `read` returns the input, and a function that is to be told the settings that were used.
    """

    def __init__(
        self, owner: LayerWidget, read: Callable[[], tuple[Input, Callable[[Settings], None]]]
    ) -> None:
        self._owner, self._viewer, self._read = owner, owner.viewer, read
        self.layer: Any = None
        self._wanted: tuple[Region, Settings] | None = None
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
        """Whether the layer has yet to catch up."""
        return self._timer.isActive() or self.worker.busy

    def request(self) -> None:
        """Catch up with the view and the settings, once they have come to rest."""
        if self.toggle.value:
            self._timer.start()

    def redo(self) -> None:
        """Catch up even if the view and the settings are the same."""
        self._wanted = None
        self.request()

    def restart(self) -> None:
        """Throw away what is shown or under way, and begin anew if the box is ticked."""
        self._timer.stop()
        self._discard()
        self.request()

    def stop(self) -> None:
        """Untick the box."""
        self.toggle.value = False

    def _discard(self, reason: str = "") -> None:
        self.worker.cancel()
        self.note.say(reason)
        layer, self.layer, self._wanted = self.layer, None, None
        if layer is not None:
            remove_layers(self._viewer, [layer])

    def _launch(self) -> None:
        source = self._owner.layer
        if source is None or self._owner.obstacle():
            return self._discard()
        if not shows_planes(self._viewer):
            return self._discard("The preview needs a 2D view of the last two axes.")
        if self.worker.job is not None and self.worker.job.message:
            # Compiling and measuring serve every later request, so they are left to finish.
            return self._timer.start()
        try:
            given, used = self._read()
        except ValueError as error:
            return self._discard(str(error))
        region = visible_part(self._viewer, source, PREVIEW_SIDE, given.settings.channel_axis)
        if region is None:
            return self._discard("The image is out of view.")
        settings = given.settings
        # A stack's window is denoised whole, so all its planes are kept to step through.
        layout = layout_of(source, settings)
        region = quick_part(layout, settings, with_free_planes(layout, settings, region))
        if (region, settings) == self._wanted:
            return None
        self._wanted = (region, settings)

        def measured(full: Settings) -> None:
            used(full)
            self.request()

        def work(job: Job) -> Any:
            keywords = given.keywords(prepare(job, given))
            return api.denoise(given.data, **keywords, region=region, progress=job.progress)

        def done(data: Any) -> None:
            if self._timer.isActive():
                self._wanted = None
            else:
                self._show(source, data, region, record(settings) | given.mask_record)

        if settings.noise is None:
            return self.worker.start(lambda job: prepare(job, given), measured, self._failed)
        return self.worker.start(work, done, self._failed)

    def _failed(self, error: BaseException) -> None:
        self.stop()
        self._owner.report(error)

    def _show_step(self) -> None:
        job = self.worker.job
        along = self._wanted is not None and self._wanted[1].stack_axis is not None
        waiting = "Denoising the planes around this one…" if along else ""
        self.note.say("" if job is None else job.message or waiting)

    def _show(self, source: Any, data: Any, region: Region, made: dict[str, Any]) -> None:
        layers = self._viewer.layers
        if self.layer is not None:
            move_derived(self._viewer, self.layer, source, data, region, made)
            layers.move(layers.index(self.layer), len(layers))
            return
        selected = set(layers.selection)
        self.layer = add_derived(
            self._viewer,
            source,
            data,
            kind="preview",
            name="Denoise preview",
            record=made,
            region=region,
        )
        self.layer.bounding_box.update({"visible": True, "points": False, "line_color": "yellow"})
        layers.selection = selected
        for event in (source.events.contrast_limits, source.events.gamma, source.events.colormap):
            event.connect(self._match_source)

    def _match_source(self) -> None:
        source = None if self.layer is None else source_of(self._viewer, self.layer)
        if source is not None:
            for name in ("contrast_limits", "gamma", "colormap"):
                setattr(self.layer, name, getattr(source, name))

    def _on_removed(self, event: Any) -> None:
        if unwrapped(event.value) is self.layer:
            self.layer = None
            self.stop()
