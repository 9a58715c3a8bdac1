"""A plot of a region's mean intensity along a stack axis, for each compared layer."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox
from numpy.typing import NDArray

from ...slices import Region, shape_of
from ..controls.base import TaskWidget, describe
from ..controls.fields import NO_LAYER, Note, column, form, set_choices
from ..controls.plot import Plot
from ..controls.worker import Worker
from ..jobs.job import Job
from ..layers.axes import axis_choices, channel_axis_of, stack_axes_of
from ..layers.images import full_data, unwrapped, without_alpha
from ..layers.masks import pixels_in_shape
from ..layers.regions import (
    current_plane,
    shapes_layers,
    shows_planes,
    visible_part,
    whole,
    with_window,
)
from .curves import CurveTable, draw_curves
from .state import CompareState
from .work import Candidate, mean_along

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Of the view, at most this many pixels across count: every plane of them has to be read.
_VIEW_SIDE = 512

Curve = NDArray[np.float64]


class Trace:
    """Plots the image and the ticked layers while its box is ticked."""

    def __init__(self, owner: TaskWidget, state: CompareState) -> None:
        self._state = state
        self.toggle = CheckBox(
            text="Intensity along the stack",
            tooltip="Plot a region's mean in every plane, for the image and the ticked layers.",
        )
        self.axis = ComboBox(label="Along", tooltip="The axis to plot along.")
        self.area = ComboBox(
            label="Mean of",
            tooltip="The pixels in view, or those in a shapes layer's selected or else last shape.",
        )
        self.note = Note()
        self.plot = Plot(owner, "The region's mean intensity in each plane.", 190)
        self.worker = Worker(owner.native)
        self.table = CurveTable(owner, "trace.csv")
        self._details = column(
            form(self.axis, self.area), self.note, self.plot.holder, self.table.widget
        )
        self._details.visible = False
        self.widget = column(self.toggle, self._details)
        self._layer: Any = None
        # Moving the slider changes no curve, and a lazy one takes long to compute.
        self._curves: dict[Any, Curve] = {}
        self._basis: Any = None
        self._reading: list[Any] = []
        self.toggle.changed.connect(self._on_toggled)
        for control in (self.toggle, self.axis, self.area):
            control.changed.connect(lambda: state.changed.emit())

    def list_choices(self) -> None:
        """List the axes of the image, and the shapes layers."""
        viewer, image = self._state.viewer, self._state.image
        axes: list[tuple[str, int]] = []
        wanted = self.axis.value
        if image is not None:
            shape, channels = full_data(image).shape, channel_axis_of(image)
            axes = [
                (n, at) for n, at in axis_choices(viewer, image) if shape[at] > 1 and at != channels
            ]
            if image is not self._layer:
                wanted = min(stack_axes_of(viewer, image).values(), default=None)
        self._layer = image
        set_choices(self.axis, axes, wanted)
        areas = [(f"shape: {shapes.name}", shapes) for shapes in shapes_layers(viewer)]
        set_choices(self.area, [("the view", NO_LAYER), *areas], self.area.value)
        self.widget.visible = bool(axes)
        if not axes:
            self.toggle.value = False

    def forget(self, layer: Any = None) -> None:
        """Drop the curves of a `layer` whose pixels changed, or of all layers."""
        stale = None if layer is None else str(layer.unique_id)
        self._curves = {k: c for k, c in self._curves.items() if stale not in (None, k[0])}
        if any(stale in (None, key[0]) for key in self._reading):
            self.worker.cancel()

    def update(self) -> None:
        """Plot again, reading what is missing off the GUI thread."""
        if not self.toggle.value or self._state.image is None:
            return self._clear("")
        try:
            region, inside = self._pixels()
        except ValueError as error:
            return self._clear(str(error))
        image, axis, rows = self._state.image, self.axis.value, self._state.plotted()
        if not any(row.layer is image for _, row in rows):
            rows = [
                (image.name, Candidate(image, image.name, full_data(image), whole(image))),
                *rows,
            ]
        basis = (image.unique_id, axis, region, inside.tobytes())
        if basis != self._basis:
            self._basis = basis
            self.forget()
        missing = [row for _, row in rows if row.key not in self._curves]
        if not missing:
            self.worker.cancel()
            return self._show(rows, region, inside)
        if self.worker.busy and self._reading == [row.key for row in missing]:
            return None
        self._reading, ndim = [row.key for row in missing], image.ndim

        def work(job: Job) -> dict[Any, Curve]:
            return {row.key: mean_along(job, row, region, axis, ndim, inside) for row in missing}

        def done(curves: dict[Any, Curve]) -> None:
            self._curves |= curves
            self.update()

        self.note.say("Reading every plane…")
        return self.worker.start(work, done, lambda error: self._clear(describe(error)))

    def _on_toggled(self, shown: bool) -> None:
        self._details.visible = shown
        self.list_choices()
        if shown:
            drawn = [s for s in shapes_layers(self._state.viewer) if set(s.shape_type) - {"line"}]
            self.area.value = drawn[0] if drawn else NO_LAYER
        else:
            self.forget()
            self._clear("")

    def _clear(self, reason: str) -> None:
        self.worker.cancel()
        self.plot.hide()
        self.table.clear()
        self.note.say(reason)

    def _pixels(self) -> tuple[Region, NDArray[np.bool_]]:
        """Return the box through the whole axis, and which pixels of its plane count."""
        viewer, image, axis = self._state.viewer, self._state.image, self.axis.value
        if self.area.value != NO_LAYER:
            window, inside = pixels_in_shape(viewer, image, self.area.value)
            plane = with_window(image, current_plane(viewer, image), *window)
        elif not shows_planes(viewer):
            raise ValueError("The mean of the view needs a 2D view of the last two axes.")
        elif (seen := visible_part(viewer, image, _VIEW_SIDE, None)) is None:
            raise ValueError("The image is out of view.")
        else:
            plane, inside = seen, np.ones(shape_of(seen[image.ndim - 2 : image.ndim]), bool)
        region = (*plane[:axis], slice(0, full_data(image).shape[axis]), *plane[axis + 1 :])
        return without_alpha(image, region), inside

    def _show(
        self, rows: list[tuple[str, Candidate]], region: Region, inside: NDArray[np.bool_]
    ) -> None:
        image, axis = self._state.image, self.axis.value
        shown = [(name, row) for name, row in rows if np.isfinite(self._curves[row.key]).any()]
        left_out = [name for name, row in rows if (name, row) not in shown]
        self.note.say(
            f"The mean of {inside.sum():,} pixels."
            + (f" Not covered by: {', '.join(left_out)}." if left_out else "")
        )
        unit = unwrapped(image).units[axis]
        label = self.axis.current_choice + ("" if unit.dimensionless else f" ({unit:~})")
        places = image.translate[axis] + image.scale[axis] * np.arange(region[axis].stop)
        noisy = next((i for i, (_, row) in enumerate(shown) if row.layer is image), None)
        curves = [self._curves[row.key] for _, row in shown]
        names = [name for name, _ in shown]
        self.plot.draw(partial(_draw, places, label, names, curves, noisy))
        self.table.hold({label: places}, names, curves)


def _draw(
    places: Curve,
    label: str,
    names: list[str],
    curves: list[Curve],
    noisy: int | None,
    figure: "Figure",
) -> None:
    axes = draw_curves(figure, places, names, curves, noisy, {"linewidth": 0.7, "zorder": 1})
    axes.set_xlabel(label)
    axes.set_ylabel("Mean intensity")
