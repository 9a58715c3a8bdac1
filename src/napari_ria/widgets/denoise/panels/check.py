"""Checking a cell or a spot: its raw and denoised trace, and the table of all objects."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from magicgui.widgets import ComboBox, FloatSpinBox
from napari import Viewer
from napari.layers import Image as ImageLayer
from napari.layers import Labels, Points, Shapes
from napari.utils.events import Event
from numpy.typing import NDArray

from ....image.marks import disc
from ....measure.limit.detection import limit_in
from ....measure.objects import objects_in
from ....measure.tables import Table
from ....measure.traces import Trace, traces_of
from ....slices import Region, shape_of
from ...controls.base import describe
from ...controls.fields import NOTHING, Note, Section, form, row, set_choices
from ...controls.plot import Plot
from ...controls.table import RowsTable
from ...controls.worker import Worker
from ...jobs.job import Job
from ...layers.grid import end_grid
from ...layers.images import METADATA_KEY, holding_selection, layers_of, placement, remove_layers
from ...layers.masks import mark_at, read_marks
from ...layers.regions import current_plane, shows_planes
from ...layers.versions import grid_has_views, grid_of
from ..results import Denoised
from .context import Denoiser

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PROMPT = (
    "Click a cell or a spot in the image. A label, a point or a shape there gives its outline."
)
# A mouse that moves further than this, in screen pixels, is panning.
_SLIP = 4
# A narrow dock shows these columns first.
_FIRST = "label", "t", "z", "channel", "raw_mean", "denoised_mean", "under_limit"
_ALONG = {"T": "Frame", "Z": "Slice", "X": "x (pixels)"}
_RAW, _DENOISED = "#8a8f98", "#2f9bff"


class CheckPanel:
    """Listens to clicks on the canvas while its section is unfolded."""

    def __init__(self, owner: Denoiser) -> None:
        self._owner, self._viewer = owner, owner.viewer
        self._about: Denoised | None = None
        self._ring: Points | None = None
        self._position: tuple[float, ...] | None = None
        self.traces, self.table = Table(), Table()
        self.note = Note(_PROMPT)
        self.plot = Plot(owner, "The object's mean intensity in the raw image and in the result.")
        self.radius = FloatSpinBox(
            label="Radius",
            value=3,
            min=0.5,
            max=200,
            step=1,
            tooltip="Of a spot or a point, in pixels.",
        )
        self.save_trace = owner.button(
            "Save trace…",
            "Save the curves as CSV.",
            lambda: owner.save_as("trace.csv", self.traces.save_csv),
        )
        self.objects = ComboBox(label="Objects", tooltip="A Labels, Points or Shapes layer.")
        self.measure_button = owner.button(
            "Measure all",
            "List each object's mean, sum and peak in the raw image and in the result.",
            self._measure_all,
        )
        self.save_table = owner.button(
            "Save table…",
            "Save all rows as CSV.",
            lambda: owner.save_as("objects.csv", self.table.save_csv),
        )
        self.rows = RowsTable("Orange objects lie under the detection limit.", most_rows=6)
        self.table_note = Note()
        self.section = Section(
            "Check a cell or spot",
            "See whether an object has kept its light and its course in time.",
            self.note,
            self.plot.holder,
            row(form(self.radius), self.save_trace),
            form(self.objects),
            row(self.measure_button, self.save_table),
            self.table_note,
            self.rows.widget,
        )
        self.worker = Worker(owner.native)
        self.section.fold.toggled.connect(self.listen)
        self.radius.native.setDecimals(1)
        self.radius.changed.connect(lambda: owner.attempt(self._check_again))
        self._clear()

    def listen(self, is_on: bool) -> None:
        """Begin or end to take clicks on the canvas."""
        callbacks = self._viewer.mouse_drag_callbacks
        if self._on_mouse in callbacks:
            callbacks.remove(self._on_mouse)
        if is_on:
            callbacks.append(self._on_mouse)
        else:
            self.worker.cancel()
            self._mark(None)

    def refresh(self) -> None:
        """List the layers of objects, and take away what was measured on another result."""
        layers = [(one.name, one) for one in layers_of(self._viewer, Labels, Points, Shapes)]
        none = [("no such layer yet", NOTHING)]
        set_choices(self.objects, layers or none, self.objects.value)
        self.measure_button.enabled = bool(layers)
        denoised = self._owner.denoised
        self.section.visible = denoised is not None and bool(denoised.sources)
        if denoised != self._about:
            self._about = denoised
            self._clear()

    def check(self, position: tuple[float, ...]) -> None:
        """Plot the object at a `position` in the world, or else the spot around it."""
        denoised, made = self._owner.current()
        source, names = denoised.sources[0], denoised.channels
        plane = current_plane(self._viewer, source)
        title, outline = self._object_at(position, source, plane)
        place = [part.start for part in made.request.in_image(plane)]

        def done(traces: tuple[Trace, ...]) -> None:
            named = dict(zip(names, traces, strict=False))
            named.pop("opacity", None)
            along = _ALONG.get(made.request.image.axes[traces[0].axis], "Plane")
            self.note.say(f"{title} {traces[0]}" if len(named) == 1 else title)
            self.plot.draw(partial(_draw, named, along), 90 + 80 * len(named))
            self._owner.scroll_to(self.section)
            self.traces = Table({along: traces[0].positions.tolist()})
            for name, trace in named.items():
                self.traces[f"{name} raw".strip()] = trace.raw.tolist()
                self.traces[f"{name} denoised".strip()] = trace.denoised.tolist()
            self.save_trace.enabled = True

        self._clear_trace(f"{title} Reading…")
        self._position = position
        self.worker.start(
            lambda job: traces_of(made.result(job), outline(), place),
            done,
            lambda error: self.note.say(f"{title} {describe(error)}"),
        )

    def _check_again(self) -> None:
        if self._position is not None:
            self.check(self._position)

    def _object_at(
        self, position: tuple[float, ...], source: ImageLayer, plane: Region
    ) -> tuple[str, Callable[[], NDArray[np.bool_]]]:
        """Return what lies at `position` in words, and a function that marks it in a plane."""
        shape = shape_of(plane)[source.ndim - 2 : source.ndim]
        centre, title = np.round(source.world_to_data(position)[-2:]), "The spot"
        if not all(0 <= at < length for at, length in zip(centre, shape, strict=True)):
            raise ValueError(f"That lies outside the image. {_PROMPT}")
        layer, number = mark_at(self._viewer, position)
        if isinstance(layer, Points):
            world = *position[: -layer.ndim], *layer.data_to_world(layer.data[number - 1])
            centre, title = source.world_to_data(world)[-2:], f"Point {number} of {layer.name}"
        elif layer is not None:
            self._mark(None)
            word, marks = (
                "Shape" if isinstance(layer, Shapes) else "Label",
                read_marks(layer, source),
            )
            outline = partial(marks.outline, number, plane[: source.ndim], centre)
            return f"{word} {number} of {layer.name}.", outline
        self._mark(source, centre)
        where = f"{title} at y {centre[0]:.0f}, x {centre[1]:.0f}."
        return where, partial(disc, shape, centre, self.radius.value)

    def _mark(self, source: ImageLayer | None, centre: NDArray[np.float64] | None = None) -> None:
        """Draw a ring around a spot on every plane of `source`, or take the ring away."""
        viewer, ring, self._ring = self._viewer, self._ring, None
        with holding_selection(viewer):
            remove_layers(viewer, [ring] if ring else [])
            if source is None or centre is None:
                return
            place, step = placement(viewer, source), abs(source.scale[-1])
            world = source.data_to_world([0] * (source.ndim - 2) + list(centre))[-2:]
            self._ring = Points(
                [np.divide(world, step)],
                name="checked spot",
                size=2 * self.radius.value + 2,
                face_color="transparent",
                border_color="yellow",
                border_width=0.1,
                scale=(step, step),
                metadata={METADATA_KEY: {"kind": "view"}},
                **{key: place[key][-2:] for key in ("units", "axis_labels")},
            )
            viewer.add_layer(self._ring)

    def _on_mouse(self, viewer: Viewer, event: Event) -> Iterator[None]:
        position, start, is_left = tuple(event.position), np.array(event.pos), event.button == 1
        yield
        while event.type == "mouse_move":
            is_left &= np.abs(event.pos - start).max() <= _SLIP
            yield
        if not is_left or not self.section.visible:
            return
        is_shifted = grid_of(viewer).enabled and not grid_has_views(viewer)
        end_grid(viewer)
        try:
            if is_shifted or not shows_planes(viewer):
                raise ValueError("Click in a single 2D view of the last two axes.")
            self.check(position)
        except ValueError as error:
            self._clear_trace(str(error))

    def _measure_all(self) -> None:
        (denoised, made), layer = self._owner.current(), self.objects.value
        marks = read_marks(layer, denoised.sources[0], radius=self.radius.value)
        limit = denoised.limit

        def work(job: Job) -> Table:
            result = made.result(job)
            return objects_in(result, marks.lazily(), limit or limit_in(result), job.progress)

        def done(table: Table) -> None:
            if denoised == self._about:
                self._show_table(table)
                self._owner.scroll_to(self.rows.widget)
                under = table["under_limit"]
                counted = (
                    f"{under.count(True):,} of {len(under):,} rows lie under the detection limit."
                )
                said = f"{marks.name} marks nothing in the result." if not under else counted
                self.table_note.say(f"{'' if None in under else said} {self.rows.note()}".strip())

        self._owner.start(work, done, "Measuring the objects…")

    def _show_table(self, table: Table) -> None:
        self.table = table
        shown = Table({name: table[name] for name in (*_FIRST, *table) if name in table})
        if len(set(shown.get("channel", ()))) == 1:
            del shown["channel"]
        under = [at for at, is_under in enumerate(table.get("under_limit", ())) if is_under]
        self.rows.fill([name.replace("_", " ") for name in shown], shown.rows(), set(under))
        self.save_table.enabled = bool(table)

    def _clear(self) -> None:
        self._clear_trace(_PROMPT)
        self._show_table(Table())
        self.table_note.say("")
        if self._ring is not None:
            # This may be called while napari removes layers, so the ring is only hidden.
            self._ring.visible = False

    def _clear_trace(self, note: str) -> None:
        self.worker.cancel()
        self.plot.hide()
        self._position = None
        self.traces, self.save_trace.enabled = Table(), False
        self.note.say(note)


def _kept(trace: Trace) -> str:
    if trace.kept is None:
        return "does not stand out"
    events = "" if trace.events_kept is None else f", {trace.events_kept:.0%} of peaks"
    return f"keeps {trace.kept:.0%} of its light{events}"


def _draw(traces: dict[str, Trace], along: str, figure: "Figure") -> None:
    every = figure.subplots(len(traces), sharex=True, squeeze=False)[:, 0]
    for axes, (name, trace) in zip(every, traces.items(), strict=True):
        lines = axes.plot(trace.positions, trace.raw, color=_RAW, linewidth=0.8)
        lines += axes.plot(trace.positions, trace.denoised, color=_DENOISED, linewidth=1.2)
        if name:
            axes.set_title(f"{name[-14:]}: {_kept(trace)}", fontsize="medium", loc="left")
    every[-1].set_xlabel(along)
    figure.legend(
        lines, ["raw", "denoised"], loc="outside upper right", ncols=2, frameon=False, borderpad=0
    )
