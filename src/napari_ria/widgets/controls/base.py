"""What every widget has: a main button, a reason when it is disabled, progress and Cancel."""

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

from magicgui.widgets import ComboBox, ProgressBar, PushButton, Widget
from napari import Viewer
from napari.layers import Image as ImageLayer
from napari.layers import Layer
from napari.utils.events import Event, EventEmitter
from napari.utils.notifications import show_error, show_info
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QFrame, QScrollArea

from ..jobs.compiling import start_compiling
from ..jobs.job import Job
from ..layers.images import (
    ancestry,
    image_layers,
    is_raw,
    is_selection_held,
    is_temporary,
    unwrapped,
)
from .dock import CloseWatcher, dock_as_tab
from .fields import NOTHING, Group, Note, button, column, debounce_timer, row, set_choices
from .memory import Control, remembered, restore, values_of
from .paths import ask_where
from .worker import Value, Worker

_PROGRESS_STEPS = 1000
# Room for a label and a control side by side, and a scroll bar.
_LEAST_WIDTH = 320
# The events after which a list of layers, or what is said of one, may be out of date.
_CHANGES = ("inserted", "removed", "moved", "name", "data", "axis_labels", "units", "blending")


class TaskWidget(Group):
    """A scrolling panel whose main button starts one job at a time off the GUI thread.

    A subclass makes its controls, passes them to `lay_out`, and writes `run`, which reads the
    controls and calls `start`. It may write `obstacle` and `on_closed`.
    """

    def __init__(self, napari_viewer: Viewer, title: str, tooltip: str) -> None:
        super().__init__(labels=False, scrollable=True)
        start_compiling()
        self.viewer, self.title = napari_viewer, title
        self._kept: Sequence[Control] = ()
        self.run_button = self.button(title, tooltip, self.run)
        self.cancel_button = button("Cancel", "Stop the run.", self.cancel)
        self.progress_bar = ProgressBar(max=_PROGRESS_STEPS, tooltip="How far the run has come.")
        self.reason, self.status = Note(), Note()
        self._running = row(self.progress_bar, self.cancel_button)
        self._running.visible = False
        self._subscriptions = subscriptions = ExitStack()

        self.worker = Worker(self.native)
        self.worker.changed.connect(self._show_progress)
        self._watcher = CloseWatcher(self.native, self.on_closed)
        self.native.destroyed.connect(lambda: subscriptions.close())
        self.native.setFrameShape(QFrame.Shape.NoFrame)
        self.native.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAsNeeded)
        self.margins = (6, 4, 6, 4)
        dock_as_tab(self.native)

    @property
    def native(self) -> QScrollArea:
        """The scroll area; magicgui would hand napari only what is inside it."""
        area: QScrollArea = self.root_native_widget
        return area

    def lay_out(
        self, above: list[Widget], below: list[Widget], kept: Sequence[Control] = ()
    ) -> None:
        """Put controls above and below the main button; call it once, at the end of `__init__`.

        Those that are `kept` are set as they were when the dock was last closed.
        """
        action = column(self.run_button, self._running, self.reason, self.status)
        self.extend([*above, action, *below])
        super().native.layout().addStretch()
        self.native.setMinimumWidth(_LEAST_WIDTH)
        # A control that is shown before it has its place would open as a window.
        self.begin()
        self._kept = kept
        restore(kept, remembered(self.viewer, list, self.title))

    def begin(self) -> None:
        """Fill the controls for the first time."""
        self.refresh()

    def button(self, text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
        """Return a button whose `action` may raise an error for the user to read."""
        return button(text, tooltip, lambda: self.attempt(action))

    def save_as(self, name: str, write: Callable[[Path], object]) -> None:
        """Ask where to save a small file, offering this `name`, and `write` it."""
        if path := ask_where(self.native, name):
            write(path)
            show_info(f"Saved {path.name}.")

    def scroll_to(self, part: Widget) -> None:
        """Bring a part of the panel that has just grown into view, once it is laid out."""

        def scroll() -> None:
            if (content := self.native.widget()) and (bar := self.native.verticalScrollBar()):
                bar.setValue(part.native.mapTo(content, QPoint()).y())

        debounce_timer(self.native, 50, scroll).start()

    def subscribe(self, event: EventEmitter, callback: Callable[..., object]) -> None:
        """Connect a method to one of the viewer's events, for as long as the widget exists."""
        event.connect(callback)
        self._subscriptions.callback(event.disconnect, callback)

    def run(self) -> None:
        """Do what the main button stands for; an error raised here is shown to the user."""
        raise NotImplementedError

    def obstacle(self) -> str:
        """Return why the main button cannot be used now, or ""."""
        return ""

    def refresh(self) -> None:
        """Bring the controls up to date; call it when `obstacle` may have changed."""
        reason = self.obstacle()
        self.reason.say(reason)
        self.run_button.enabled = not reason and not self.worker.busy

    def start(
        self, work: Callable[[Job], Value], done: Callable[[Value], None], message: str
    ) -> None:
        """Run `work(job)` off the GUI thread, then `done(result)` on it, unless cancelled.

        `work` must touch neither widgets nor layers. A job that is still running is dropped.
        """

        def finish(result: Value) -> None:
            self.status.say("")
            done(result)

        self._watcher.watch()
        self.status.say(message)
        self.worker.start(work, finish, self.report)

    def cancel(self) -> None:
        """Stop the run, if there is one."""
        if self.worker.busy:
            self.worker.cancel()
            self.status.say("Cancelled.")

    def on_closed(self) -> None:
        """Stop all work, and note the settings: the widget or napari was closed."""
        remembered(self.viewer, list, self.title)[:] = values_of(self._kept)
        self.cancel()

    def attempt(self, action: Callable[[], object]) -> None:
        """Call `action`, and `report` its error instead of raising it."""
        try:
            action()
        except Exception as error:
            self.report(error)

    def report(self, error: BaseException) -> None:
        """Tell the user once, in words, what went wrong."""
        logging.getLogger("napari_ria").debug("%s failed", self.title, exc_info=error)
        text = f"{self.title}: {describe(error)}"
        self.status.say(text)
        show_error(text)

    def _show_progress(self) -> None:
        job = self.worker.job
        if (job is None) != self._running.native.isHidden():
            self._running.visible = job is not None
            self.refresh()
        if job is None:
            return
        fraction = job.fraction
        # A range of nothing makes Qt show a bar that only says "busy".
        self.progress_bar.native.setRange(0, 0 if fraction is None else _PROGRESS_STEPS)
        self.progress_bar.native.setValue(round((fraction or 0) * _PROGRESS_STEPS))
        if job.message:
            self.status.say(job.message)


class LayerWidget(TaskWidget):
    """A `TaskWidget` that works on one image, which follows the user's selection.

    Lay out `self.image`. A subclass may write `inputs`, `input_for` and `on_input_changed`. Its
    `refresh` is called whenever the layers change.
    """

    def __init__(self, napari_viewer: Viewer, title: str, tooltip: str) -> None:
        super().__init__(napari_viewer, title, tooltip)
        self.image = ComboBox(label="Image", tooltip="The image to work on.")
        #: The chosen image layer.
        self.layer: ImageLayer | None = None

    def begin(self) -> None:
        self.image.changed.connect(self.choose)
        self.subscribe(self.viewer.layers.events, self._on_layer_event)
        self.subscribe(self.viewer.layers.selection.events.changed, self._on_selected)
        selected = self.selected()
        self.choose(selected and self.input_for(selected))

    def inputs(self) -> list[tuple[str, ImageLayer]]:
        """Return the text and the layer of each entry in the list of images."""
        return [(layer.name, layer) for layer in image_layers(self.viewer)]

    def input_for(self, layer: ImageLayer) -> ImageLayer | None:
        """Return the input that selecting `layer` stands for: a result stands for its source."""
        return next(filter(is_raw, ancestry(self.viewer, layer)), None)

    def on_input_changed(self) -> None:
        """React to another input layer, or to new data in it."""

    def selected(self) -> ImageLayer | None:
        """Return the topmost selected image layer."""
        selection = self.viewer.layers.selection
        return next((one for one in image_layers(self.viewer) if one in selection), None)

    def chosen(self) -> ImageLayer:
        """Return the chosen image layer, or raise the reason why there is none."""
        if self.layer is None:
            raise ValueError(self.obstacle())
        return self.layer

    def choose(self, layer: ImageLayer | None = None) -> None:
        """List the images, and take `layer`, or else keep the one that was chosen."""
        entries = self.inputs()
        listed = [one for _, one in entries]
        others = (self.input_for(one) for one in (self.layer, *listed) if one is not None)
        wanted = next((one for one in chain((layer, self.layer), others) if one in listed), None)
        set_choices(self.image, entries, wanted)
        if self.image.value is not self.layer:
            self.layer = self.image.value
            if not self.worker.busy:
                self.status.say("")
            self.on_input_changed()
        self.refresh()

    def obstacle(self) -> str:
        if self.layer is None:
            return "There is no image layer. Open an image, or try File > Open Sample."
        return ""

    def _on_layer_event(self, event: Event) -> None:
        if event.type not in _CHANGES:
            return
        is_own = event.type not in ("inserted", "removed", "moved")
        layer = unwrapped(event.sources[0] if is_own else event.value)
        if event.type == "data" and layer is self.layer:
            self.on_input_changed()
        if not is_temporary(layer) and (event.type != "data" or isinstance(layer, ImageLayer)):
            self.choose()

    def _on_selected(self) -> None:
        if not is_selection_held(self.viewer) and (layer := self.selected()) is not None:
            self.choose(self.input_for(layer))


def list_layers(box: ComboBox, layers: Sequence[Layer], none: str = "none") -> Layer | None:
    """Offer `layers` after an entry for `none`; return the chosen layer if it has just gone."""
    chosen = box.value
    set_choices(box, [(none, NOTHING), *((layer.name, layer) for layer in layers)], chosen)
    return chosen if chosen and box.value is not chosen else None


def describe(error: BaseException) -> str:
    """Return an error as one sentence for the user."""
    if isinstance(error, MemoryError):
        return "There is not enough memory. Work on a smaller area, or open the image lazily."
    if isinstance(error, ValueError | TypeError | OSError) and str(error):
        return str(error)
    return f"{type(error).__name__}: {error}".removesuffix(": ")
