"""What every widget has: a main button, a reason when it is disabled, progress and Cancel."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from magicgui.widgets import ComboBox, Container, ProgressBar, Widget
from napari.layers import Labels
from napari.utils.notifications import show_error
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFrame

from ..jobs.job import Job
from ..layers.images import full_data, image_layers, is_raw, source_of, unwrapped
from .dock import CloseWatcher, dock_as_tab
from .fields import Note, button, column, form, row, set_choices
from .memory import memory_of, restore, values_of
from .worker import Worker

_PROGRESS_STEPS = 1000
# Room for a label and a control side by side, and a scroll bar.
_LEAST_WIDTH = 320


class TaskWidget(Container[Any]):
    """A scrolling panel whose main button starts one job at a time off the GUI thread.

    A subclass makes its controls, passes them to `lay_out`, and writes `run`, which reads the
    controls and calls `start`. It may write `obstacle` and `on_closed`.
    """

    def __init__(self, napari_viewer: Any, title: str, tooltip: str) -> None:
        super().__init__(labels=False, scrollable=True)
        self.viewer = napari_viewer
        self.title = title
        #: What `on_closed` leaves for the widget that is opened next.
        self.memory = memory_of(napari_viewer, title)
        self._kept: tuple[Widget, ...] = ()
        self.run_button = button(title, tooltip, lambda: self.attempt(self.run))
        self.cancel_button = button("Cancel", "Stop the run.", self.cancel)
        self.progress_bar = ProgressBar(max=_PROGRESS_STEPS, tooltip="How far the run has come.")
        self.reason = Note()
        self.status = Note()
        self._running = row(self.progress_bar, self.cancel_button)
        self._running.visible = False
        self._subscriptions: list[tuple[Any, Callable[..., Any]]] = []

        self.worker = Worker(self.native)
        self.worker.changed.connect(self._show_progress)
        self._watcher = CloseWatcher(self.native, self.on_closed)
        subscriptions = self._subscriptions
        self.native.destroyed.connect(lambda: _unsubscribe(subscriptions))
        self.native.setFrameShape(QFrame.Shape.NoFrame)
        self.native.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAsNeeded)
        self.margins = (6, 4, 6, 4)
        dock_as_tab(self.native)

    @property
    def native(self) -> Any:
        """The scroll area; magicgui would hand napari only what is inside it."""
        return self.root_native_widget

    def lay_out(self, above: list[Widget], below: list[Widget] | None = None) -> None:
        """Put controls above and below the main button; call it once, at the end of `__init__`."""
        action = column(self.run_button, self._running, self.reason, self.status)
        self.extend([*above, action, *(below or [])])
        self.native.widget().layout().addStretch()
        self.native.setMinimumWidth(_LEAST_WIDTH)
        self.refresh()

    def keep(self, *controls: Widget) -> None:
        """Set `controls` as they were when the dock was last closed; call it after `lay_out`."""
        self._kept = controls
        restore(controls, self.memory.get("controls", ()))

    def subscribe(self, event: Any, callback: Callable[..., Any]) -> None:
        """Connect a method to one of the viewer's events, for as long as the widget exists."""
        event.connect(callback)
        self._subscriptions.append((event, callback))

    def unsubscribe(self, event: Any, callback: Callable[..., Any]) -> None:
        """Undo `subscribe`."""
        event.disconnect(callback)
        self._subscriptions.remove((event, callback))

    def run(self) -> None:
        """Do what the main button stands for; an error raised here is shown to the user."""
        raise NotImplementedError

    def obstacle(self) -> str:
        """Return why the main button cannot be used now, or ""."""
        return ""

    def refresh(self) -> None:
        """Enable or disable the main button; call it when `obstacle` may have changed."""
        reason = self.obstacle()
        self.reason.say(reason)
        self.run_button.enabled = not reason and not self.worker.busy

    def start(self, work: Callable[[Job], Any], done: Callable[[Any], None], message: str) -> None:
        """Run `work(job)` off the GUI thread, then `done(result)` on it, unless cancelled.

        `work` must touch neither widgets nor layers. A job that is still running is dropped.
        """

        def finish(result: Any) -> None:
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
        self.memory["controls"] = values_of(self._kept)
        self.cancel()

    def attempt(self, action: Callable[[], Any]) -> None:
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
    """A `TaskWidget` that works on one image layer, which follows the user's selection.

    `self.picker` is the labelled row to lay out. A subclass may write `on_layer_changed`,
    `on_layers_changed` and `follows`.
    """

    def __init__(self, napari_viewer: Any, title: str, tooltip: str, label: str = "Image") -> None:
        super().__init__(napari_viewer, title, tooltip)
        self.image = ComboBox(label=label, tooltip="The image layer to work on.")
        self.picker = form(self.image)
        active = unwrapped(self.viewer.layers.selection.active)
        self._labels_selected = isinstance(active, Labels)
        self._layer: Any = None
        self.is_holding = False
        if active in (layers := image_layers(self.viewer)) and not is_raw(active):
            # One click must not denoise a result again because it happened to be selected.
            active = source_of(self.viewer, active) or next(filter(is_raw, layers), active)
        self._list_layers(active)
        self.image.changed.connect(self._on_picked)
        self.image.native.activated.connect(lambda _: self._on_picked())

    @property
    def layer(self) -> Any:
        """The chosen image layer, or None."""
        return self._layer

    def lay_out(self, above: list[Widget], below: list[Widget] | None = None) -> None:
        super().lay_out(above, below)
        events = self.viewer.layers.events
        for event in (events.inserted, events.removed, events.reordered):
            self.subscribe(event, self._on_list_changed)
        self.subscribe(events, self._on_renamed)
        self.subscribe(self.viewer.layers.selection.events.active, self._on_selected)
        self._adopt()
        self.on_layers_changed()

    def choose(self, layer: Any) -> None:
        """Make `layer` the input."""
        self._labels_selected = False
        self._list_layers(layer)
        self._adopt()

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Put the selection back afterwards, and do not take either change for the user's."""
        layers, was_holding = self.viewer.layers, self.is_holding
        selected, self.is_holding = list(layers.selection), True
        try:
            yield
        finally:
            layers.selection = {layer for layer in selected if layer in layers}
            self.is_holding = was_holding

    def follows(self, layer: Any) -> bool:
        """Tell whether selecting `layer` makes it the input; results do not, so runs can repeat."""
        return is_raw(layer)

    def labels_obstacle(self) -> str:
        """Return why the main button cannot be used while a labels layer is selected, or ""."""
        return "A labels layer is selected. Select an image layer."

    def on_layer_changed(self) -> None:
        """React to another input layer."""

    def on_data_changed(self) -> None:
        """React to new data in the input layer."""
        self.on_layer_changed()

    def on_layers_changed(self) -> None:
        """React to layers being added, removed, moved or renamed."""

    def obstacle(self) -> str:
        if self._labels_selected and (reason := self.labels_obstacle()):
            return reason
        if self.layer is None:
            return "There is no image layer. Open an image, or try File > Open Sample."
        data = full_data(self.layer)
        if data.dtype == bool:
            return "This layer is a mask of true and false. Choose an image of intensities."
        return ""

    def _list_layers(self, wanted: Any) -> None:
        layers = image_layers(self.viewer)
        if wanted not in layers:
            wanted = next(filter(self.follows, layers), None)
        set_choices(self.image, [(layer.name, layer) for layer in layers], wanted)

    def _on_list_changed(self) -> None:
        self._list_layers(self._layer)
        self._adopt()
        self.on_layers_changed()

    def _on_renamed(self, event: Any) -> None:
        if event.type == "name":
            self._on_list_changed()

    def _on_selected(self) -> None:
        if self.is_holding:
            return
        active = unwrapped(self.viewer.layers.selection.active)
        self._labels_selected = isinstance(active, Labels)
        if active in image_layers(self.viewer) and self.follows(active):
            self._list_layers(active)
        self._adopt()

    def _on_picked(self) -> None:
        self._labels_selected = False
        self._adopt()

    def _adopt(self) -> None:
        chosen = self.image.value
        if chosen is not self._layer:
            if self._layer is not None:
                self.unsubscribe(self._layer.events.data, self._on_data)
            self._layer = chosen
            if chosen is not None:
                self.subscribe(chosen.events.data, self._on_data)
            self.on_layer_changed()
        self.refresh()

    def _on_data(self) -> None:
        self.on_data_changed()
        self.refresh()


def describe(error: BaseException) -> str:
    """Return an error as one sentence for the user."""
    if isinstance(error, MemoryError):
        return "There is not enough memory. Work on a region, or open the image lazily."
    if isinstance(error, ValueError | TypeError | OSError) and str(error):
        return str(error)
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def _unsubscribe(subscriptions: list[tuple[Any, Callable[..., Any]]]) -> None:
    while subscriptions:
        event, callback = subscriptions.pop()
        event.disconnect(callback)
