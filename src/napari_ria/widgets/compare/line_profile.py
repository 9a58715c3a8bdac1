"""A plot of the compared layers' intensities along a line that the user can move."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Shapes
from numpy.typing import NDArray

from ...checks import is_lazy
from ...noise.ranges import finite_extremes
from ...slices import Region
from ..controls.base import TaskWidget
from ..controls.fields import column
from ..controls.plot import Plot
from ..controls.worker import Worker
from ..jobs.job import Job
from ..layers.images import remove_layers, unique_name, unwrapped
from ..layers.regions import current_plane, turn_to_planes, visible_part
from .curves import CurveTable, draw_curves
from .state import CompareState
from .work import Candidate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# More points than a screen can show add only reading time.
_MOST_POINTS = 4096
# The first line spans at most this many pixels, so that single ones can be made out.
_FIRST_LENGTH = 200


class LineProfile:
    """Keeps a shapes layer with a line, and plots the ticked layers along it."""

    def __init__(self, owner: TaskWidget, state: CompareState) -> None:
        self._owner, self._state = owner, state
        self.plot = Plot(owner, "The pixel values along the line, in the current plane.", 190)
        self.worker = Worker(owner.native)
        self.shapes: Any = None
        self.table = CurveTable(owner, "profile.csv")
        self.widget = column(self.plot.holder, self.table.widget)

    def toggle(self, shown: bool) -> None:
        """Add the line to the viewer, or take it away."""
        viewer, image = self._state.viewer, self._state.image
        shapes, self.shapes = self.shapes, None
        remove_layers(viewer, [shapes] if shapes is not None else [])
        if shown:
            turn_to_planes(viewer)
            seen = visible_part(viewer, image, _FIRST_LENGTH, None) or current_plane(viewer, image)
            rows, columns = seen[image.ndim - 2 : image.ndim]
            middle = [
                *(part.start for part in seen[: image.ndim - 2]),
                (rows.start + rows.stop) // 2,
            ]
            ends = [
                image.data_to_world([*middle, x])[-2:] for x in (columns.start, columns.stop - 1)
            ]
            scale = np.abs(image.scale[-2:])
            self.shapes = Shapes(
                [np.array(ends) / scale],
                shape_type="line",
                name=unique_name(viewer, "profile line"),
                scale=scale,
                units=unwrapped(image).units[-2:],
                axis_labels=image.axis_labels[-2:],
                edge_color="yellow",
                edge_width=max((columns.stop - columns.start) / 100, 0.5),
            )
            viewer.add_layer(self.shapes)
            self.shapes.mode = "direct"
        self.update()

    def stop(self) -> None:
        """Stop following the line, and leave the layers alone: napari may be closing."""
        self.worker.cancel()
        self.shapes = None

    def update(self) -> None:
        """Plot again, off the GUI thread, since a lazy layer may have to be computed."""
        viewer, image, shapes = self._state.viewer, self._state.image, self.shapes
        lines = (
            [] if shapes is None else [i for i, t in enumerate(shapes.shape_type) if t == "line"]
        )
        if not lines or self._owner.obstacle():
            self.worker.cancel()
            self.plot.hide()
            self.table.clear()
            return
        world = np.tile(np.array(viewer.dims.point, float), (2, 1))
        world[:, -2:] = [shapes.data_to_world(vertex) for vertex in shapes.data[lines[-1]]]
        ends = np.array([image.world_to_data(point)[-2:] for point in world])
        count = min(math.ceil(np.abs(ends[1] - ends[0]).max().round(3)) + 1, _MOST_POINTS)
        pixels = np.rint(np.linspace(ends[0], ends[1], count)).astype(int)
        distance = np.linspace(0, np.linalg.norm(world[1] - world[0]), count)
        plane, rows = current_plane(viewer, image), self._state.plotted()
        noisy = next((i for i, (_, row) in enumerate(rows) if row.layer is image), None)
        unit = f"{unwrapped(image).units[-1]:~}"
        ndim = image.ndim

        def work(job: Job) -> list[NDArray[np.float64]]:
            curves = []
            for _, row in rows:
                job.check()
                curves.append(_along(row, plane, ndim, pixels))
            return curves

        def done(curves: list[NDArray[np.float64]]) -> None:
            names = [name for name, _ in rows]
            self.plot.draw(partial(_draw, distance, unit, names, curves, noisy))
            self.table.hold(
                {f"distance ({unit})": distance, "y": pixels[:, 0], "x": pixels[:, 1]},
                names,
                curves,
            )

        self.worker.start(work, done, self._owner.report)


def _along(row: Candidate, plane: Region, ndim: int, pixels: NDArray[Any]) -> NDArray[np.float64]:
    """Return the values of the nearest pixels, which interpolation would make look less noisy."""
    values = np.full(len(pixels), np.nan)
    if (region := row.overlap(plane)) is None:
        return values
    data = row.within(region)[(0,) * (ndim - 2)]
    pixels = pixels - [part.start for part in region[ndim - 2 : ndim]]
    inside = ((pixels >= 0) & (pixels < data.shape[:2])).all(axis=1)
    if inside.any():
        found = np.asarray((data.vindex if is_lazy(data) else data)[tuple(pixels[inside].T)], float)
        values[inside] = found if found.ndim == 1 else found[:, :3].mean(axis=1)
    return values


def _draw(
    distance: NDArray[Any],
    unit: str,
    names: list[str],
    curves: list[NDArray[np.float64]],
    noisy: int | None,
    figure: "Figure",
) -> None:
    dots = {"linestyle": "", "marker": ".", "markersize": 2}
    axes = draw_curves(figure, distance, names, curves, noisy, dots)
    # Impulses in the noisy layer would flatten all the other curves.
    others = [curve for index, curve in enumerate(curves) if index != noisy]
    low, high = finite_extremes(np.array(others))
    if low < high:
        axes.set_ylim(low - (high - low) / 4, high + (high - low) / 4)
    axes.set_xlabel(f"Distance ({unit})")
